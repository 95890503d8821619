"""`hushlink.score`, against figures worked out by hand."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hushlink

MEAN, COV = np.array([[1.0, 10.0], [3.0, 20.0]]), np.diag([4.0, 1.0])
TRUTH = np.array([[0.0, 10.0], [0.0, 22.0]])
ESTIMATES = [
    hushlink.Estimate("t", i, float(i), hushlink.Status.SILENT, ("a", "b"), mean, COV)
    for i, mean in enumerate(MEAN)
]


@pytest.mark.parametrize("estimates", [ESTIMATES, iter(ESTIMATES), hushlink.Gaussian(MEAN, COV)])
def test_the_mse_sums_over_the_states_and_the_anees_averages(estimates):
    found = hushlink.score(estimates, TRUTH)
    assert (found.mse, found.anees, found.steps) == ((1 + 9 + 4) / 2, (0.25 + 2.25 + 4) / 4, 2)


@pytest.mark.parametrize(
    ("truth", "states"),
    [
        ({"a": [0, 0]}, None),
        (pd.DataFrame({"time": [5, 6], "a": [0, 0]}), ["a"]),
        ([0, 0], ["a"]),
        ([[0], [0]], [0]),
    ],
)
def test_some_states_can_be_scored_alone(truth, states):
    assert hushlink.score(ESTIMATES, truth, states=states) == (5, 1.25, 2, ("a",))


def test_bare_means_have_no_anees_and_rows_without_truth_are_left_out():
    found = hushlink.score(MEAN, [[np.nan, 10], [0, 24]])
    assert (found.rmse, found.steps) == (5, 1) and math.isnan(found.anees)


def test_an_angles_error_is_taken_the_short_way_round():
    headings = [replace(estimate, angles=(0,)) for estimate in ESTIMATES]
    assert hushlink.score(headings, {"a": [359, 1]}).mse == 4


@pytest.mark.parametrize(
    ("estimates", "truth", "message"),
    [
        (ESTIMATES, TRUTH[:1], "2 estimates, but truth has 1 rows"),
        (ESTIMATES, TRUTH[:, :1], "say in `states` which they are of a, b"),
        (ESTIMATES, {"c": [0, 0]}, "no state 'c': theirs are a, b"),
        (ESTIMATES, {"a": [0, 0], "b": [0]}, "all of one length"),
        (ESTIMATES, TRUTH * np.nan, "no step has both"),
        (ESTIMATES, "truth.csv", "give numbers"),
        ([ESTIMATES[0], replace(ESTIMATES[1], track="u")], TRUTH, "several tracks"),
        (hushlink.Gaussian(MEAN, np.ones(2)), TRUTH, "cov is 2, but must be 2 x 2 x 2"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_cause(estimates, truth, message):
    with pytest.raises(hushlink.InputError, match=message):
        hushlink.score(estimates, truth)
