"""The tables that equal sensors share: right, and safe from threads."""

import contextlib
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, solve_discrete_are

from fusion_center.estimators.keyframe import drift
from protocol import gains
from protocol.model import Model
from tests import bench


def test_threads_that_grow_one_drift_table_get_the_rows_that_one_thread_would(monkeypatch):
    trigger = bench.contract(alpha=3000.0).trigger
    alone, shared = (drift.DriftTable(bench.PAPER, trigger, 200) for _ in range(2))
    wanted, build, meeting = alone.covs(0, 20), drift.silent_step, threading.Barrier(2)

    def with_any_other_builder(*arguments):
        with contextlib.suppress(threading.BrokenBarrierError):
            meeting.wait(0.2)
        return build(*arguments)

    monkeypatch.setattr(drift, "silent_step", with_any_other_builder)
    with ThreadPoolExecutor(2) as threads:
        for covs in threads.map(lambda _: shared.covs(0, 20), range(2)):
            assert_array_equal(covs, wanted)
    assert shared.survival == alone.survival


def test_a_level_that_grows_without_noise_settles_at_the_closed_form():
    model = Model.of(A=[[1.05]], Q=[[0]], H=[[1]], R=[[2]])
    assert gains.settled(model).cov[0, 0] == pytest.approx(2 * (1 - 1 / 1.05**2))


@pytest.mark.parametrize(
    ("A", "Q", "H"),
    [
        ([[1.05, 1], [0, 1.2]], np.zeros((2, 2)), [[1, 0]]),
        ([[0, -1.1], [1.1, 0]], np.zeros((2, 2)), [[1, 0]]),
        (np.diag([3.0, 0.5, 1.0]), np.diag([0, 0, 1e-4]), [[1, 1, 1]]),
        (block_diag(1.001, [[1, 1], [0, 1]]), np.diag([0, 1, 1]), np.eye(2, 3)),
    ],
)
def test_the_settled_gain_is_the_stabilising_solution_of_the_riccati_equation(A, Q, H):
    model = Model.of(A=A, Q=Q, H=H, R=np.eye(len(H)))
    P = solve_discrete_are(model.A.T, model.H.T, model.Q, model.R)
    K = P @ model.H.T @ np.linalg.inv(model.H @ P @ model.H.T + model.R)
    assert_allclose(gains.settled(model).K, K, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("beta", [4.0, math.inf])
def test_a_table_that_drops_its_particles_gets_the_rows_of_one_that_keeps_them(beta):
    trigger = bench.contract(alpha=30_000.0, beta=beta).trigger
    frugal, kept = (
        drift.DriftTable(bench.PAPER, trigger),
        drift.DriftTable(bench.PAPER, trigger, 10_000),
    )
    for rows in (5, 33, 129, 131):
        frugal.grow(rows)
    assert_allclose(frugal.covs(0, 131), kept.covs(0, 131), rtol=1e-9)
    assert frugal.survival == pytest.approx(kept.survival)


@pytest.mark.parametrize("hard", [False, True])
def test_resampling_copies_each_particle_as_often_as_its_weight_says(hard):
    rng = np.random.default_rng(0)
    weights = rng.random(500).round() if hard else rng.random(500) ** 3
    ends = np.floor(np.cumsum(weights / weights.sum()) * 500 + 0.3)
    copies = np.bincount(drift._resampled(weights, 0.3, hard=hard), minlength=500)
    assert_array_equal(copies, np.diff(ends, prepend=0))


def test_where_no_particle_fires_a_light_tables_first_rows_are_exact():
    model, stage = bench.PAPER, gains.settled(bench.PAPER)
    table, D = (
        drift.DriftTable(model, bench.contract(alpha=1e9).trigger, light=True),
        np.zeros((4, 4)),
    )
    for row in table.covs(1, 20):
        D = model.A @ D @ model.A.T + stage.K @ stage.S @ stage.K.T
        assert_allclose(row, D, atol=1e-9)


def test_a_light_table_gives_the_deviations_of_simulated_silences():
    model, stage, trigger = bench.PAPER, gains.settled(bench.PAPER), bench.contract().trigger
    rng, d = np.random.default_rng(5), np.zeros((50_000, 4))
    for row in drift.DriftTable(model, trigger, light=True).covs(1, 15):
        innovations = rng.multivariate_normal(np.zeros(2), stage.S, len(d))
        silent = np.square(d @ (model.H @ model.A).T + innovations).sum(axis=1) <= 20
        d = (d @ model.A.T + innovations @ stage.K.T)[silent]
        wanted = np.sqrt(stage.cov.diagonal() + np.square(d).mean(axis=0))
        assert_allclose(np.sqrt((stage.cov + row).diagonal()), wanted, rtol=0.04)


def test_a_light_table_gets_the_same_rows_however_it_grows():
    trigger = bench.contract(alpha=30_000.0).trigger
    by_parts, at_once = (drift.DriftTable(bench.PAPER, trigger, light=True) for _ in range(2))
    for rows in (5, 33, 129, 131):
        by_parts.grow(rows)
    assert_array_equal(by_parts.covs(0, 131), at_once.covs(0, 131))
