"""The follower of one sensor, on spans made by hand."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fusion_center.estimators.evidence import Keyframe, Span, Status, Witness
from fusion_center.estimators.keyframe.drift import drift_table
from fusion_center.estimators.keyframe.follower import Follower
from protocol import gains
from protocol.kalman import predict, prior, update
from tests import bench

WITNESS = Witness(bench.contract())
MODEL = WITNESS.contract.model


def event(step):
    keyframe = Keyframe(step, np.array([1.5, 2.5]), np.array([1.0, 0.5, 2.0, -0.5]))
    return Span(Status.MEASURED, step, step, MODEL.everything, keyframe, WITNESS)


def silence(after, first, last):
    return after._replace(status=Status.SILENT, first=first, last=last)


def follower_after(events):
    follower = Follower(WITNESS.contract)
    for step in range(events):
        follower.run(event(step), 1)
    return follower, event(events - 1)


@pytest.mark.parametrize("events", [1, 3, 12, 100])
def test_a_silence_gives_the_same_estimates_whole_as_step_by_step(events):
    whole, last = follower_after(events)
    single = copy.copy(whole)
    means, covs = whole.run(silence(last, events, events + 19), 20)
    for i, step in enumerate(range(events, events + 20)):
        mean, cov = single.run(silence(last, step, step), 1)
        assert_allclose(means[i], mean[0])
        assert_allclose(covs[i], cov[0])


def test_a_silence_while_the_gain_settles_adds_the_drift_to_the_sensors_covariance():
    follower, last = follower_after(12)
    assert follower.stage.near and not follower.stage.settled
    covs = follower.run(silence(last, 12, 19), 8).cov
    belief, sensors = prior(MODEL), []
    for _ in range(20):
        belief = update(predict(belief, MODEL), np.zeros(2), MODEL.H, MODEL.R)
        sensors.append(belief.cov)
    drifts = drift_table(MODEL, WITNESS.contract.trigger).covs(1, 8)
    assert_allclose(covs, sensors[12:] + drifts, atol=1e-12)
    assert follower.stage is gains.start(MODEL).following(20)[-1]
