"""Seeded studies at the paper's size, against its published points."""

import math

import pytest
from pytest import approx

from hushlink import study
from hushlink.reproduction.experiments import published

pytestmark = pytest.mark.slow

SCORING = {"steps": 199, "warm_up": 49}


def points(table, alphas):
    chosen = [p for p in published(table) if p["alpha"] in alphas]
    return pytest.mark.parametrize("point", chosen, ids=lambda p: f"{p['beta']:g}-{p['alpha']:g}")


def at(point, estimator, **more):
    return study(alpha=point["alpha"], beta=point["beta"], estimator=estimator, workers=1, **more)


def assert_same_rate(ours, point):
    both_errors = math.sqrt(2) * ours.event_rate_ci  # the published rate is as noisy as ours
    assert ours.event_rate == approx(point["event_rate"], rel=0.03, abs=both_errors)


@points("trigger", (0.5, 5, 50, 2000))
def test_the_trigger_matches_the_published_points(point):
    (ours,) = at(point, [], steps=500)
    assert_same_rate(ours, point)
    assert ours.silent_zz == approx(point["silent_zz"], rel=0.05)


@points("estimators", (0.1, 2, 10, 100, 300, 1000, 5000))
def test_the_estimators_match_the_published_points(point):
    sebkf, kf, keyframe = at(point, ["sebkf", "kf", "keyframe"], **SCORING)
    near = point["alpha"] <= 100
    assert_same_rate(sebkf, point)
    assert sebkf.anees == approx(point["sebkf_anees"], **({"abs": 0.04} if near else {"rel": 0.15}))
    assert kf.mse / sebkf.mse == approx(point["kf_relative_mse"], rel=0.07 if near else 0.15)
    assert 0.97 < keyframe.anees < 1.03
    assert keyframe.mse < (0.95 if sebkf.event_rate < 0.3 else 1) * sebkf.mse


@points("estimators", (20000,))
def test_the_lowest_rates_match_once_the_start_is_left_out(point):
    """With all 199 steps scored they do not: docs/paper.md gives the deviations."""
    sebkf, kf, keyframe = at(point, ["sebkf", "kf", "keyframe"], **SCORING)
    assert sebkf.anees == approx(point["sebkf_anees"], rel=0.15)
    assert kf.mse / sebkf.mse == approx(point["kf_relative_mse"], rel=0.15)
    assert 0.97 < keyframe.anees < 1.03
    assert keyframe.mse < sebkf.mse


@pytest.mark.timeout(600)
def test_sampling_is_honest_where_the_sebkf_is_overconfident():
    sebkf, sampling = study(
        alpha=300, beta=1000, estimator=["sebkf", "sampling"], runs=80, particles=5000, **SCORING
    )
    assert sebkf.anees > 1.15
    assert 0.9 < sampling.anees < 1.1


def test_sampling_is_as_honest_as_the_exact_filter_through_long_silences():
    """At β = 2 the SEBKF is exact. With M = 5 the sampling estimator's ANEES is 12% below it."""
    exact, sampling = study(
        alpha=5000, beta=2, estimator=["sebkf", "sampling"], runs=20, workers=1, **SCORING
    )
    assert sampling.anees == approx(exact.anees, rel=0.07)
