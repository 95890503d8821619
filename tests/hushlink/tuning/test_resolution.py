"""A tuned model never claims less noise than the readings' resolution."""

import numpy as np
import pytest

import hushlink
from hushlink.tuning import fitting


def drive(steps=300):
    """A smooth track at 60° north, in fixes of five decimals: 1.1 m north, and 0.56 m east."""
    heading = np.random.default_rng(0).normal(0, 0.02, steps).cumsum().cumsum() / 5
    north, east = (15 * np.array([np.cos(heading), np.sin(heading)])).cumsum(axis=1) / 111_400
    return {"lat": np.round(60 + north, 5), "lon": np.round(5 + 2 * east, 5)}


def staircase(steps=300):
    return {"level": np.round(np.random.default_rng(0).normal(0, 0.6, steps).cumsum(), 1)}


@pytest.mark.parametrize(("log", "tolerance", "step"), [(drive(), 10, 1.11), (staircase(), 1, 0.1)])
@pytest.mark.slow
def test_the_noise_is_at_least_that_of_rounding_and_costs_no_message(
    monkeypatch, log, tolerance, step
):
    tuned = hushlink.tune(log, tolerance=tolerance, period=1)
    monkeypatch.setattr(fitting, "with_least_noise", lambda series, motions, config: motions)
    exact = hushlink.tune(log, tolerance=tolerance, period=1)
    assert exact.config.model.R.max() < 0.99 * step**2 / 12 <= tuned.config.model.R.diagonal().min()
    assert tuned.as_dict()["messages"] <= exact.as_dict()["messages"]


@pytest.mark.slow
def test_a_receivers_sent_fixes_claim_no_less_than_its_last_digit(recordings):
    """Its fixes have five decimals of a minute, which is 18.5 mm."""
    result = hushlink.measure(recordings / "car_mountain_view_ublox_excerpt.nmea", tolerance=10)
    sent = [e.std["north"] for e in result.estimates() if e.status == "measured"]
    assert min(sent) > 0.99 * 0.0185 / 12**0.5 and len(sent) <= 87
