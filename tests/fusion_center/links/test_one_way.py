"""What a center makes of one-way packets that are lost, late, repeated or wrong."""

import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from fusion_center.center import FusionCenter
from fusion_center.links.journal import Journal
from fusion_center.links.one_way import Arrival
from fusion_center.links.receiver import Receiver
from fusion_center.network.topics import packet_counts, sensor_row
from fusion_center.settings import CenterSettings
from fusion_center.storage.rebuild import rebuild
from fusion_center.storage.recording import Recording
from protocol.encoding.codec import encode
from protocol.encoding.messages import Reason, Refusal
from protocol.encoding.one_way_packets import write_packet
from protocol.encoding.packets import Entry
from protocol.errors import InputError
from protocol.transport.costs import Bare
from tests import bench
from tests.faults import unsynced_recording
from tests.one_way import START, Center, packets_of, position, scalar

CONTRACT = scalar()
STAIRS = np.repeat(20.0 + 2 * np.arange(30), 10)[:, None]  # an event on every tenth step
PACKETS = packets_of(CONTRACT, STAIRS, finish=False)
FIXTURE = Path(__file__).parents[2] / "fixtures" / "recording_v2_one_way.db"

either_time = pytest.mark.parametrize("exact", [True, False], ids=["with a clock", "without"])


def unknown(center, steps=range(291)):
    return [
        step
        for step, status in zip(steps, center.statuses(steps), strict=True)
        if status == "unknown"
    ]


@either_time
def test_a_lost_packet_leaves_unknown_the_steps_on_both_sides_of_it(exact):
    center = Center(CONTRACT, exact=exact).take_all(PACKETS[:15] + PACKETS[16:])
    assert unknown(center) == list(range(141, 160)) and not center.dropped
    assert packet_counts([center.session]) == {"s": {"received": 29, "lost": 1}}
    row = sensor_row(center.session, 0.0)
    assert row.messages == 29 and row.wire_bytes == sum(len(p.bits) for p in PACKETS) - len(
        PACKETS[15].bits
    )


@either_time
def test_a_whole_round_of_marks_that_is_lost_makes_no_link(exact):
    assert PACKETS[12].bits[0] == PACKETS[28].bits[0]
    center = Center(CONTRACT, exact=exact).take_all(PACKETS[:12] + PACKETS[28:])
    assert unknown(center) == list(range(111, 280))


@either_time
@pytest.mark.parametrize("lost", [0, 1, 12])
@pytest.mark.parametrize("born", [151, 160, 310])
def test_a_restart_is_noticed_whatever_is_lost_after_it(exact, lost, born):
    center = Center(CONTRACT, exact=exact).take_all(PACKETS[:16])
    center.take_all(packets_of(CONTRACT, -STAIRS, finish=False)[lost:], born)
    assert unknown(center, range(born + 291)) == list(range(151, born + 10 * lost))
    for step in range(10 * lost, 291):
        assert center.rows[born + step][1] == pytest.approx(-STAIRS[step], abs=0.5)


@either_time
def test_old_packets_are_counted_by_cause_and_change_nothing(exact):
    center = Center(CONTRACT, exact=exact).take_all(PACKETS[1:20] + PACKETS[21:22])
    assert not center.take(PACKETS[21].bits, 210 if exact else 213)
    assert not center.take(PACKETS[20].bits, 200 if exact else 214)
    assert not center.take(PACKETS[0].bits, 0)
    assert center.dropped == {"duplicate": 1, "reordered": 1, "replayed": 1}
    assert unknown(center.take_all(PACKETS[22:]), range(10, 291)) == list(range(191, 210))


def test_bad_packets_are_counted_by_cause_and_change_nothing():
    center = Center(CONTRACT)
    for ours, theirs in zip(PACKETS, packets_of(scalar(period=61.0), STAIRS), strict=False):
        for bad in (b"", ours.bits[:-1], theirs.bits, b"\xff" * 2000):
            assert not center.take(bad, ours.step)
        center.take(ours.bits, ours.step)
    assert center.dropped == {"bad packet": 90, "bad check": 30} and not unknown(center)


def test_a_time_of_arrival_that_passes_for_the_sensors_revives_no_old_packet():
    center = Center(CONTRACT).take_all(PACKETS[:20] + PACKETS[21:22])
    assert not center.take(PACKETS[21].bits, 213) and not center.take(PACKETS[20].bits, 214)
    assert center.dropped == {"duplicate": 1, "reordered": 1}


def test_a_quick_restart_shows_at_once_by_the_sensors_own_time():
    center = Center(CONTRACT).take_all(PACKETS[:3])
    center.take_all(packets_of(CONTRACT, -STAIRS)[:1], 25)
    assert center.statuses([25]) == ["measured"] and not center.dropped


@either_time
def test_a_delayed_packet_keeps_its_own_steps(exact):
    center = Center(CONTRACT, exact=exact).take_all(PACKETS[:15])
    center.take(PACKETS[15].bits, 157)
    assert not center.take(PACKETS[17].bits, 175)  # after a loss, it could be a restart
    assert center.session.state(175 * 60.0) == "lost"
    center.take_all(PACKETS[18:])
    assert unknown(center) == list(range(151, 170)) and not center.dropped
    assert center.statuses([150, 170]) == ["measured"] * 2 and center.session.number == 0


def test_one_stray_packet_never_becomes_an_estimate():
    center = Center(CONTRACT, exact=False).take_all(PACKETS[:25])
    center.take(packets_of(CONTRACT, -STAIRS)[16].bits, 245)
    center.take_all(PACKETS[25:])
    assert center.dropped == {"out of place": 1} and not unknown(center)
    assert min(mean[0] for _, mean in center.rows.values()) > 0


@pytest.mark.parametrize("drift", [-0.02, 0.02])
def test_a_sensor_whose_clock_drifts_is_dated_anew_and_loses_nothing(drift):
    center, times = Center(CONTRACT, exact=False), []
    arrivals = [packet.step + max(packet.step - 100, 0) * drift for packet in PACKETS]
    for packet, arrival in zip(PACKETS, arrivals, strict=True):
        last = center.take(packet.bits, arrival)[-1]
        times.append((last.epoch - START) / 60 + last.last)
    assert times == pytest.approx(arrivals, abs=1.01)
    levels = np.concatenate([b.mean for b in center.blocks if b.status != "unknown"])
    assert levels == pytest.approx(STAIRS[:291], abs=0.5)


def test_a_sensor_is_lost_once_its_heartbeat_is_overdue():
    center = Center(CONTRACT).take_all(PACKETS[:1])
    track = center.receiver.roster.tracks["s"]
    assert [track.live(step * 60.0).status for step in (100, 102)] == ["assumed", "unknown"]


def test_a_changed_config_begins_a_new_session():
    center = Center(CONTRACT).take_all(PACKETS[:5])
    center.contract = scalar(tolerance=1)
    center.take_all(packets_of(center.contract, STAIRS), 50)
    assert center.statuses([45, 55]) == ["unknown", "silent"] and not center.dropped


def test_neither_link_may_pass_for_the_other():
    center = Center(CONTRACT)
    ((_, reply),) = center.receiver.receive(b"peer", encode(bench.hello(CONTRACT)), 0.0)
    assert isinstance(reply, Refusal) and "one-way" in reply.reason
    center.receiver.receive(b"peer", encode(bench.hello()), 0.0)
    assert not center.take(PACKETS[0].bits, 0) and center.dropped == {"refused": 2}


@either_time
def test_a_restarted_center_links_to_its_recording_and_refuses_replays(tmp_path, exact):
    recording = unsynced_recording(tmp_path / "r.db")
    center = Center(CONTRACT, exact=exact, journal=Journal()).take_all(PACKETS[:3] + PACKETS[4:15])
    recording.save(center.receiver.journal)
    center.receiver = Receiver(journal=Journal())
    recording.restore(center.receiver, 0.0)
    center.take_all(PACKETS[:15])
    assert sum(center.dropped.values()) == 15 and not center.receiver.journal.messages
    center.take_all(PACKETS[15:])
    recording.save(center.receiver.journal)
    exported = [b.status for b in rebuild(recording, recording.tracks()["s"]) for _ in b.mean]
    assert exported == center.statuses(range(291)) and unknown(center) == list(range(21, 40))
    assert center.session.reception.lost == 1
    recording.close()


def test_the_stored_recording_still_opens(tmp_path):
    """`s` climbs the stairs, and `van` goes east over the antimeridian. Each lost a packet."""
    recording = Recording(Path(shutil.copy(FIXTURE, tmp_path)), write=False)
    stairs, van = (list(rebuild(recording, own)) for own in recording.tracks().values())
    assert recording.tracks()["s"][0].reception.lost == 1
    recording.close()
    known = [e for block in stairs for e in block.estimates() if e.status != "unknown"]
    assert [e.step for e in known] == [*range(21), *range(40, 291)]
    assert all(abs(e.mean[0] - STAIRS[e.step, 0]) <= 0.5 for e in known)
    last = list(van[-1].estimates())[-1]
    assert (last.latitude, last.longitude) == pytest.approx((52.0, -179.9712), abs=2e-4)


def test_a_recording_that_lacks_its_counts_is_named_as_damaged(tmp_path):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    db = sqlite3.connect(path, isolation_level=None)
    db.execute("UPDATE receptions SET lost = 'many'")
    db.close()
    recording = Recording(path, write=False)
    with pytest.raises(InputError, match="damaged"):
        recording.tracks()
    recording.close()


def wild_packet(contract, rng):
    """Any entries at all, with the right check."""
    entries, step = [], 0
    for _ in range(rng.integers(1, 4)):
        step += int(rng.choice([1, 1, 7, 200, 10**6]))
        sizes = rng.choice([0, 9, 2**62], contract.model.n)
        cells = (sizes * rng.choice([-1, 1], len(sizes))).tolist()
        if contract.globe is not None:
            pole = 900_000_000 // contract.globe.cell
            cells[0], cells[2] = (
                int(pole * rng.choice(share)) for share in ([-2, 0, 2], [-1, 0, 1])
            )
        body = Reason(rng.integers(2)) if rng.random() < 0.3 else tuple(cells)
        entries.append(Entry(step, body))
    return write_packet(
        contract, 0, entries, int(rng.choice([0, 1, 100])), int(rng.integers(8))
    ), step


@either_time
@pytest.mark.parametrize("contract", [CONTRACT, position()], ids=["level", "position"])
def test_no_packet_with_the_right_check_upsets_the_center(contract, exact):
    rng, receiver, step = np.random.default_rng(0), Receiver(journal=Journal()), 0
    for _ in range(25):
        payload, steps = wild_packet(contract, rng)
        step += int(rng.choice([steps, steps, 1, -5]))
        time = START + step * contract.period if rng.random() < 0.95 else -9e10
        receiver.receive_packet(Arrival("s", "s", contract, payload, time, exact, Bare()), 0.0)
        for _ in range(2):
            if receiver.busy:
                live = receiver.advance(0.0, lambda track: False)[0].live(0.0)
                assert live is None or np.isfinite(live.mean).all()
    assert len(receiver.journal.messages) > 3


def test_a_packet_that_is_still_in_doubt_when_the_center_ends_is_counted():
    with FusionCenter(CenterSettings(bind="tcp://127.0.0.1:0")) as running:
        center = Center(CONTRACT, exact=False)
        center.receiver = running.receiver
        center.take_all(PACKETS[:15])
        assert not center.take(PACKETS[17].bits, 175) and not center.dropped
        running.stop(when_idle=True)
        running.run()
    assert center.dropped == {"out of place": 1}
