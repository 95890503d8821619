"""The short cut through a silence and its event gives what the general way does."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fusion_center.estimators import SpanEstimator
from fusion_center.estimators.keyframe import Keyframes
from tests import bench


def troubled(seed):
    """Readings with jumps, missing components, gaps, and a stretch that is wholly predictable."""
    rng, readings = np.random.default_rng(seed), bench.target(1500, seed)[1]
    for step in rng.integers(100, 1500, 5):
        readings[step:] += rng.normal(size=2) * 200
    readings[1100:1400] = readings[1100]
    for step in rng.integers(100, 1000, 4):
        readings[step : step + rng.integers(1, 15), : rng.integers(1, 3)] = np.nan
    return readings


@pytest.mark.parametrize(
    "terms", [bench.contract(max_silence=0), bench.contract(beta=3.0, max_silence=12)]
)
@pytest.mark.parametrize("at_once", [False, True])
def test_the_estimates_are_the_same_without_the_short_cut(terms, at_once, monkeypatch):
    messages = [bench.hello(terms), *bench.transmit(terms, troubled(int(at_once)))]
    quick, taken = Keyframes.run_usual, []

    def counted(*arguments):
        taken.append(quick(*arguments))
        return taken[-1]

    histories = []
    for run_usual in (SpanEstimator.run_usual, counted):
        monkeypatch.setattr(Keyframes, "run_usual", run_usual)
        desk = bench.Desk("keyframe")
        for batch in [messages] if at_once else [[message] for message in messages]:
            desk.send(batch)
        histories.append(desk.history())
    general, usual = histories
    assert 0 < taken.count(None) < len(taken) - 30
    assert general.fallbacks == usual.fallbacks > 0
    assert_array_equal(usual.status, general.status)
    np.testing.assert_allclose(usual.mean, general.mean, rtol=1e-12, atol=1e-9)
    assert_array_equal(usual.cov, general.cov)
