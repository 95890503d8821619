"""One suite over all the estimators, then what holds for each."""

import math

import numpy as np
import pytest

from fusion_center.estimators import Estimator, choose
from fusion_center.estimators.keyframe.drift import DriftTable
from fusion_center.estimators.sampling import widest_selection
from fusion_center.estimators.sebkf import Sebkf
from hushlink.scores import nees, squared_error
from protocol.errors import InputError
from protocol.kalman import predict, prior, update
from protocol.model import Model, constant_velocity
from tests import bench

PAPER = bench.PAPER
every_estimator = pytest.mark.parametrize("estimator", ["sebkf", "sampling", "keyframe"])


def anees(history, truth):
    return nees(history.mean - truth, history.cov).mean()


@every_estimator
def test_with_every_reading_sent_it_is_the_kalman_filter(estimator):
    readings, belief = bench.target(60)[1], prior(PAPER)
    history = bench.run(bench.contract(alpha=1e-12), readings, estimator)
    for step, y in enumerate(readings):
        belief = update(predict(belief, PAPER), y, PAPER.H, PAPER.R)
        np.testing.assert_allclose(history.mean[step], belief.mean, atol=0.02)
        np.testing.assert_allclose(history.cov[step], belief.cov, atol=1e-9)


@every_estimator
def test_its_uncertainty_is_honest(estimator):
    truth, readings = bench.target(2000, seed=1)
    history = bench.run(bench.contract(alpha=10.0, beta=2.0), readings, estimator)
    assert anees(history, truth) == pytest.approx(1, abs=0.1)


@every_estimator
def test_it_stays_honest_when_readings_and_components_are_missing(estimator):
    truth, readings = bench.target(1500, seed=2)
    readings[np.random.default_rng(0).random(1500) < 0.1] = np.nan
    readings[300:340], readings[600:640, 1] = np.nan, np.nan
    history = bench.run(bench.contract(alpha=10.0, beta=2.0), readings, estimator)
    assert anees(history, truth) == pytest.approx(1, abs=0.12)
    assert ((history.status == "unknown") == np.isnan(readings).all(axis=1)).all()
    assert history.cov[639, 0, 0] < 20 < history.cov[639, 2, 2]


@every_estimator
def test_silence_keeps_it_tight_where_no_reading_lets_it_grow(estimator):
    calm, absent = np.zeros((60, 2)), np.full((60, 2), np.nan)
    absent[0] = 0
    silent, unknown = (bench.run(bench.contract(), r, estimator) for r in (calm, absent))
    assert set(silent.status[1:]) == {"silent"} and set(unknown.status[1:]) == {"unknown"}
    assert silent.cov[-1, 0, 0] < 20 < 1000 < unknown.cov[-1, 0, 0]


@every_estimator
def test_a_singular_q_works(estimator):
    g = np.array([0.5, 1.0])
    model = Model(A=[[1, 1], [0, 1]], Q=np.outer(g, g), H=[[1, 0]], R=[[1]])
    truth, readings = bench.target(1000, model=model)
    history = bench.run(bench.contract(10.0, 2.0, model=model), readings, estimator)
    assert anees(history, truth) == pytest.approx(1, abs=0.15)


@every_estimator
def test_it_does_not_matter_how_messages_are_batched_or_who_looks_on(estimator):
    terms, readings = bench.contract(), bench.target(150)[1]
    readings[70:75] = np.nan
    desk = bench.Desk(estimator)
    desk.send([bench.hello(terms)])
    for message in bench.transmit(terms, readings):
        desk.send([message], now=message.step)
        desk.live(message.step + 3)
    at_once = bench.run(terms, readings, estimator)
    np.testing.assert_allclose(desk.history().mean, at_once.mean, atol=1e-9)
    np.testing.assert_allclose(desk.history().cov, at_once.cov, atol=1e-9)


@every_estimator
def test_skipping_the_steps_that_nobody_wants_ends_at_the_same_estimate(estimator):
    terms, readings = bench.contract(), bench.target(400)[1]
    readings[200:203] = np.nan
    expected, receiver = bench.run(terms, readings, estimator), bench.Desk(estimator).receiver
    receiver.receive(b"p", bench.encode(bench.hello(terms)), 0.0)
    for message in bench.transmit(terms, readings):
        receiver.receive(b"p", bench.encode(message), 0.0)
        while receiver.busy and message.seq % 4 == 0:
            cursor = receiver.advance(0.0, lambda track: False)[0].confirmed
            mean, cov = cursor.estimator.belief
            np.testing.assert_allclose(mean, expected.mean[cursor.step], atol=1e-9)
            np.testing.assert_allclose(cov, expected.cov[cursor.step], atol=1e-9)
    assert cursor.step > 300


@pytest.mark.parametrize("estimator", ["sampling", "keyframe"])
def test_a_tiny_z_ends_in_counted_fallbacks_and_a_sound_estimate(estimator):
    history = bench.run(bench.contract(alpha=1e-10), np.zeros((40, 2)), estimator)
    kalman = bench.run(bench.contract().every_reading(), np.zeros((40, 2)))
    assert history.fallbacks > 0
    np.testing.assert_allclose(history.cov[-1].diagonal(), kalman.cov[-1].diagonal(), rtol=0.1)


def test_at_beta_2_under_sod_the_sampling_estimator_agrees_with_the_sebkf():
    terms, readings = bench.contract(10.0, 2.0, "sod"), bench.target(100, seed=3)[1]
    exact, sampled = (bench.run(terms, readings, name) for name in ("sebkf", "sampling"))
    assert (exact.status == "silent").sum() > 30
    # The mean of N = 1000 particles errs by 1/N in this measure; resampling adds a few times that.
    assert nees(sampled.mean - exact.mean, exact.cov).mean() < 0.006
    ratios = sampled.cov.diagonal(0, 1, 2) / exact.cov.diagonal(0, 1, 2)
    assert ratios.mean() == pytest.approx(1, abs=0.03)


class PlainSebkf(Estimator):
    step = Sebkf.step


@pytest.mark.parametrize("model", [PAPER, constant_velocity(r=1e-14).replace(P0=1e12 * np.eye(4))])
@pytest.mark.parametrize("predictor", ["sod", "sodp"])
def test_the_fused_sebkf_step_equals_predict_then_update(model, predictor):
    terms, readings = bench.contract(predictor=predictor, model=model), bench.target(300)[1]
    readings[100:120, 0], readings[200:210] = np.nan, np.nan
    fused, plain = (bench.run(terms, readings, e) for e in (Sebkf, PlainSebkf))
    np.testing.assert_allclose(fused.mean, plain.mean, atol=1e-5)
    np.testing.assert_allclose(fused.cov.diagonal(0, 1, 2), plain.cov.diagonal(0, 1, 2), rtol=1e-4)
    np.linalg.cholesky(fused.cov)


def test_keyframes_are_honest_and_better_where_the_sebkf_is_overconfident():
    truth, readings = bench.target(15_000)
    terms = bench.contract(alpha=1000.0, max_silence=0)
    keyframe, sebkf = (bench.run(terms, readings, name) for name in ("keyframe", "sebkf"))
    assert anees(keyframe, truth) == pytest.approx(1, abs=0.06)
    assert anees(sebkf, truth) > 1.3
    assert squared_error(keyframe.mean - truth).mean() < squared_error(sebkf.mean - truth).mean()


def test_keyframes_follow_a_jump_that_the_model_cannot_explain_and_say_so():
    readings = np.zeros((80, 2))
    readings[40:, 0] = 100
    history = bench.run(bench.contract(alpha=49.0), readings, "keyframe")
    assert np.abs(history.mean[:, ::2] - readings).max() <= 7
    assert history.fallbacks > 0 and history.cov[40, 0, 0] > 100
    assert bench.run(bench.contract(alpha=0.1), bench.target(3000)[1], "keyframe").fallbacks == 0


def test_the_drift_table_predicts_the_papers_event_rate():
    table = DriftTable(PAPER, bench.contract(alpha=10.0, beta=2.0).trigger)
    table.grow(1000)
    assert table.converged
    assert 1 / sum(table.survival) == pytest.approx(0.22888, rel=0.02)


def test_a_parked_car_keeps_the_last_row_of_the_table():
    history = bench.run(bench.contract(max_silence=0), np.zeros((3000, 2)), "keyframe")
    np.testing.assert_allclose(history.cov[-1], history.cov[500])


def test_the_widest_of_the_selections_is_kept():
    rng = np.random.default_rng(0)
    pool = rng.normal(size=(200, 2))
    picks = [widest_selection(pool.T, 100, rng, reselections=5).T for _ in range(100)]
    assert all(len(np.unique(pick, axis=0)) == 100 for pick in picks)
    assert np.mean([pick.var(axis=0).sum() for pick in picks]) > 1.05 * pool.var(axis=0).sum()


@pytest.mark.parametrize(
    ("sensors", "chosen"),
    [
        ([(2.0, "sodp"), (math.inf, "sodp")], "keyframe"),
        ([(2.0, "sodp"), (2.0, "sod")], "sebkf"),
        ([(5.0, "sodp"), (2.0, "sod")], "sampling"),
    ],
)
def test_auto_chooses_by_all_the_sensors_of_a_track(sensors, chosen):
    assert choose("auto", [bench.contract(9.0, *sensor) for sensor in sensors]).name == chosen


def test_keyframes_under_sod_are_refused_with_the_reason():
    with pytest.raises(InputError, match="only SODP events carry"):
        choose("keyframe", [bench.contract(predictor="sod")])
