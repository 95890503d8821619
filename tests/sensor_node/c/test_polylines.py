"""The C sensor's polylines, against a real center. With `-s`, it prints the manual's figures."""

import functools
import json
import re
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pytest

from hushlink.config import Config
from hushlink.firmware import polylines
from hushlink.sending.sources import load_log
from protocol.encoding.one_way_packets import read_packet
from protocol.errors import InputError, PeerError
from scripts.recordings_table import CASES
from tests.devices import Device, check_promises
from tests.firmware import AS_ON_AVR, C_TESTS, Firmware, config_of, gps, journey, on_steps
from tests.one_way import START
from tests.sensor_node.c import test_library as library
from tests.sensor_node.c.test_cortex_m import emulated
from tests.sensor_node.c.test_library import EXACT, VELOCITY, assert_kept, readings_for, signals

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
VECTORS = json.loads((ROOT / "tests/fixtures/polyline_v1.json").read_text())
HELD = {"polyline": True, "max_delay": 100.0, "max_silence": 0}
PAIR = signals(VELOCITY, VELOCITY, trigger=HELD | {"max_delay": 6e4}, angle="b")
CONFIGS = {
    "gps": gps(trigger=HELD, link="udp"),
    "gps tight": gps(trigger=HELD | {"live_tolerance": 200.0}, repeat=1, max_payload=40),
    "duty cycle": gps(trigger=HELD | {"min_interval": 10.0, "max_delay": 1e4}, max_payload=51),
    "pair": PAIR,
    "pair with floats": PAIR,
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    @functools.cache
    def built(name):
        flags = AS_ON_AVR if "floats" in name else ""
        return Firmware(CONFIGS[name], tmp_path_factory.mktemp("c")).build_driver(flags)

    return built


def has_polylines(sensor, packet):
    return any(entry.polylines for entry in read_packet(sensor.contract, packet).entries)


@pytest.mark.parametrize("name", CONFIGS)
@pytest.mark.parametrize("gaps", [0.0, 0.08])
def test_every_reading_is_on_a_polyline_within_its_tolerance(built, name, gaps):
    sensor = built(name)
    readings = readings_for(sensor, 1500, seed=1, gaps=gaps)
    packets, statuses = sensor.run(readings)
    assert not statuses
    assert max(len(payload) for _, payload in packets) <= sensor.contract.one_way.max_payload
    assert sum(has_polylines(sensor, payload) for _, payload in packets) > 3
    assert_kept(sensor.judged(packets, readings), readings)


@pytest.mark.parametrize("name", ["gps tight", "duty cycle", "pair"])
def test_no_bad_value_jump_or_failing_radio_makes_a_false_polyline(built, name):
    library.check_faults(built(name))


def test_a_lost_packet_leaves_only_its_own_steps_unknown(built):
    sensor = built("gps")
    readings = journey((48, 11), 30, 10.0, 330)
    packets = sensor.run(readings).packets
    readings = readings[: packets[-2][0] + 3]  # so that the last packet has only silent steps
    packets = sensor.run(readings).packets
    assert len(packets) > 3 and not has_polylines(sensor, packets[-1][1])
    for lost in range(1, len(packets) - 1):
        far = sensor.judged(packets[:lost] + packets[lost + 1 :], readings)
        unknown = np.flatnonzero(~(far <= EXACT))
        assert packets[lost - 1][0] < unknown.min() and unknown.max() <= packets[lost][0]


@pytest.mark.parametrize(
    ("start", "heading", "speed"),
    [((-16.8, 179.97), 80, 15.0), ((89.96, 30.0), 0, 15.0), ((-70.0, -20.0), 160, 260.0)],
    ids=["over the antimeridian", "over the north pole", "fast and far south"],
)
def test_polylines_keep_the_tolerance_anywhere_on_earth(built, start, heading, speed):
    sensor, readings = built("gps"), journey(start, heading, speed, 600)
    assert_kept(sensor.judged(sensor.run(readings).packets, readings), readings)


def from_toml(text, folder):
    (folder / "published.toml").write_text(text)
    return Firmware(Config.load(folder / "published.toml"), folder).build(C_TESTS / "driver.c")


def test_it_sends_the_packet_that_the_page_spells_out(tmp_path):
    page = (ROOT / "docs/polyline-packets.md").read_text()
    sensor = from_toml(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1], tmp_path)
    readings = [20, 20.2, 21, 21.9, 23.1, 24, np.nan, 24.1, 24.2, 23.9, 24.2, 24.1, 24]
    step, packet = sensor.run(np.array(readings)[:, None]).packets[1]
    assert step == 12 and f"That is `{packet.hex()}`" in page


@pytest.mark.parametrize("vector", VECTORS, ids=[vector["name"] for vector in VECTORS])
def test_it_keeps_the_readings_of_each_vector_with_the_same_first_packet(vector, tmp_path):
    """The later packets may differ, as the greedy search chooses other vertices."""
    sensor = from_toml(vector["config"], tmp_path)
    rows = [row or [None] * sensor.contract.model.m for row in vector["readings"]]
    readings = np.array(rows, dtype=float)
    packets = sensor.run(readings).packets
    assert packets[0][1].hex() == vector["packets"][0]["hex"]
    assert any(has_polylines(sensor, packet) for _, packet in packets)
    if sensor.contract.columns is None:
        assert_kept(sensor.judged(packets, readings), readings)
    else:
        rows = [[a, b if b is None else int(b), c] for a, b, c in rows]
        estimates = [replace(e, time=START + e.step) for e in sensor.estimates(packets)]
        check_promises(Device(sensor.contract.columns, [], 0, rows), estimates)


def test_a_center_without_the_key_drops_each_packet_with_polylines(built):
    sensor = built("gps")
    packets = [payload for _, payload in sensor.run(readings_for(sensor, 600)).packets]
    for payload in filter(functools.partial(has_polylines, sensor), packets):
        with pytest.raises(PeerError):
            read_packet(sensor.contract.replace(polyline=None), payload)


def test_a_polyline_in_a_plane_that_is_not_the_earths_is_refused(tmp_path):
    sensor = Firmware(CONFIGS["gps"], tmp_path)
    plane = sensor.contract.replace(one_way=sensor.contract.one_way.replace(latitude_bits=None))
    with pytest.raises(InputError, match="only for latitude and longitude"):
        polylines.check(plane)


def test_a_track_takes_at_most_2_kb_of_ram_and_4_kb_more_flash(tmp_path):
    readings, sizes = journey((48, 11), 80, 15.0, 400), {}
    for name, trigger in {"plain": HELD | {"polyline": False}, "polyline": HELD}.items():
        sensor = Firmware(gps(trigger=trigger, link="udp"), tmp_path, name)
        lines, sizes[name] = emulated(sensor, "M0+", readings)
    fields = [line.split() for line in lines.splitlines()]
    packets = [(round(float(time)), bytes.fromhex(digits)) for _, time, digits in fields]
    assert_kept(sensor.judged(packets, readings), readings)
    print(sizes)
    flash = {
        name: sum(own[p] for p in ("hushlink", "libm", "libgcc", "libc"))
        for name, own in sizes.items()
    }
    assert flash["polyline"] - flash["plain"] <= 4000
    packet = sensor.contract.one_way.max_payload
    assert sizes["polyline"]["state"] + sizes["polyline"]["stack"] + packet <= 2000


def test_on_the_recordings_it_takes_little_more_than_the_python_search(recordings, tmp_path):
    ratios, built, covered = {1: [], 2: []}, {}, []
    for case in (case for case in CASES if "vessels" not in case.label):
        log = Config.load(source={"columns": case.column, "missing": case.missing})
        (series,) = load_log(recordings / case.file, log).series
        if (key := (case.tolerance, series.frame is not None)) not in built:
            trigger = HELD | {"tolerance": case.tolerance, "max_delay": 600.0, "max_dropout": 100}
            source = {"period": 1.0, "columns": None if series.frame else "value"}
            config = config_of(None, source, trigger, link="udp", geographic=key[1])
            built[key] = Firmware(config, tmp_path, f"s{len(built)}").build(C_TESTS / "driver.c")
        sensor, readings = built[key], on_steps(series)[:1200]
        packets = sensor.run(readings).packets
        assert_kept(far := sensor.judged(packets, readings), readings)
        deviations = [e.cov[0, 0] ** 0.5 for e in sensor.estimates(packets)]
        band = {1: 1.96, 2: 2.448}[readings.shape[1]] * np.array(deviations) / case.tolerance
        covered += (far[: len(band)] <= band)[~np.isnan(far[: len(band)])].tolist()
        ours, pythons = (
            sum(len(p) for _, p in sent) for sent in (packets, sensor.in_python(readings))
        )
        ratios[readings.shape[1]].append(ours / pythons)
    tracks, signals = geometric_mean(ratios[2]), geometric_mean(ratios[1])
    print(f"bytes against Python's: {tracks:.2f} on the tracks, {signals:.2f} on the slow signals")
    print(f"the 95% band holds {np.mean(covered):.1%} of the readings")
    assert tracks <= 1.3 and signals <= 1.6 and 0.92 <= np.mean(covered) <= 0.995
