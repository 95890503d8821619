"""The fast count is held to the real transmitter, and the rivals to their definitions."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from hushlink.sending.plan import plan_series
from hushlink.sending.signal_models import Motion, leap, signal_model
from hushlink.tuning.blocks import excerpts, whole
from hushlink.tuning.candidates import DEADBAND
from hushlink.tuning.counting import timeline
from hushlink.tuning.released import count_apart, count_filtered
from hushlink.tuning.replay import sent
from hushlink.tuning.rivals import rivals, rules_of
from tests.hushlink.tuning.logs import config_of, series_of, wandering

MOTIONS = [
    Motion(math.inf, 1.0, 0.5),
    Motion(0.0, 1.0, 1e-7, 1 / 6),
    Motion(0.05, 1.0, 20.0, 3.0),
    Motion(1.5, 1.0, 0.01),
]


def holey(seed):
    """Two columns with missing components, short gaps, a long one, and gaps at both ends."""
    rng = np.random.default_rng(seed)
    readings = wandering(400, seed, columns=2)
    readings[rng.random(readings.shape) < 0.1] = np.nan
    readings[:9, 1] = readings[:3] = readings[200:260] = readings[-14:] = np.nan
    readings[100:108] = np.nan
    steps = np.flatnonzero(~np.isnan(readings).all(axis=1))
    return series_of(readings[steps], steps, len(readings))


def fast(series, config, motions, counter=count_filtered):
    rules = rules_of(plan_series(series, config))
    return counter(timeline(whole([series])[0]), np.transpose(motions), rules).sum(axis=0)


def real(series, config, motions):
    # So little noise makes the wire's rounding, which the fast form leaves out, vanish.
    model = signal_model([m.scaled(1e-12) for m in motions], series.names, series.period)
    return sent(plan_series(series, config.replace(model=model))).messages


@pytest.mark.parametrize(
    "trigger",
    [
        {"tolerance": [0.5, 1.0]},
        {"tolerance": 2.0, "max_silence": 4, "max_dropout": 30},
        {"Z": [[1.0, 0.6], [0.6, 0.5]], "max_silence": 7, "max_dropout": 8},
    ],
)
def test_the_fast_count_equals_the_transmitters(trigger):
    series, config = holey(1), config_of(**trigger)
    candidates = [[MOTIONS[i], MOTIONS[i - 1]] for i in range(len(MOTIONS))]
    expected = [real(series, config, motions) for motions in candidates]
    assert fast(series, config, candidates)[0].tolist() == expected


def test_under_a_stochastic_trigger_both_counts_have_the_mean_that_phi_gives():
    series, config = series_of(np.arange(8000) % 2), config_of(tolerance=0.8, beta=3.5)
    fires = 1 - math.exp(-0.5 * (1 / 0.8) ** 3.5)
    # An event moves the reference to this reading: the next one is 1 away, and the one after 0.
    expected = 8000 / (1 + 2 * (1 - fires) / fires)
    assert fast(series, config, [[DEADBAND]])[0, 0] == pytest.approx(expected, rel=0.06)
    assert real(series, config, [DEADBAND]) == pytest.approx(expected, rel=0.06)


def test_components_counted_apart_are_sensors_of_their_own():
    readings, config = wandering(300, columns=2), config_of(tolerance=0.5)
    apart = fast(series_of(readings), config, [MOTIONS[2:]], count_apart)[:, 0]
    alone = [real(series_of(readings[:, i]), config, [MOTIONS[2 + i]]) for i in (0, 1)]
    assert apart.tolist() == alone


def rivals_on(readings, steps=None, **trigger):
    return rivals([plan_series(series_of(readings, steps), config_of(**trigger))])


def test_on_a_ramp_a_deadband_keeps_sending_and_dead_reckoning_sends_twice():
    assert rivals_on(np.arange(30), tolerance=2.5) == (10, 2)


def test_dead_reckoning_keeps_its_course_over_missing_steps_and_components():
    steps = np.array([0, 4, 5, 9, 10, 17, 18, 19])
    readings = np.column_stack([3.0 * steps, -2.0 * steps])
    readings[2:4, 1] = np.nan
    assert rivals_on(readings, steps, tolerance=1) == (8, 2)


def test_a_change_of_exactly_the_tolerance_is_silent_for_a_rival():
    assert rivals_on([20.2, 20.4, 20.2, 20.0, 20.4], tolerance=0.2) == (1, 1)


def test_the_rivals_pay_for_the_heartbeat_and_for_a_long_dropout():
    assert rivals_on(np.zeros(25), tolerance=1, max_silence=9) == (3, 3)
    assert rivals_on(np.zeros(4), [0, 1, 50, 51], tolerance=1) == (3, 3)


def test_the_limiting_motions_send_what_the_rivals_do():
    readings, config = wandering(500, noise=0.01), config_of(tolerance=0.4)
    limits = [real(series_of(readings), config, [m]) for m in (DEADBAND, MOTIONS[1])]
    assert tuple(limits) == rivals_on(readings, tolerance=0.4)


@pytest.mark.parametrize("damping", [0.0, 1e-4, 0.3])
def test_a_leap_is_the_exact_solution_of_the_continuous_motion(damping):
    # Van Loan's method.
    F, noise = np.array([[0, 1], [0, -damping]]), np.diag([0.7, 2.0])
    blocks = expm(5 * np.block([[-F, noise], [np.zeros((2, 2)), F.T]]))
    A = blocks[2:, 2:].T
    Q = A @ blocks[:2, 2:]
    found = leap(np.array(Motion(damping, 2.0, 1.0, 0.7)), 5)
    assert found == pytest.approx((A[0, 1], A[1, 1], Q[0, 0], Q[0, 1], Q[1, 1]))


def test_excerpts_span_a_long_log_within_their_budget():
    pieces = excerpts(whole([series_of(np.arange(10_000))]), 1200)
    values = np.concatenate([piece.series.readings[:, 0] for piece in pieces])
    assert (len(set(values)), values[0], values[-1]) == (1200, 0, 9999)


@pytest.mark.parametrize("max_silence", [0, 1000])
def test_the_rivals_send_as_often_when_they_look_at_a_standing_reading_at_its_pace(max_silence):
    rng = np.random.default_rng(0)
    series = series_of(np.repeat(rng.normal(size=20).cumsum(), rng.integers(1, 400, 20)))
    configs = (config_of(tolerance=1, max_silence=max_silence, max_dropout=n) for n in (10, 500))
    every_step, paced = (rivals([plan_series(series, config)]) for config in configs)
    assert paced == every_step and 5 < paced.deadband < paced.dead_reckoning
