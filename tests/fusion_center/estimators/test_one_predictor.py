"""Every part of the center takes the course between two events from the contract's predictor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fusion_center.estimators import choose
from fusion_center.estimators.evidence import Keyframe, Span, Status, Witness
from fusion_center.estimators.keyframe import Keyframes
from hushlink.scores import squared_error
from protocol import contract as contracts
from protocol.encoding import codec
from protocol.errors import InputError
from protocol.holding import Holding
from protocol.kalman import prior
from protocol.one_way import OneWay
from protocol.predictor import Predictor, SendOnDelta, SendOnDeltaWithPrediction, predictor_for
from tests import bench

PLAIN = bench.contract()
STATE = np.array([1.0, 0.5, 2.0, -0.5])


class Damped(SendOnDeltaWithPrediction):
    """A third predictor, which lets the velocity die away."""

    ahead = Predictor.ahead

    def advance(self, anchor):
        return super().advance(anchor) * [1, 0.5, 1, 0.5]


@pytest.mark.parametrize("kind", [SendOnDelta, SendOnDeltaWithPrediction, Damped])
@pytest.mark.parametrize("first", [0, 1, 120, 300])
def test_many_steps_at_once_equal_single_steps(kind, first):
    predictor = kind(bench.PAPER)
    anchors = [predictor.anchor(STATE[::2], STATE)]
    for _ in range(first + 19):
        anchors.append(predictor.advance(anchors[-1]))
    assert_allclose(predictor.ahead(anchors[0], first, 20), anchors[first:], atol=1e-9)


@pytest.mark.parametrize("status", [Status.SILENT, Status.ASSUMED])
@pytest.mark.parametrize(
    "terms",
    [PLAIN, PLAIN.held(Holding(max_delay=5)), PLAIN.sent_one_way(Holding(max_delay=5), OneWay())],
    ids=["plain", "held", "one way"],
)
def test_the_keyframe_estimate_reads_as_the_sensors_reference(terms, status):
    model, predictor = terms.model, terms.predicts
    event = Span(Status.MEASURED, 0, 0, 3, Keyframe(0, STATE[::2], STATE), Witness(terms))
    estimator = Keyframes(model, prior(model), None)
    estimator.run([event], 1)
    means = estimator.run([event._replace(status=status, first=1, last=12)], 12).mean
    anchor = STATE
    for mean in means:
        anchor = predictor.advance(anchor)
        assert_allclose(model.H @ mean, predictor.reference(anchor))


def test_the_default_estimator_steps_aside_for_a_predictor_that_it_cannot_serve(monkeypatch):
    monkeypatch.setattr(contracts, "predictor_for", lambda _, model: Damped(model))
    terms, (truth, readings) = bench.contract(alpha=31.0, beta=2.0), bench.target(400)
    try:
        history = bench.run(terms, readings)
    finally:
        codec._contract.cache_clear()
    assert history.estimator == "sebkf"
    assert squared_error(history.mean - truth).mean() < 20
    with pytest.raises(InputError, match="--predictor sodp"):
        choose("keyframe", [terms])


def test_a_predictor_that_lacks_a_method_is_told_which():
    class Partial(Predictor):
        def anchor(self, reading, state):
            return state

    with pytest.raises(InputError, match=r"'Partial' must define advance and reference$"):
        predictor_for(Partial, bench.PAPER)
