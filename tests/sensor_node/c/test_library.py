"""The C library under the sanitisers, against the Python sensor and a real center."""

import functools

import numpy as np
import pytest

from hushlink.config import Config
from hushlink.sending.signal_models import Motion, signal_model
from hushlink.sending.sources import load_log
from protocol.encoding.one_way_packets import read_packet
from protocol.model import Model, constant_velocity
from protocol.transport.datagrams import to_plain
from protocol.transport.lines import Parcel
from tests import firmware as c
from tests.firmware import Firmware, config_of, gps, journey
from tests.one_way import START
from tests.site import AWKWARD

pytestmark = pytest.mark.slow

EXACT = 1 + 1e-4  # tolerances: our measure of a distance is not the sensor's own
VELOCITY = Motion(0.03, 1e-3, 1e-3, 1e-2)
CYCLE = Motion(0.02, 1e-3, 1e-3, 1e-2, 1e-2, 0.1, 1e-3, 1e-4)
SHORT = Motion(0.02, 1e-3, 1e-3, 1e-2, 1e-2, 0.1)
ENTANGLED = Model.of(
    A=[[1, 0.1, 0], [0, 0.95, 0.1], [0, -0.1, 0.95]],
    Q=[[0.01, 0.005, 0], [0.005, 0.02, 0], [0, 0, 0.01]],
    H=[[1, 0.5, 0], [0.3, 0, 2]],
    R=[[0.01, 0.006], [0.006, 0.02]],
    x0=[20, 0, 0],
)


def signals(*motions, trigger=None, angle=None, **sensor):
    model = signal_model(motions, ["a", "b", "c"][: len(motions)], 600.0)
    source = {"period": 600.0, "angle": angle}
    return config_of(model, source, {"tolerance": 0.5, **(trigger or {})}, **sensor)


CONFIGS = {
    "level": signals(Motion(np.inf, 1e-2, 1e-3), max_payload=8),
    "velocity": signals(VELOCITY, trigger={"tolerance": 0.001, "max_silence": 0}, repeat=2),
    "three families": signals(
        VELOCITY, SHORT, CYCLE, trigger={"max_delay": 6000.0}, max_payload=115
    ),
    "interval": signals(VELOCITY, trigger={"min_interval": 9000.0, "live_tolerance": 2.0}),
    "angle": signals(VELOCITY, VELOCITY, angle="b", repeat=1),
    "entangled": config_of(ENTANGLED, {"period": 1.0}, {"Z": [[1.0, 0.6], [0.6, 2.0]]}),
    "paper": config_of(constant_velocity(), {"period": 0.3}, {"alpha": 2.0, "live_tolerance": 9.0}),
    "gps": gps().replace(model=signal_model([Motion(0, 0.1, 0.5)] * 2, ["east", "north"], 1.0)),
    "gps held": gps(trigger={"live_tolerance": 50.0}, repeat=1),
    "gps tight": gps(100.0, max_payload=11),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    @functools.cache
    def built(name):
        return Firmware(CONFIGS[name], tmp_path_factory.mktemp("c")).build_driver()

    return built


def readings_for(sensor, steps, seed=0, gaps=0.0):
    """A random walk. A share `gaps` of its steps starts a dropout, short or long."""
    rng, contract = np.random.default_rng(seed), sensor.contract
    if contract.globe is not None:
        start = rng.uniform(-80, 80), rng.uniform(-180, 180)
        readings = journey(start, rng.uniform(0, 360), 10.0, steps, seed)
    else:
        walk = rng.normal(0, 0.25, (steps, contract.model.m)).cumsum(axis=0)
        readings = 20 + walk * contract.trigger.Z.diagonal() ** 0.5
        for row in contract.model.angle_rows:
            readings[:, row] = (readings[:, row] - 20) % 360
    for step in np.flatnonzero(rng.random(steps - 1) < gaps) + 1:
        whole = contract.globe is not None or rng.random() < 0.5
        columns = slice(None) if whole else rng.integers(contract.model.m)
        readings[step : step + rng.choice([1, 1, 2, 5, 30]), columns] = np.nan
    return readings


def assert_kept(far, readings):
    """Every reading has an estimate within its tolerance, and no other step claims one."""
    wrong = np.flatnonzero((far <= EXACT) == np.isnan(readings).all(axis=1))
    assert {step: far.item(step) for step in wrong.tolist()} == {}
    assert not np.isinf(far).any()


@pytest.mark.parametrize("name", CONFIGS)
def test_it_sends_the_very_bytes_that_the_python_sensor_does(built, name):
    sensor = built(name)
    readings = readings_for(sensor, 400, gaps=0.0 if name in ("level", "gps tight") else 0.01)
    packets = sensor.run(readings, boot=7).packets
    assert len(packets) > 4
    assert packets == sensor.in_python(readings, boot=7)


@pytest.mark.parametrize("name", CONFIGS)
def test_every_reading_is_kept_through_many_dropouts(built, name):
    sensor = built(name)
    readings = readings_for(sensor, 1500, seed=1, gaps=0.08)
    packets, statuses = sensor.run(readings)
    assert not statuses
    assert max(len(payload) for _, payload in packets) <= sensor.contract.one_way.max_payload
    assert_kept(sensor.judged(packets, readings), readings)


@pytest.mark.parametrize("name", CONFIGS)
def test_no_bad_value_jump_or_failing_radio_makes_a_false_silence(built, name):
    check_faults(built(name))


def check_faults(sensor, seed=2):
    rng = np.random.default_rng(seed)
    readings = readings_for(sensor, 1500, seed=seed, gaps=0.03)
    position = sensor.contract.globe is not None
    for step in rng.integers(1, len(readings), 12):
        end, m = step + rng.choice([1, 3, 40]), readings.shape[1]
        if position:
            readings[step:end] = (
                rng.choice([-90, 90, 12.3456789, 0]),
                rng.choice([-180, 180, 0, 99]),
            )
        else:
            readings[step:end] += rng.normal(size=m) * 10.0 ** rng.uniform(0, 9)
    commands, bad = sensor.pushes(readings), {}
    for step in rng.integers(1, len(readings), 30).tolist():
        word = rng.choice(["nan", "inf", "-inf", "1e300", "-2e15"])
        commands[step] = "push -1" + f" {word}" * readings.shape[1]
        bad[step] = c.OUT_OF_RANGE if position or "e" in word else c.NOT_FINITE
        if position:
            commands[step] = rng.choice(["push 900000001 0", "push 0 -2147483648"])
        readings[step] = np.nan
    for step in rng.integers(1, len(readings) - 60, 20):
        commands[step] = f"radio {rng.choice([1, 1, 3])} sleep {commands[step]}"
        commands[step + rng.choice([0, 3, 50])] += " radio 0"

    packets, statuses = sensor.drive(["start 0", *commands, "radio 0", "finish"])
    assert {step: code for step, code in statuses.items() if code != c.TOO_LONG} == bad
    for arrived in (packets, [packet for packet in packets if rng.random() > 0.2]):
        far = sensor.judged(arrived, readings)
        assert np.nanmax(far) <= EXACT
        assert (far <= EXACT).mean() > 0.3


@pytest.mark.parametrize("radio", [1, 2, 3], ids=["refused", "small buffer", "not taken"])
@pytest.mark.parametrize("name", ["gps", "gps held", "interval"])
def test_a_packet_that_could_not_go_goes_later_and_loses_nothing(built, name, radio):
    sensor = built(name)
    readings = readings_for(sensor, 600)
    commands = sensor.pushes(readings)
    step = sensor.run(readings).packets[3][0]
    commands[step] = f"radio {radio} {commands[step]}"
    commands[step + 1] += " radio 0"
    packets, statuses = sensor.drive(["start 0", *commands, "finish"])
    assert statuses == (dict.fromkeys([step, step + 1], c.SMALL_BUFFER) if radio == 2 else {})
    assert packets[3][0] in (step + 1, step + 2)
    assert_kept(sensor.judged(packets, readings), readings)


@pytest.mark.parametrize("name", ["level", "gps tight"])
def test_two_packets_on_one_step_need_no_clock(built, name):
    sensor = built(name)
    readings = readings_for(sensor, 1500, seed=1, gaps=0.08)
    packets = sensor.drive(["start 3", "clockless", *sensor.pushes(readings), "finish"]).packets
    steps = [step for step, _ in packets]
    assert len(steps) - len(set(steps)) > 5
    assert_kept(sensor.judged(packets, readings, exact=False), readings)


def test_a_datagram_is_the_one_that_the_python_sensor_sends(built):
    sensor = built("level")
    commands = [*sensor.pushes(readings_for(sensor, 300, seed=1, gaps=0.08)), "finish"]
    packets = sensor.drive(["start 0", *commands]).packets
    datagrams = sensor.drive(["start 0", "datagrams küche", *commands]).packets
    assert [datagram for _, datagram in datagrams] == [
        to_plain(Parcel("küche", START + 600 * step, packet)) for step, packet in packets
    ]
    for words, status in (
        ("radio 2 datagrams a", c.SMALL_BUFFER),
        ("datagrams " + "x" * 129, c.BAD_NAME),
    ):
        assert sensor.drive(["start 0", words, "push 1 20"]) == ([], {0: status})


def test_a_refused_last_word_can_be_said_again(built):
    sensor = built("gps held")
    readings = readings_for(sensor, 50)
    commands = ["start 0", *sensor.pushes(readings), "radio 1 finish radio 0 finish finish"]
    assert_kept(sensor.judged(sensor.drive(commands).packets, readings), readings)


def test_deep_sleep_between_all_steps_changes_nothing(built):
    sensor = built("gps held")
    readings = readings_for(sensor, 300, gaps=0.02)
    commands = [f"{push} sleep" for push in sensor.pushes(readings)]
    assert sensor.drive(["start 0", *commands, "finish"]) == sensor.run(readings)


def test_a_sensor_that_was_not_started_or_has_finished_says_so(built):
    commands = ["push 1 20", "skip 1", "start 0", "push 1 20", "finish", "push 1 99", "skip 1"]
    packets, statuses = built("level").drive(commands)
    assert statuses == dict.fromkeys([0, 1, 3, 4], c.NOT_RUNNING)
    assert [step for step, _ in packets] == [2, 2]


def test_one_bad_component_leaves_the_others_read(built):
    sensor = built("angle")
    packets, statuses = sensor.drive(["start 0", "push 3 20 5", "push 3 30 nan", "finish"])
    assert statuses == {1: c.NOT_FINITE}
    assert sensor.judged(packets, np.array([[20, 5], [30, np.nan]])).max() <= 1


def test_a_reading_too_long_for_the_payload_is_reported_and_not_claimed(built):
    sensor = built("level")
    readings = np.array([[20.0], [20.0], [1e12], [1e12], [20.0], [20.0]])
    packets, statuses = sensor.run(readings)
    assert statuses == {2: c.TOO_LONG, 3: c.TOO_LONG}
    assert np.isnan(sensor.judged(packets, readings)).tolist() == [0, 0, 1, 1, 0, 0]


def test_packets_keep_the_least_interval_however_wild_the_readings(built):
    sensor = built("interval")
    readings = np.random.default_rng(0).normal(0, 1e4, (400, 1))
    packets = sensor.run(readings).packets
    assert set(np.diff([step for step, _ in packets[:-1]])) == {15}
    far = sensor.judged(packets, readings)
    assert np.nanmax(far) <= EXACT and np.isnan(far).any()


def test_a_pause_of_over_a_million_steps_is_told_in_time(built):
    sensor = built("velocity")
    packets = sensor.drive(["start 0", "push 1 5", "skip 1100000", "push 1 6", "finish"]).packets
    assert [step for step, _ in packets] == [0, 10, 1_000_010, 1_100_001, 1_100_001]
    last = read_packet(sensor.contract, packets[-1][1]).entries[-2]
    assert sensor.contract.packing.state(last.body)[0] == pytest.approx(6, abs=0.001)


@pytest.mark.parametrize(
    ("start", "heading", "speed", "steps"),
    [
        pytest.param((-16.8, 179.97), 80, 15.0, 600, id="eastward over the antimeridian"),
        pytest.param((65.0, -179.95), 270, 15.0, 600, id="westward over it"),
        pytest.param((89.96, 30.0), 0, 15.0, 600, id="over the north pole"),
        pytest.param((-89.99, 0.0), 170, 5.0, 600, id="past the south pole"),
        pytest.param((51.5, -0.5), 290, 260.0, 20_000, id="5,200 km"),
    ],
)
def test_the_tolerance_holds_anywhere_on_earth(built, start, heading, speed, steps):
    sensor, readings = built("gps"), journey(start, heading, speed, steps, wander=0.1)
    packets = sensor.run(readings).packets
    assert_kept(sensor.judged(packets, readings), readings)
    assert len(packets) < steps / 10


def test_a_parked_receiver_stands_still_as_it_does_in_python(built):
    (series,) = load_log(AWKWARD / "parked.csv", Config()).series
    sensor, readings = built("gps"), c.on_steps(series)
    packets = sensor.run(readings).packets
    assert_kept(sensor.judged(packets, readings), readings)
    assert len(packets) == pytest.approx(len(sensor.in_python(readings)), abs=2)
    assert len(packets) <= 56  # those of a deadband


def test_a_tolerance_of_a_thousandth_holds_near_1e9_through_a_long_silence(built):
    sensor = built("velocity")
    calm = np.concatenate([readings_for(sensor, 500), np.full((20_000, 1), 20.0)])
    readings = 1e9 + calm
    packets, statuses = sensor.run(readings)
    assert not statuses
    assert sensor.judged(packets, readings).max() <= 1.001
    assert len(packets) == pytest.approx(len(sensor.run(calm).packets), rel=0.2)
