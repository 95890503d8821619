"""Estimates with hindsight: closer than the confirmed ones, as honest, and linear in the steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fusion_center.hindsight import silence as solver
from fusion_center.hindsight import smoother
from hushlink.scores import nees, squared_error
from protocol import gains
from protocol.contract import Contract
from protocol.encoding.messages import Gone
from protocol.holding import Holding
from protocol.model import Model
from protocol.tolerance import Tolerance
from tests import bench
from tests.recorded import history, record

LEVEL = Model(A=[[1]], Q=[[0.05]], H=[[1]], R=[[0.01]])


def both(folder, terms, readings, **options):
    path = record(folder / "r.db", [bench.hello(terms), *bench.transmit(terms, readings)])
    return history(path, **options), history(path, smooth=True, **options)


@pytest.mark.parametrize(
    ("terms", "estimator"),
    [
        (bench.contract(), "auto"),
        (bench.contract(beta=2.0), "auto"),
        (bench.contract(beta=2.0), "sebkf"),
        (bench.contract().held(Holding(live_Z=500 * np.eye(2))), "auto"),
    ],
    ids=["hard", "stochastic", "sebkf", "short events"],
)
def test_hindsight_is_closer_and_honest_on_the_papers_model(tmp_path, terms, estimator):
    truth, readings = bench.target(1500)
    (status, before, _), (same, mean, cov) = both(tmp_path, terms, readings, estimator=estimator)
    assert (status == same).all()
    assert squared_error(mean - truth).mean() < 0.36 * squared_error(before - truth).mean()
    assert 0.9 < nees(mean - truth, cov).mean() < 1.1


def test_the_recursion_equals_one_dense_solution():
    """At β = 2 a silent step is exactly a noisy reading of z = 0, so all is one Gaussian."""
    terms, length = bench.contract(beta=2.0), 6
    model, stage = terms.model, gains.steady(terms.model.matrices)
    A, H, n, m = model.A, model.H, model.n, model.m
    # Each quantity as a matrix over independent unit noises.
    noises = iter(np.split(np.eye(n * (1 + 3 * length)), 1 + 3 * length))

    def noise(cov):
        return np.linalg.cholesky(cov) @ next(noises)[: len(cov)]

    t = noise(stage.cov)
    d, states, seen = 0 * t, [], []
    for step in range(1, length + 1):
        states.append(t)
        t = A @ t + noise(model.Q)
        z = H @ t + noise(model.R)
        d = A @ d + stage.K @ (z - H @ A @ d)
        seen.append(z + noise(terms.trigger.Z) if step < length else np.vstack([d, z]))
    seen, told = np.vstack(seen), np.array([3.0, 1.0, -2.0, -0.5, 4.0, -3.0])
    values = np.concatenate([np.zeros(m * (length - 1)), told])
    steps = [solver.SensorStep(model.everything, stage)] * length
    mean, cov = solver.silence(terms, stage, steps).given(told[:n], told[n:])
    for k, state in enumerate(states):
        gain = state @ seen.T @ np.linalg.inv(seen @ seen.T)
        assert_allclose(mean[k], gain @ values, atol=0.02)
        assert_allclose(cov[k], state @ state.T - gain @ seen @ state.T, atol=0.005)


@pytest.mark.parametrize("length", [20, 300])
def test_a_stretch_without_readings_is_bridged_and_stays_unknown(tmp_path, length):
    """The longer stretch is not held, but made again."""
    readings = np.repeat([[0.0], [np.nan], [3.0]], [50, length, 50], axis=0)
    terms = bench.contract(model=LEVEL, alpha=1.0, max_silence=10)
    (_, _, wide), (status, mean, cov) = both(tmp_path, terms, readings)
    gap = slice(50, 50 + length)
    assert (status[gap] == "unknown").all()
    assert (np.diff(mean[gap, 0]) > 0).all()
    assert mean[50 + length // 2, 0] == pytest.approx(1.5, abs=0.35)
    # A Brownian bridge, on top of what the silence before it left open.
    bridge = 0.05 * length / 4
    assert bridge < cov[gap].max() < bridge + 0.15 < wide[gap].max()


def test_the_band_is_honest_across_dropouts_lost_events_and_restarts(tmp_path):
    terms, (truth, readings) = bench.contract(), bench.target(2400, seed=2)
    for start in range(30, 2400, 60):
        readings[start : start + 15] = np.nan
    first = bench.transmit(terms, readings[:1200])
    moved = terms.replace(model=terms.model.replace(x0=truth[1219] + [1, -1, 1, 1]))
    second = bench.transmit(moved, readings[1220:])
    path = record(
        tmp_path / "r.db",
        [bench.hello(terms), *first[:40], Gone(before=46), *first[46:]],
        [bench.hello(moved, session=1, start=1220.0), *second],
    )
    (status, before, _), (_, mean, cov) = history(path), history(path, smooth=True)
    lacking = status == "unknown"
    assert len(status) == 2400 and 620 < lacking.sum() < 720
    errors = [squared_error(each - truth)[lacking].mean() for each in (mean, before)]
    assert errors[0] < 0.2 * errors[1]
    assert 0.8 < nees(mean - truth, cov)[lacking].mean() < 1.2


@pytest.mark.parametrize("short", [False, True])
def test_a_model_that_is_all_wrong_keeps_within_two_tolerances(tmp_path, short):
    rng = np.random.default_rng(1)
    readings = np.repeat(rng.normal(0, 30, (20, 2)), 25, axis=0) + rng.normal(0, 1, (500, 2))
    terms = Contract.drawn_up(bench.PAPER, Tolerance(Z=16 * np.eye(2)), period=1.0)
    _, (_, mean, cov) = both(tmp_path, terms.held(Holding()) if short else terms, readings)
    assert np.linalg.norm(mean @ bench.PAPER.H.T - readings, axis=1).max() <= 2 * 4.0
    assert np.linalg.eigvalsh(cov).min() > 0


def test_a_jump_is_not_spread_over_the_calm_before_it(tmp_path):
    readings = np.repeat([[0.0], [100.0]], 60, axis=0)
    terms = Contract.drawn_up(LEVEL, Tolerance(Z=np.eye(1)), period=1.0)
    _, (_, mean, _) = both(tmp_path, terms, readings)
    assert np.abs(mean - readings).max() <= 1.0
    assert np.abs(mean[:60]).mean() < 0.3


def test_steps_after_the_last_event_stay_as_they_are(tmp_path):
    terms = bench.contract(model=LEVEL, alpha=1.0, max_silence=0)
    (status, *before), (_, *after) = both(tmp_path, terms, np.repeat([[0.0], [1.5]], 30, axis=0))
    last = np.flatnonzero(status == "measured")[-1]
    assert 0 < last < 59
    for old, new in zip(before, after, strict=True):
        assert (old[last:] == new[last:]).all() and (old[:last] != new[:last]).any()


def test_a_silence_too_long_to_hold_goes_out_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(smoother, "LONGEST", 200)
    terms = bench.contract(model=LEVEL, alpha=1.0, max_silence=0)
    readings = np.repeat([[0.0], [1.2]], [900, 5], axis=0)
    (status, *_), (same, mean, _) = both(tmp_path, terms, readings)
    assert (status == same).all() and np.abs(mean - readings).max() <= 1.0


def test_the_work_for_a_silence_grows_with_its_length_and_no_faster(monkeypatch):
    terms = bench.contract()
    stage, sizes, invert = gains.steady(terms.model.matrices), [], solver.inverse
    monkeypatch.setattr(solver, "inverse", lambda M: sizes.append(len(M)) or invert(M))
    solver.silence(terms, stage, [solver.SensorStep(terms.model.everything, stage)] * 2000)
    assert sizes == [terms.model.m] * 1999


@pytest.mark.parametrize("q", [0.01, 0.2, 1.0])
def test_the_deviation_of_a_level_shrinks_and_stays_honest(tmp_path, q):
    model = Model(A=[[1]], Q=[[q]], H=[[1]], R=[[0.01]])
    truth, readings = bench.target(1200, model=model)
    terms = Contract.drawn_up(model, Tolerance(Z=np.eye(1)), period=1.0)
    (status, _, before), (_, mean, cov) = both(tmp_path, terms, readings)
    silent = status == "silent"
    assert (cov <= before * (1 + 1e-12)).all()
    assert np.median(cov[silent] / before[silent]) < 0.97
    assert 0.7 < nees(mean - truth, cov)[silent].mean() < 1.25
