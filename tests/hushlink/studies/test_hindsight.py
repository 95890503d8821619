"""`study(smooth=True)`."""

import math
from dataclasses import replace

import numpy as np
import pytest

import hushlink
from hushlink.scores import nees, squared_error
from hushlink.studies.case import Case, Task
from hushlink.studies.report import as_rows
from hushlink.studies.scoring import score
from hushlink.studies.sensors import simulate
from hushlink.studies.tally import SMOOTHED_ANEES, SMOOTHED_MSE
from tests import bench
from tests.recorded import history, record


@pytest.mark.parametrize("estimator", ["keyframe", "sebkf"])
def test_a_study_scores_what_the_export_gives(tmp_path, estimator):
    terms = bench.contract(max_silence=0)
    terms = terms.replace(exponents=(-40,) * len(terms.exponents))
    case = Case(terms, terms.model, 1, runs=3, steps=300, seed=1, particles=10, warm_up=20)
    (tally,) = score(Task(case, range(3), range(3), (estimator,)))
    (smoothed,) = score(Task(replace(case, smooth=True), range(3), range(3), (estimator,)))
    steps, squared, normalised = list(simulate(case, range(3))), [], []
    for run in range(3):
        sent = bench.transmit(terms, [step.readings[0, run] for step in steps])
        path = record(tmp_path / f"{run}.db", [bench.hello(terms), *sent])
        _, mean, cov = history(path, smooth=True, estimator=estimator)
        error = mean - [step.truth[run] for step in steps]
        squared.append(squared_error(error)[20:])
        normalised.append(nees(error, cov)[20:])
    assert math.isnan(tally.figure(SMOOTHED_MSE)[0])
    assert smoothed.figure(SMOOTHED_MSE)[0] == pytest.approx(np.mean(squared), rel=1e-4)
    assert smoothed.figure(SMOOTHED_ANEES)[0] == pytest.approx(np.mean(normalised), rel=1e-4)


def test_hindsight_adds_its_figures_and_changes_no_other():
    options = {"estimator": ["auto", "sampling"], "runs": 7, "steps": 30, "particles": 50}
    plain, smoothed = (as_rows(hushlink.study(smooth=s, **options)) for s in (False, True))
    for before, after in zip(plain, smoothed, strict=True):
        added = {key for key in after if after[key] != before[key]}
        assert added == {"smoothed_mse", "smoothed_mse_ci", "smoothed_anees", "smoothed_anees_ci"}
        assert before["smoothed_mse"] is None and after["smoothed_mse"] < after["mse"]


@pytest.mark.slow
def test_the_smoothed_band_is_honest_under_every_trigger():
    for result in hushlink.study(
        alpha=[5, 20, 300], beta=[2, 5, math.inf], runs=60, steps=300, smooth=True, workers=1
    ):
        assert 0.9 < result.smoothed_anees < 1.1, result
        assert result.smoothed_mse < 0.5 * result.mse, result
