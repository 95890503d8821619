from itertools import islice

import numpy as np
import pytest

from protocol.encoding.codec import encode
from protocol.encoding.messages import Event, Notice, Reason
from protocol.errors import InputError
from protocol.holding import Holding
from protocol.kalman import predict, prior, update
from protocol.limits import MAX_DROPOUTS, MAX_JUMP
from protocol.model import Model
from sensor_node.simulation import simulate
from sensor_node.transmitter import Transmitter
from tests import bench

PAPER, NAN = bench.PAPER, [np.nan, np.nan]


def transmitter(terms=None, **options):
    return Transmitter(terms or bench.contract(), np.random.default_rng(0), **options)


def test_the_local_estimate_is_the_kalman_filters_whatever_is_missing():
    readings = bench.target(400)[1]
    readings[np.random.default_rng(0).random((400, 2)) < 0.3 * (np.arange(400) > 200)[:, None]] = (
        np.nan
    )
    sensor, belief = transmitter(), prior(PAPER)
    for y in readings:
        sensor.push(y)
        belief, has = predict(belief, PAPER), ~np.isnan(y)
        if has.any():
            belief = update(belief, y[has], PAPER.H[has], PAPER.R[np.ix_(has, has)])
        np.testing.assert_allclose(sensor.estimate, belief.mean, atol=1e-8)


def test_send_on_delta_sends_when_the_reading_has_moved_beyond_the_tolerance():
    ramp = np.outer(np.arange(10.0), [1, 0])
    messages = bench.transmit(bench.contract(alpha=4.0, predictor="sod"), ramp, finish=False)
    assert [message.step for message in messages] == [0, 3, 6, 9]


def test_with_prediction_a_straight_line_is_soon_sent_no_more():
    line = np.outer(np.arange(500.0), [3, 1])
    messages = bench.transmit(bench.contract(alpha=4.0, max_silence=0), line, finish=False)
    assert 0 < messages[-1].step < 100


@pytest.mark.parametrize(("limit", "steps"), [(4, [0, 5, 10]), (0, [0])])
def test_a_heartbeat_follows_max_silence_silent_steps(limit, steps):
    *events, last = bench.transmit(bench.contract(max_silence=limit), np.zeros((12, 2)))
    assert [event.step for event in events] == steps
    assert last == Notice(len(steps), 11, Reason.ENDED)


def test_a_short_dropout_rides_on_the_next_event():
    readings = np.array([[0, 0], NAN, NAN, [0, 0], [0, np.nan], [99, np.nan]])
    _, event = bench.transmit(bench.contract(), readings, finish=False)
    assert (event.step, event.dropouts) == (5, ((4, 2, 0b00), (1, 2, 0b01)))


def test_a_long_dropout_is_announced_once_and_the_next_reading_is_sent():
    readings = np.array([[0, 0], *[NAN] * 50, [0, 0]])
    _, notice, event = bench.transmit(
        bench.contract(max_silence=5), readings, finish=False, max_dropout=3
    )
    assert notice == Notice(1, 3, Reason.PAUSED, ((2, 3, 0),))
    assert isinstance(event, Event) and event.step == 51


def test_no_gap_and_no_flicker_exceeds_what_one_message_may_tell():
    sensor = transmitter(bench.contract(max_silence=0))
    messages = sensor.push(np.zeros(2))
    for _ in range(MAX_DROPOUTS + 10):
        messages += sensor.skip(1) + sensor.push(np.zeros(2))
    messages += sensor.skip(3 * MAX_JUMP) + sensor.push(np.zeros(2))
    assert max(len(message.dropouts) for message in messages) == MAX_DROPOUTS
    assert np.diff([message.step for message in messages]).max() == MAX_JUMP


def test_a_seeded_run_repeats_exactly_and_another_seed_differs():
    def run(seed):
        readings = bench.target(300, seed)[1]
        return list(map(encode, bench.transmit(bench.contract(beta=2.0), readings, seed)))

    assert run(1) == run(1) != run(2)


def test_values_near_a_billion_are_sent_on_the_same_steps_as_near_zero():
    readings, far = bench.target(2000)[1], PAPER.replace(x0=[1e9, 0, -1e9, 0])
    moved = bench.transmit(bench.contract(model=far), readings + np.array([1e9, -1e9]))
    assert [m.step for m in moved] == [m.step for m in bench.transmit(bench.contract(), readings)]


def test_the_baseline_rounds_alike_and_attaches_no_state():
    terms, reading = bench.contract(), np.array([[1.2345, -6.789]])
    ours, bare = (bench.transmit(t, reading)[0] for t in (terms, terms.every_reading()))
    unpacked = terms.every_reading().rounding.unpack(bare.numbers)
    assert unpacked.tolist() == terms.rounding.unpack(ours.numbers)[:2].tolist()


def test_sensors_that_start_at_different_times_simulate_one_target():
    model = Model(A=[[0.9]], Q=[[1.0]], H=[[1.0]], R=[[1.0]])
    early = next(islice(simulate(model, 0, sensor="a", first=10**9), 700, None))
    late = next(simulate(model, 0, sensor="b", first=10**9 + 700))
    assert early[0] == pytest.approx(late[0], abs=1e-9)
    assert early[1] != late[1]
    with pytest.raises(InputError, match="stable model"):
        next(simulate(PAPER, 0, first=5))


@pytest.mark.parametrize(("urgent", "sent"), [(False, []), (True, [3])])
def test_a_requested_event_is_held_unless_it_is_urgent(urgent, sent):
    sensor = transmitter(bench.contract().held(Holding(max_delay=50)))
    for _ in range(3):
        sensor.push(np.zeros(2))
    sensor.request_event(urgent=urgent)
    assert [packet.step for packet in sensor.push(np.zeros(2))] == sent
    assert sensor.push(np.zeros(2)) == [] and sensor.events == 2
