"""A contract file changes, and its devices are updated one at a time."""

import json
from collections import defaultdict

import numpy as np
import pytest

import hushlink
from hushlink.config import Config
from hushlink.sending.stated import stated_contract
from protocol.encoding.one_way_packets import TIGHT_SIZES, fingerprint, read_packet
from protocol.errors import PeerError
from tests.commands import run
from tests.one_way import START, Center, packets_of, scalar, walk

OLD = '[source]\ncolumns = ["level"]\nperiod = 60.0\n[trigger]\ntolerance = 0.5\n'
NEW = '[source]\ncolumns = ["level", "flow"]\nperiod = 60.0\n[trigger]\ntolerance = 0.3\n'
DEVICES, STEPS = 20, 500
STAIRS = np.repeat(20.0 + 2 * np.arange(30), 10)[:, None]


@pytest.mark.slow
def test_twenty_devices_are_updated_across_a_restart_and_no_step_is_lost_or_wrong(tmp_path):
    file, record = tmp_path / "contracts" / "default.toml", tmp_path / "tracks.db"
    file.parent.mkdir()
    terms = []
    for text in (NEW, OLD):
        file.write_text(text)
        terms.insert(0, stated_contract(Config.load(file)))
    readings, updated, lines = {}, {}, []
    for i in range(DEVICES):
        name, step = f"well-{i:02}", 110 + 18 * i
        both = readings[name] = np.hstack([walk(STEPS, i), walk(STEPS, 100 + i)])
        updated[name] = step
        for born, packets in (
            (0, packets_of(terms[0], both[:step, :1])),
            (step, packets_of(terms[1], both[step:])),
        ):
            lines += [(born + packet.step, name, packet.bits.hex()) for packet in packets]

    def center(first, stop):
        part = sorted((line for line in lines if first <= line[0] < stop), key=lambda line: line[0])
        text = "".join(f"{name} {START + 60 * step} {digits}\n" for step, name, digits in part)
        command = "center --bind :0 --listen - --json --contracts", file.parent, "--record", record
        done = run(*command, input=text)
        assert done.returncode == 0, done.stderr
        summary = json.loads(done.stdout)
        return [s["name"] for s in summary["sensors"] if s["old_contract"]], done.stderr

    assert center(0, 100)[0] == []
    file.write_text(NEW)
    outdated, log = center(100, 285)
    assert sorted(outdated) == [name for name, step in updated.items() if step >= 285]
    assert len(outdated) == DEVICES // 2 and ": old contract" in log
    assert center(285, STEPS)[0] == []
    tracks = defaultdict(list)
    for estimate in hushlink.read_recording(record):
        tracks[estimate.track].append(estimate)
    for name, step in updated.items():
        rows = tracks[name]
        assert [row.time for row in rows] == pytest.approx(START + 60 * np.arange(STEPS), abs=0.01)
        assert all(row.status != "unknown" for row in rows)
        before, after = ([row.mean for row in part] for part in (rows[:step], rows[step:]))
        assert np.abs(before - readings[name][:step, :1]).max() <= 0.5
        assert np.abs(after - readings[name][step:]).max() <= 0.3


@pytest.mark.slow
def test_a_mistake_in_the_file_costs_known_devices_nothing_even_across_a_restart(tmp_path):
    file, record = tmp_path / "contracts" / "default.toml", tmp_path / "tracks.db"
    file.parent.mkdir()
    file.write_text(OLD)
    packets = packets_of(stated_contract(Config.load(file)), STAIRS)

    def center(names, part):
        lines = (f"{n} {START + 60 * p.step} {p.bits.hex()}\n" for p in part for n in names)
        command = "center --bind :0 --listen - --contracts", file.parent, "--record", record
        return run(*command, input="".join(lines)).stderr

    center(["a", "b"], packets[:10])
    file.write_text("[source")
    log = center(["a", "b", "new"], packets[10:])
    assert log.count("known devices are read under") == 1 and "new: dropped (bad contract" in log
    rows = list(hushlink.read_recording(record))
    assert len(rows) == 2 * len(STAIRS) and all(row.status != "unknown" for row in rows)


def test_a_device_is_read_under_its_old_contract_until_it_switches():
    old, new = scalar(), scalar(tolerance=1.0)
    packets = packets_of(old, STAIRS, finish=False)
    center = Center(old, exact=False).take_all(packets[:5])
    center.contract = new
    center.take_all(packets[5:10] + packets[11:15]).take_all(packets_of(new, -STAIRS), 141)
    unknown = [step for step, s in enumerate(center.statuses(range(440))) if s == "unknown"]
    assert unknown == list(range(91, 110)) and not center.dropped
    assert [center.rows[step][1][0] for step in (140, 141)] == pytest.approx([48, -20], abs=0.5)


def fits(contract, payload):
    try:
        return bool(read_packet(contract, payload))
    except PeerError:
        return False


def test_a_short_packet_that_fits_both_contracts_is_not_guessed_at():
    """The two fingerprints end in the same 10 bits, which is more than the shortest checks hold."""
    old = scalar(trigger={"max_silence": 100})
    terms = (old.replace(period=60 + i / 1000) for i in range(1, 10_000))
    new = next(c for c in terms if (fingerprint(c) ^ fingerprint(old)) % 1024 == 0)
    readings = [np.full((1, 1), 3.0**power) for power in range(30)]
    firsts = (packets_of(new, reading, finish=False)[0].bits for reading in readings)
    ambiguous = next(payload for payload in firsts if fits(old, payload))
    center = Center(old, exact=False).take_all(packets_of(old, STAIRS, finish=False)[:15])
    center.contract = new
    assert not center.take(ambiguous, 145) and center.dropped == {"ambiguous": 1}
    assert center.session.state(145 * 60.0) == "lost"


def test_one_packet_with_a_short_check_does_not_switch_the_contract_by_itself():
    old, new = scalar(), scalar(tolerance=1.0)
    runs = (packets_of(new, STAIRS + 3.0**power, finish=False) for power in range(30))
    packets = next(run for run in runs if len(run[0].bits) in TIGHT_SIZES)
    center = Center(old, exact=False).take_all(packets_of(old, STAIRS, finish=False)[:15])
    center.contract = new
    assert not center.take(packets[0].bits, 141) and center.session.hello.contract == old
    center.take(packets[1].bits, 151)
    assert "unknown" not in center.statuses(range(152)) and center.session.hello.contract == new
