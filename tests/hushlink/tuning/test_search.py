"""The score against its definition, the richer motions against theirs, and what is held out."""

from dataclasses import replace

import numpy as np
import pytest

from hushlink.sending.plan import plan_series
from hushlink.sending.signal_models import Motion, outlook, signal_model
from hushlink.tuning import released
from hushlink.tuning.blocks import Piece, whole
from hushlink.tuning.candidates import DEAD_RECKONING, DEADBAND, families, plain
from hushlink.tuning.filters import estimates
from hushlink.tuning.fitting import fit
from hushlink.tuning.progress import Steps
from hushlink.tuning.replay import Cost
from hushlink.tuning.rivals import rules_of
from hushlink.tuning.score import scores
from hushlink.tuning.search import finalists
from protocol import gains
from tests.hushlink.tuning.logs import config_of, series_of, wandering

HOUR = 3600.0
CYCLIC = Motion(
    0.2, 0.1, 0.5, 0.3, short_q=2.0, short_damping=0.1, cycle_q=0.05, cycle_damping=0.01
)


def rules_for(series, **trigger):
    return rules_of(plan_series(series, config_of(**trigger)))


def rivals_scores(series, **trigger):
    piece = Piece(series, np.zeros_like(series.steps))
    motions = np.transpose([DEADBAND, DEAD_RECKONING])
    return scores([piece], motions, 2, rules_for(series, **trigger))[0]


@pytest.mark.parametrize("lasts", [1, 3, 12, 70])
def test_on_a_ramp_the_score_is_the_count_of_events(lasts):
    deadband, reckoning = rivals_scores(series_of(np.arange(2000)), tolerance=lasts - 0.5)
    assert deadband == pytest.approx(2000 / lasts, rel=0.07)
    assert reckoning < 2


def test_the_score_counts_the_heartbeat():
    found = rivals_scores(series_of(np.zeros(400)), tolerance=1, max_silence=3)
    assert found.tolist() == [99, 99]


def test_the_score_follows_a_velocity_over_missing_steps():
    steps = np.cumsum(np.random.default_rng(0).integers(1, 6, 100))
    deadband, reckoning = rivals_scores(series_of(3.0 * steps, steps), tolerance=1)
    assert (deadband, reckoning) == (99, 1)


def test_a_daily_cycle_returns_after_a_day_and_the_first_state_is_the_reading():
    model = signal_model([CYCLIC], ["T"], HOUR)
    assert model.H.tolist() == [[1] + [0] * 8] and model.states[:3] == ("T", "T_rate", "T_short")
    peak = np.zeros(9)
    peak[[0, 3]] = 25.0, 5.0  # a level of 20, and a first harmonic at its top
    later = [(np.linalg.matrix_power(model.A, hours) @ peak)[0] for hours in (6, 12, 24)]
    assert later == pytest.approx([20, 20 - 5 * np.exp(-0.12), 20 + 5 * np.exp(-0.24)])


@pytest.mark.parametrize("motion", [CYCLIC, CYCLIC._replace(cycle_q=0.0), DEAD_RECKONING])
def test_the_outlook_is_the_models_own_prediction(motion):
    model, n = signal_model([motion], ["T"], HOUR), motion.states
    found = outlook(np.transpose([motion]), n, HOUR, np.array([1.0, 17.0]))[..., 0]
    found[:, 1] *= HOUR
    assert found == pytest.approx(
        np.array([np.linalg.matrix_power(model.A, k)[0] for k in (1, 17)])
    )


def test_the_search_filters_with_the_gain_that_the_sensor_settles_on():
    step = np.array([[0.0], [1.0]])
    _, after = estimates(np.arange(2), step, np.transpose([CYCLIC]), 9, HOUR)
    K = gains.settled(signal_model([CYCLIC], ["T"], HOUR)).K[:, 0]
    assert after.state[:, 0, 0] == pytest.approx(K * [1, HOUR, *[1] * 7], rel=1e-5)


def test_a_folds_search_is_blind_to_the_other_fold():
    readings, folds = wandering(300), np.repeat([0, 1], 150)
    changed = np.concatenate([readings[:150], wandering(150, seed=1, noise=2)])
    found = [
        finalists([Piece(one, folds)], [plain(moving=False)], rules_for(one, tolerance=0.4), int)
        for one in map(series_of, (readings, changed))
    ]
    assert found[0][0] == found[1][0] and found[0][1] != found[1][1]


@pytest.mark.parametrize(
    ("ours", "clear"), [((85, 8500), False), ((79, 7900), True), ((70, 9000), False)]
)
def test_a_lead_counts_only_in_wire_bytes_and_beyond_luck(ours, clear):
    assert Cost(*ours).clearly_below(Cost(100, 10_000)) == clear


def test_on_a_random_walk_the_deadband_is_kept():
    walk = np.random.default_rng(0).normal(size=400).cumsum()
    found = fit([series_of(walk)], config_of(tolerance=3), Steps())
    assert found.motions[0][0].kind == "level"
    assert found.held_out.messages == found.sent.messages == found.rivals.deadband


@pytest.mark.parametrize(
    ("period", "columns", "states"),
    [(HOUR, 1, [2, 3, 9]), (60.0, 1, [2, 3]), (6 * HOUR, 1, [2, 3]), (HOUR, 8, [2, 3])],
)
def test_a_cycle_is_sought_only_where_it_can_be_seen_and_sent(period, columns, states):
    series = replace(series_of(np.zeros(1000)), period=period, names=tuple("abcdefgh"[:columns]))
    assert [family.states for family in families(series, 1000)] == states


@pytest.mark.slow
def test_only_the_column_with_a_daily_cycle_gets_one():
    rng, day = np.random.default_rng(0), 2 * np.pi * np.arange(1500) / 24
    walks = rng.normal(0, 0.1, (1500, 2)).cumsum(axis=0)
    walks[:, 0] += 5 * np.sin(day) + 2 * np.cos(2 * day)
    found = fit([replace(series_of(walks), period=HOUR)], config_of(tolerance=1), Steps())
    assert ["daily cycle" in motion.kind for motion in found.motions[0]] == [True, False]
    assert found.held_out.messages < 0.2 * min(found.rivals)


@pytest.mark.slow
def test_a_level_that_keeps_coming_back_is_modelled_so():
    rng, level = np.random.default_rng(0), np.zeros(4000)
    for step in range(1, 4000):
        jump = rng.choice([-8, 0, 8], p=[0.01, 0.98, 0.01])
        level[step] = 0.9 * level[step - 1] + jump + rng.normal(0, 0.1)
    found = fit([series_of(level)], config_of(tolerance=1), Steps())
    assert "short-lived level" in found.motions[0][0].kind
    assert found.held_out.messages < 0.6 * min(found.rivals)


def test_the_released_search_still_finds_motions():
    series = series_of(np.arange(40))
    found = released.search(whole([series]), rules_for(series, tolerance=2), 2, int)
    assert found.finalists.shape == (4, 1, 2) and found.held_out < 40 / 3
    assert found.limit[:, 0, 0].tolist() == list(DEAD_RECKONING[:4])
