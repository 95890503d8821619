"""A center that has evidence of a fault does not show the sensor as calm."""

import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from fusion_center.links.journal import Journal
from fusion_center.links.one_way import Arrival
from fusion_center.links.receiver import Receiver
from fusion_center.storage.rebuild import rebuild
from fusion_center.storage.recording import Recording
from fusion_center.summary import CenterSummary
from hushlink.config import Config
from hushlink.sending.stated import stated_contract
from protocol.errors import InputError
from protocol.transport.costs import Bare, Udp
from tests.clock_faults import Rows
from tests.faults import unsynced_recording
from tests.one_way import START, Center, packets_of, scalar

CONTRACT = scalar()
STAIRS = np.repeat(20.0 + 2 * np.arange(30), 10)[:, None]
PACKETS = packets_of(CONTRACT, STAIRS, finish=False)
FIXTURES = Path(__file__).parents[2] / "fixtures"


def live(center, step):
    block = center.receiver.roster.tracks["s"].live(step * 60.0)
    return str(block.status), round(block.mean[0, 0])


def arrive(center, payload, step, cost=None, **facts):
    time, cost = START + 60.0 * step, cost or Bare()
    arrival = Arrival("s", "s", center.contract, payload, time, center.exact, cost, **facts)
    center.receiver.receive_packet(arrival, 60.0 * step)
    while center.receiver.busy:
        center.receiver.advance(60.0 * step)


def restart(center, recording):
    center.receiver.one_way.finish(0.0)
    recording.save(center.receiver.journal)
    center.receiver = Receiver(journal=Journal())
    recording.restore(center.receiver, 0.0)


def exported(center, recording):
    recording.save(center.receiver.journal)
    return list(rebuild(recording, recording.tracks()["s"]))


@pytest.fixture
def recording(tmp_path):
    recording = unsynced_recording(tmp_path / "r.db")
    yield recording
    recording.close()


@pytest.mark.parametrize("born", [1, 8, 25, 47])
def test_a_quick_restart_with_the_same_boot_number_shows_its_new_reading(born):
    center = Center(CONTRACT, exact=False).take_all(p for p in PACKETS if p.step < born)
    center.take_all(packets_of(CONTRACT, -STAIRS)[:1], born)
    assert live(center, born + 2) == ("assumed", -20) and not center.dropped


def test_a_quick_restart_whose_first_packet_is_lost_is_unknown_until_it_is_clear():
    center, again = (
        Center(CONTRACT, exact=False).take_all(PACKETS[:4]),
        packets_of(CONTRACT, -STAIRS),
    )
    assert live(center.take_all(again[1:2], 33), 45)[0] == "unknown"
    assert live(center.take_all(again[2:3], 33), 55) == ("assumed", -24)


def test_a_device_that_restarts_with_the_very_same_packets_is_heard_again():
    steady = packets_of(CONTRACT, np.full((700, 1), 20.0), finish=False)
    center = Center(CONTRACT, exact=False).take_all(steady).take_all(steady, 733)
    assert set(center.statuses(range(733, 1340))) == {"measured", "silent"}


def test_a_constant_signal_goes_on_after_a_loss_though_its_packets_recur():
    contract = scalar(trigger={"max_silence": 19})  # the same bytes come every eight packets
    steady = packets_of(contract, np.full((900, 1), 20.0), finish=False)
    center = Center(contract, exact=False).take_all(steady[:30] + steady[31:])
    assert center.statuses(range(881)).count("unknown") == 39 and not center.dropped


def test_a_packet_that_fails_its_check_makes_the_track_unknown_until_the_next_good_one():
    center = Center(CONTRACT, exact=False).take_all(PACKETS[:3])
    assert live(center, 25) == ("assumed", 24)
    center.take(PACKETS[3].bits[:-1] + b"?", 30)
    assert live(center, 32)[0] == "unknown"
    assert live(center.take_all(PACKETS[4:5]), 42) == ("assumed", 28)


@pytest.mark.parametrize(("sealed", "status"), [(False, "assumed"), (True, "unknown")])
def test_on_a_link_with_keys_only_a_sealed_packet_is_evidence(sealed, status):
    center = Center(CONTRACT)
    arrive(center, PACKETS[0].bits, 0, Udp(sealed=True))
    arrive(center, b"\xff" * 6, 3, Udp(sealed=sealed))
    assert live(center, 5)[0] == status


def test_a_carrier_that_is_lost_makes_only_its_own_sensors_unknown():
    center = Center(CONTRACT, exact=False)
    arrive(center, PACKETS[0].bits, 0, carrier=b"broker")
    center.receiver.one_way.carrier_lost(b"another", 60.0)
    assert live(center, 3)[0] == "assumed"
    center.receiver.one_way.carrier_lost(b"broker", 240.0)
    assert live(center, 5)[0] == "unknown"


def test_a_frame_counter_shows_losses_that_the_packets_cannot():
    center = Center(CONTRACT, exact=False)
    for i in (0, 1, 2, 11):
        arrive(center, PACKETS[i].bits, PACKETS[i].step, frame=i)
    assert center.session.reception.lost == 8
    center.receiver.one_way.note_frame("s", 12, 6660.0)
    assert live(center, 112)[0] == "assumed"
    center.receiver.one_way.note_frame("s", 14, 6780.0)
    assert live(center, 114)[0] == "unknown"


def test_a_packet_that_was_long_on_its_way_is_not_taken_for_the_present():
    center = Center(CONTRACT, exact=False)
    for i, packet in enumerate(PACKETS[:16]):
        arrive(center, packet.bits, packet.step + 300 * (i == 15), frame=i)
    assert center.session.confirmed == 150 and live(center, 450)[0] == "unknown"
    assert [event.detail[:31] for event in center.receiver.news.events if event.kind == "late"] == [
        "a packet is dated 5 hours after"
    ]


def test_a_packet_that_is_pending_survives_a_restart_of_the_center(recording):
    center = Center(CONTRACT, exact=False, journal=Journal()).take_all(PACKETS[:15])
    center.take(PACKETS[16].bits, 165)
    restart(center, recording)
    rows = Rows.of(exported(center.take_all(PACKETS[17:]), recording))
    assert np.flatnonzero(~rows.vouched).tolist() == list(range(141, 160))


@pytest.mark.parametrize("which", [0, 1, 12])
@pytest.mark.parametrize("restarts", [False, True], ids=["", "restart"])
def test_an_uplink_from_the_future_costs_no_step(recording, which, restarts):
    center = Center(CONTRACT, exact=False, journal=Journal())
    for i, packet in enumerate(PACKETS):
        arrival = Arrival(
            "s", "s", CONTRACT, packet.bits, START + 60.0 * packet.step, False, Bare()
        )
        arrival = arrival._replace(time=arrival.time + 3e7 * (i == which), by_gateway=True)
        center.receiver.receive_packet(arrival, 60.0 * packet.step)
        if restarts and i == which:
            restart(center, recording)
    rows = Rows.of(exported(center, recording))
    assert rows.vouched.all() and rows.times == pytest.approx(START + 60 * np.arange(291), abs=1)


@pytest.mark.parametrize("columns", [["b", "a"], ["air", "soil"]], ids=["swapped", "renamed"])
@pytest.mark.parametrize("restarts", [False, True], ids=["", "restart"])
def test_corrected_names_count_from_the_next_event_and_cost_no_step(recording, columns, restarts):
    def named(names):
        source = {"columns": names, "period": 60.0}
        return stated_contract(Config.load(source=source, trigger={"tolerance": 0.5}))

    packets = packets_of(named(["a", "b"]), np.hstack([STAIRS, -STAIRS]), finish=False)
    center = Center(named(["a", "b"]), exact=False, journal=Journal()).take_all(packets[:10])
    if restarts:
        restart(center, recording)
    center.contract = named(columns)
    rows = [e for b in exported(center.take_all(packets[10:]), recording) for e in b.estimates()]
    assert [e.time for e in rows] == pytest.approx(START + 60 * np.arange(291), abs=0.01)
    for step, row in enumerate(rows):
        first, second = ("a", "b") if step < 100 else columns
        expected = {first: STAIRS[step, 0], second: -STAIRS[step, 0]}
        assert row.status != "unknown" and row.values == pytest.approx(expected, abs=0.5)


def test_the_summary_counts_every_session_also_after_a_restart(recording):
    center = Center(CONTRACT, exact=False, journal=Journal())
    for run in range(7):
        center.take_all(packets_of(CONTRACT, STAIRS[:21] + 9 * run, finish=False), 30 * run)
    for _ in range(2):
        (row,) = CenterSummary.of(center.receiver, None, curve=False).rows
        assert (row.readings, row.messages) == (7 * 21, 7 * 3)
        restart(center, recording)


def test_sensors_that_share_a_track_are_vouched_for_only_while_they_keep_to_its_grid():
    receiver, blocks = Receiver(), []
    both = [(p.step * pace, name, p) for name, pace in (("a", 60), ("b", 60.6)) for p in PACKETS]
    for now, name, packet in sorted(both):
        arrival = Arrival(name, "t", CONTRACT, packet.bits, START + now, False, Bare())
        receiver.receive_packet(arrival, now)
        while receiver.busy:
            blocks += receiver.advance(now)[1]
    assert Rows.of(blocks).increasing and Rows.of(blocks).vouched.mean() > 0.9
    session = receiver.roster.current("b")
    assert session.confirmed == pytest.approx(290 * 1.01, abs=1)


def test_a_recording_of_the_last_release_is_carried_on_with_a_clock_that_drifts(tmp_path):
    path = Path(shutil.copy(FIXTURES / "recording_v2_one_way.db", tmp_path))
    recording, center = (
        Recording(path, write=True),
        Center(CONTRACT, exact=False, journal=Journal()),
    )
    recording.restore(center.receiver, 0.0)
    before = Rows.of(exported(center, recording))
    longer = packets_of(CONTRACT, np.repeat(20.0 + 2 * np.arange(60), 10)[:, None], finish=False)
    for packet in longer[30:]:
        center.take(packet.bits, 290 + 1.01 * (packet.step - 290))
    after = Rows.of(exported(center, recording))
    recording.close()
    assert all(a.tolist() == b[:291].tolist() for a, b in zip(before, after, strict=True))
    assert after.vouched[291:].all() and after.times[-1] == pytest.approx(START + 60 * 593, abs=1)


def test_the_stored_arrivals_still_date_their_steps(tmp_path):
    """The clock is 2% slow, steps 100 to 140 were buffered, and the last packet is pending."""
    path = Path(shutil.copy(FIXTURES / "recording_v3_arrivals.db", tmp_path))
    recording, center = (
        Recording(path, write=True),
        Center(CONTRACT, exact=False, journal=Journal()),
    )
    recording.restore(center.receiver, 0.0)
    center.take(PACKETS[29].bits, 290 * 1.02)
    rows = Rows.of(exported(center, recording))
    recording.close()
    assert rows.times == pytest.approx(START + 61.2 * np.arange(291), abs=1)
    assert np.flatnonzero(~rows.vouched).tolist() == list(range(261, 280))


@pytest.mark.parametrize("damage", ["time = 'noon'", "source = 9", "step = -step", "linked = x''"])
def test_damaged_arrivals_are_named_as_such(tmp_path, damage):
    path = Path(shutil.copy(FIXTURES / "recording_v3_arrivals.db", tmp_path))
    db = sqlite3.connect(path, isolation_level=None)
    db.execute(f"UPDATE arrivals SET {damage} WHERE seq = 5")
    db.close()
    recording = Recording(path, write=False)
    with pytest.raises(InputError, match="damaged"):
        list(rebuild(recording, recording.tracks()["s"]))
    recording.close()
