"""Studies of a link that loses packets."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

import hushlink
from hushlink.studies.case import Case
from hushlink.studies.loss import LossyLinks
from hushlink.studies.report import report
from tests import bench
from tests.nonlinear import TURN

SMALL = {"runs": 20, "steps": 40, "workers": 1}
EVERY = ["sebkf", "sampling", "keyframe", "kf", "intermittent", "periodic"]


@pytest.mark.parametrize(("burst", "length"), [(None, 1 / 0.7), (4.0, 4.0)])
def test_a_link_loses_the_share_that_was_asked_in_runs_of_that_length(burst, length):
    case = replace(Case(bench.contract(), bench.PAPER, 1, 200, 1, 0, 0), loss=0.3, burst=burst)
    links = LossyLinks(case, range(200), "test")
    lost = ~np.array([links.send(True)[0] for _ in range(400)])
    assert not lost[0].any() and lost.mean() == pytest.approx(0.3, abs=0.01)
    assert lost.sum() / (lost[1:] & ~lost[:-1]).sum() == pytest.approx(length, rel=0.04)


def test_loss_in_a_config_costs_every_estimator_and_leaves_the_sensor_alone(tmp_path):
    (tmp_path / "c.toml").write_text("[sensor]\nloss = 0.5\n")
    options = {"estimator": EVERY, "particles": 40, "runs": 8, "steps": 40, "workers": 1}
    lossless, lossy = hushlink.study(**options), hushlink.study(tmp_path / "c.toml", **options)
    for before, after in zip(lossless, lossy, strict=True):
        assert after.mse > 1.15 * before.mse and after.event_rate == before.event_rate
        assert (after.loss, before.loss) == (0.5, 0.0)
        assert (after.loss_aware_anees is not None) == (after.estimator == "keyframe")


@pytest.mark.parametrize(
    "settings",
    [
        {"beta": 2.0, "alpha": 10},
        {"burst": 3.0},
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param({"max_silence": 4}, marks=pytest.mark.slow),
        pytest.param({"max_delay": 3.0}, marks=pytest.mark.slow),
        pytest.param({"live_tolerance": 12.0}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_band_that_ignores_loss_is_too_narrow_and_one_that_allows_for_it_is_honest(settings):
    (result,) = hushlink.study(loss=0.3, runs=300, steps=200, warm_up=20, workers=1, **settings)
    assert (result.live_anees or result.anees) > 1.3
    assert 0.85 < result.loss_aware_anees < 1.15


@pytest.mark.parametrize(
    "settings",
    [
        {"predictor": "sod", "estimator": ["sebkf", "periodic"]},
        {"shape": hushlink.Shape("box", lambda z: np.abs(z).max(axis=-1) <= 1)},
        {"sensors": 2, "estimator": ["keyframe", "kf", "periodic"], "smooth": True},
        {"model": TURN, "tolerance": [15, 0.86], "estimator": ["keyframe", "sebkf", "kf"]},
    ],
    ids=["sod", "shape", "two sensors", "nonlinear"],
)
@pytest.mark.slow
def test_loss_works_with_other_triggers_and_models(settings):
    lossy, lossless = (hushlink.study(loss=loss, **SMALL, **settings) for loss in (0.4, 0.0))
    assert all(b.mse < a.mse < math.inf for a, b in zip(lossy, lossless, strict=True))


def test_the_table_names_the_loss_and_has_a_row_that_allows_for_it():
    console = Console(width=100)
    with console.capture() as captured:
        console.print(report(hushlink.study(loss=0.2, burst=3, **SMALL)))
    assert "20% of packets lost in runs of 3" in captured.get()
    assert captured.get().count("loss-aware") == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"loss": 1.0}, "`loss` must be less than 1"),
        ({"burst": 3}, "give their share with `loss`"),
        ({"loss": 0.8, "burst": 2}, "give 4 or more"),
        ({"loss": 0.1, "config": hushlink.Config.load(sensor={"repeat": 2})}, "each event once"),
        ({"truth": np.zeros((40, 4))}, "use hushlink.score"),
        ({"model": np.zeros((4, 4))}, "model"),
    ],
)
def test_what_a_study_cannot_simulate_is_refused(settings, message):
    with pytest.raises(hushlink.InputError, match=message):
        hushlink.study(**SMALL, **settings)
