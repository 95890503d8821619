"""A sensor that holds its events, through the I/O-free logic of both ends."""

import math

import numpy as np
import pytest

from fusion_center.settings import DEFAULT_GRACE
from hushlink.config import Config
from hushlink.scores import nees
from hushlink.sending.plan import terms_for
from protocol.encoding.messages import Event, Notice, Packet, Reason
from protocol.errors import InputError
from protocol.limits import MAX_ENTRIES
from protocol.model import Model
from sensor_node.transmitter import Transmitter
from tests import bench


def held(model=bench.PAPER, tolerance=4.0, max_silence=0, **keys):
    """With steps of one second."""
    trigger = {"tolerance": tolerance, "max_silence": max_silence, **keys}
    return Config.load(trigger=trigger).contract(model, 1.0)


def level(**keys):
    """A scalar that starts at 0, with a tolerance of 1."""
    config = Config.load(trigger={"tolerance": 1.0, "max_silence": 0} | keys)
    return terms_for(config, ("level",), 1.0, 0.0, None, np.zeros(1)).contract


def transmitter(contract, max_dropout=10):
    return Transmitter(contract, np.random.default_rng(0), max_dropout)


def leaving(contract, values, **options):
    """The step of each packet, as the sensor hands it over."""
    sensor, steps = transmitter(contract, **options), []
    for step, value in enumerate(values):
        for packet in sensor.push(np.array([float(value)])):
            assert packet.step == step
            steps.append(step)
    return steps


def watch(contract, readings):
    """The desk at the end, and the live estimate at each step."""
    desk, sensor, live = bench.Desk(), transmitter(contract), []
    desk.send([bench.hello(contract)])
    for step, reading in enumerate(readings):
        desk.send(sensor.push(reading), now=step)
        live.append(desk.live(step))
    desk.send(sensor.finish(), now=len(readings))
    assert [estimate.step for estimate in live] == list(range(len(readings)))
    return desk, live


def distances(readings, means, model=bench.PAPER):
    return np.linalg.norm(np.nan_to_num(readings - np.array(means) @ model.H.T), axis=1)


RAMP = 1.5 * np.arange(21)  # every step is an event


@pytest.mark.parametrize(
    ("keys", "values", "steps"),
    [
        ({"live_tolerance": 7.0}, RAMP, [0, 5, 10, 15, 20]),
        ({"max_delay": 6.9}, RAMP, [0, 7, 14]),
        ({"max_delay": 3.0}, [0] * 10 + [5] * 10, [0, 13]),
        ({"min_interval": 5.1}, RAMP, [0, 6, 12, 18]),
        ({"min_interval": 5.0}, [0] * 10 + [5] * 10, [0, 10]),
        ({"live_tolerance": 2.0, "min_interval": 8.0}, RAMP, [0, 8, 16]),
        ({"live_tolerance": 99.0, "max_silence": 8}, RAMP, [0, 9, 18]),
        ({"max_silence": 2, "min_interval": 10.0}, [0] * 21, [0, 10, 20]),
        ({"max_delay": 3.0}, [0, 5, *[math.nan] * 4, 5], [0, 4]),
    ],
)
def test_a_packet_leaves_on_the_step_that_the_rule_names(keys, values, steps):
    assert leaving(level(**keys), values) == steps


def test_a_pause_and_its_end_are_told_at_once_but_not_within_the_interval():
    values = [0, 3, *[math.nan] * 6, 3, 3, 3, 3, 3]
    assert leaving(level(live_tolerance=9.0), values, max_dropout=3) == [0, 4, 8]
    assert leaving(level(live_tolerance=9.0, min_interval=6.0), values, max_dropout=3) == [0, 6, 12]


def test_held_events_leave_in_time_during_a_gap_or_a_stall():
    def holding_step_1():
        sensor = transmitter(level(max_delay=4.0), max_dropout=50)
        assert [len(sensor.push(np.array([value]))) for value in (0.0, 5.0)] == [1, 0]
        return sensor

    assert [packet.step for packet in holding_step_1().skip(40)] == [5]
    stalled = holding_step_1()
    assert [len(stalled.wait(idle)) for idle in (3, 4, 5)] == [0, 1, 0]


def test_a_full_packet_leaves_unless_the_interval_forbids_it():
    values = 2.0 * (np.arange(MAX_ENTRIES + 100) % 2)
    assert leaving(level(live_tolerance=9.0), values) == [0, MAX_ENTRIES]
    contract = level(min_interval=len(values) - 1.0)
    packets = bench.transmit(contract, values[:, None], finish=False)
    assert [(packet.seq, packet.entries) for packet in packets] == [(0, 1), (1, 1000), (2, 99)]


def test_the_last_word_follows_what_was_held_and_parting_foretells_both():
    contract, readings = held(live_tolerance=500.0), bench.target(40)[1].copy()
    readings[-2:] = np.nan
    sensor = transmitter(contract)
    messages = []
    for reading in readings:
        messages += sensor.push(reading)
        foretold = sensor.parting()
    assert [type(message) for message in foretold] == [Packet, Notice]
    assert sensor.finish() == foretold
    assert messages + foretold == bench.transmit(contract, readings)
    assert sum(packet.entries for packet in [*messages, foretold[0]]) == sensor.events


@pytest.mark.parametrize(
    "keys", [{}, {"grid": 4.5}, {"tolerance": 0.3}, {"tolerance": None, "alpha": 16.0}]
)
def test_every_reading_is_within_both_tolerances_whatever_the_rounding(keys):
    tolerance = keys.get("tolerance") or 4.0
    rng, readings = np.random.default_rng(1), bench.target(250)[1] + 1e9
    readings[100:] += 300  # a jump
    readings[rng.random(readings.shape) < 0.05] = np.nan
    readings[0], readings[150:170] = 1e9, np.nan
    desk, live = watch(held(live_tolerance=5 * tolerance, **keys), readings)
    history = desk.history()
    assert 0.9 < distances(readings, history.mean).max() / tolerance <= 1 + 1e-5
    assert 3 < distances(readings, [e.mean for e in live]).max() / tolerance <= 5 + 1e-5
    assert list(history.status == "unknown") == list(np.isnan(readings).all(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"live_tolerance": 20.0},
        {"max_delay": 20.0},
        {"min_interval": 20.0},
        {"live_tolerance": 12.0, "min_interval": 15.0},
        {"live_tolerance": 20.0, "max_delay": 15.0},
    ],
    ids=str,
)
def test_the_live_band_and_the_history_are_honest_on_the_papers_model(keys):
    truth, readings = bench.target(15_000, seed=3)
    desk, live = watch(held(**keys), readings)
    means, covs = np.array([e.mean for e in live]), np.array([e.cov for e in live])
    history = desk.history()
    assert 0.9 < nees(means - truth, covs).mean() < 1.1
    assert 0.9 < nees(history.mean - truth, history.cov).mean() < 1.1


def test_within_the_interval_the_band_grows_as_if_nothing_were_read():
    contract = level(live_tolerance=2.0, min_interval=400.0)
    _, live = watch(contract, np.zeros((420, 1)))
    variances = np.array([estimate.cov[0, 0] for estimate in live])
    np.testing.assert_allclose(np.diff(variances[:400]), contract.model.Q[0, 0])
    assert variances[400:].max() < 2.0**2 < variances[399]


def test_a_coarse_grid_widens_the_band_by_its_variance():
    fine, coarse = (bench.run(level(max_delay=0.0, grid=q), np.zeros((1, 1))) for q in (1e-6, 0.6))
    assert coarse.cov[0, 0, 0] - fine.cov[0, 0, 0] == pytest.approx(0.6**2 / 12)


def test_a_sensor_is_not_overdue_within_its_interval():
    contract = level(max_silence=2, min_interval=30.0)
    desk = bench.Desk()
    desk.send([bench.hello(contract), *bench.transmit(contract, np.zeros((1, 1)), finish=False)])
    assert [desk.live(now).status for now in (30, 31 + DEFAULT_GRACE)] == ["assumed", "unknown"]


def test_a_holding_sensor_is_fused_with_one_that_does_not():
    desk, (truth, _) = bench.Desk(), bench.target(200)
    alone = []
    pair = {"a": held(live_tolerance=20.0), "b": held()}
    for name, contract in pair.items():
        desk.send([bench.hello(contract, name, "s")], peer=name.encode())
    for name, contract in pair.items():
        readings = bench.target(200, sensor=name)[1]
        desk.send(bench.transmit(contract, readings), peer=name.encode())
        alone.append(np.square(bench.run(contract, readings).mean - truth).mean())
    assert np.square(desk.history().mean - truth).mean() < min(alone)


def test_the_fused_live_estimate_of_two_holding_sensors_keeps_the_live_tolerance():
    contract, readings = held(live_tolerance=12.0), bench.target(120)[1]
    desk, live = bench.Desk(), []
    sensors = {b"a": transmitter(contract), b"b": transmitter(held(live_tolerance=8.0))}
    for peer, sensor in sensors.items():
        desk.send([bench.hello(sensor.contract, peer.decode(), "s")], peer=peer)
    for step, reading in enumerate(readings):
        for peer, sensor in sensors.items():
            desk.send(sensor.push(reading), now=step, peer=peer)
        live.append(desk.live(step))
    assert [estimate.step for estimate in live] == list(range(120))
    assert 4 < distances(readings, [estimate.mean for estimate in live]).max() <= 12


@pytest.mark.parametrize("order", [1, -1])
def test_short_events_never_reach_an_estimator_that_needs_readings(order):
    first, second = [held(live_tolerance=20.0), bench.contract(predictor="sod")][::order]
    desk = bench.Desk()
    desk.send([bench.hello(first, "a", "s")], peer=b"a")
    ((_, refusal),) = desk.send([bench.hello(second, "b", "s")], peer=b"b")
    assert "leaves out the readings" in refusal.reason
    desk.send(bench.transmit(first, bench.target(5)[1]), peer=b"a")
    ((_, answer),) = desk.send([bench.hello(second, "a", "s", session=1)], peer=b"c")
    assert answer.type == "resume"  # alone on its track, it starts afresh


@pytest.mark.parametrize("estimator", ["sebkf", "sampling"])
def test_such_an_estimator_is_refused_at_either_end(estimator):
    ((_, refusal),) = bench.Desk(estimator).send([bench.hello(held(max_delay=9.0))])
    assert "needs the readings" in refusal.reason
    config = Config.load(trigger={"max_delay": 9.0}, center={"estimator": estimator})
    with pytest.raises(InputError, match="needs the readings"):
        config.contract(bench.PAPER, 1.0)


BLIND = Model.of(A=np.eye(2), Q=np.eye(2), H=[[1, 0]], R=[[1]])


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"live_tolerance": 3.0}, r"live tolerance \(3, 3\) below the tolerance \(4, 4\)"),
        ({"live_tolerance": [9.0, 3.0]}, "below the tolerance"),
        ({"live_tolerance": [9.0] * 3}, "3 live tolerances for 2 readings"),
        ({"max_delay": 5.0, "tolerance": None, "beta": 2.0}, "deterministic"),
        ({"max_delay": 5.0, "predictor": "sod"}, "sodp"),
        ({"max_delay": 5.0, "model": BLIND}, "observe the whole state"),
        ({"max_delay": 5.0, "grid": 8.0}, "so coarse"),
        ({"max_delay": -1.0}, "max.delay"),
        ({"min_interval": math.nan}, "min.interval"),
    ],
)
def test_holding_that_cannot_keep_its_promise_is_refused(keys, reason):
    with pytest.raises(InputError, match=reason):
        held(**keys)


def test_a_message_that_does_not_fit_the_session_proves_no_silence():
    contract, readings = held(live_tolerance=8.0), bench.target(60)[1]
    first, _, third, *_ = bench.transmit(contract, readings)
    for terms, wrong, cause in [
        (contract, [first, third._replace(seq=1)], "bad step"),
        (contract, [first, Event(1, 5, bytes(32))], "bad event"),
        (
            held(),
            [*bench.transmit(held(), readings[:1], finish=False), third._replace(seq=1)],
            "bad packet",
        ),
    ]:
        desk = bench.Desk()
        desk.send([bench.hello(terms), *wrong, Notice(2, 70, Reason.ENDED)])
        assert list(desk.history().status) == ["measured"]
        assert desk.receiver.news.dropped == {cause: 1}
