"""Studies of nonlinear models, and of a user's own predictor."""

from dataclasses import replace

import pytest

import hushlink
from fusion_center.estimators.keyframe import Keyframes
from fusion_center.estimators.sebkf import Sebkf
from protocol.kalman import prior
from tests.hushlink.studies.test_same_as_live import assert_same_beliefs, case_of
from tests.nonlinear import ACROSS, TURN, disguised
from tests.test_nonlinear_link import Damped


@pytest.mark.parametrize("trigger", [{"alpha": 10, "beta": 2}, {"tolerance": 3}], ids=str)
@pytest.mark.slow
def test_linear_functions_give_the_linear_studys_figures(trigger):
    every = ["sebkf", "sampling", "keyframe", "kf", "intermittent", "periodic"]
    options = {"estimator": every, "particles": 50, "runs": 3, "steps": 40, "workers": 1}
    ours, linear = (hushlink.study(model=m, **trigger, **options) for m in (disguised(), None))
    for a, b in zip(ours, linear, strict=True):
        assert (a.event_rate, a.mse) == pytest.approx((b.event_rate, b.mse), rel=1e-8)
        # The keyframes' covariance comes from other particles.
        assert a.anees == pytest.approx(b.anees, rel=0.03 if a.estimator == "keyframe" else 1e-8)


@pytest.mark.parametrize("live", [Sebkf, Keyframes])
def test_a_batched_estimator_equals_the_live_one(live):
    model = ACROSS.replace(period=0.3)
    case = replace(case_of(model, alpha=30.0, sensors=2, runs=2), steps=25)
    assert_same_beliefs(case, live.name, lambda run: live(model, prior(model), None))


@pytest.mark.slow
@pytest.mark.parametrize("model", [TURN, ACROSS], ids=["ahead", "across 180°"])
def test_on_the_turn_events_beat_periodic_sending_with_an_honest_band(model):
    config = hushlink.Config(model=model, trigger={"Z": 9 * model.R})
    ours, periodic = hushlink.study(
        config, estimator=["keyframe", "periodic"], runs=200, steps=300, workers=1
    )
    assert 0.12 < ours.event_rate < 0.16
    assert (ours.mse / periodic.mse) ** 0.5 <= 0.93
    assert 0.85 <= ours.anees <= 1.2


def test_a_linear_model_can_be_tried_on_a_nonlinear_truth():
    options = {"runs": 4, "steps": 30, "workers": 1}
    bent = disguised().replace(h=lambda x: x[..., ::2] + 0.05 * x[..., 1::2] ** 2)
    (wrong,), (right,) = (hushlink.study(truth=truth, **options) for truth in (bent, disguised()))
    assert right.mse == pytest.approx(hushlink.study(**options)[0].mse) != wrong.mse


def test_an_own_predictor_gets_an_estimator_that_can_serve_it():
    options = {"beta": 2, "alpha": 10, "runs": 60, "steps": 100, "workers": 1}
    (own,), (usual,) = (hushlink.study(predictor=p, **options) for p in (Damped, "sodp"))
    assert (own.predictor, own.estimator) == ("Damped", "sebkf")
    assert own.anees == pytest.approx(1, abs=0.1) and own.event_rate > usual.event_rate
    with pytest.raises(hushlink.InputError, match="a reference that follows the model"):
        hushlink.study(predictor=Damped, estimator="keyframe", **options)
