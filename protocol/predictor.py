"""The predictors: how both ends get the reference c that a reading is compared with.

Schmitt and Noack, section III-D. Leading axes are a batch.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from protocol.coasting import coasting
from protocol.model import Model
from protocol.values import Array

PredictorName: TypeAlias = Literal["sod", "sodp"]


class Predictor(ABC):
    """The rule that gives the reference on each step after an event.

    An event sets an *anchor*, which is any vector. Each later step advances it, and the reference
    is read from it. The sensor and the center each run the rule for themselves, so the methods
    must depend on nothing but their arguments and `model`, and must not change their arguments.
    """

    name: ClassVar[str]

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def anchor(self, reading: Array, state: Array) -> Array:
        """From an event's reading (..., m) and the sensor's estimate (..., n) at that event."""

    @abstractmethod
    def advance(self, anchor: Array) -> Array:
        """The anchor one step later."""

    @abstractmethod
    def reference(self, anchor: Array) -> Array:
        """The reading (..., m) that the anchor predicts."""

    def ahead(self, anchor: Array, first: int, count: int) -> Array:
        """The anchor `first`, `first + 1`, ... steps after its event, one to a row."""
        for _ in range(first):
            anchor = self.advance(anchor)
        anchors = [anchor]
        for _ in range(count - 1):
            anchors.append(self.advance(anchors[-1]))
        return np.array(anchors)

    @property
    def follows_model(self) -> bool:
        """Whether the anchor is the sensor's estimate, moved on by the model and nothing else.

        The keyframe estimator's covariance, its hindsight and held events are all derived for that
        case. A subclass may change any method, so it does not inherit the answer.
        """
        return type(self) is SendOnDeltaWithPrediction


class SendOnDelta(Predictor):
    """SOD: c is the last reading sent."""

    name = "sod"

    def __init__(self, model: Model | None = None) -> None:
        """It needs no model."""
        if model is not None:
            super().__init__(model)

    def anchor(self, reading: Array, state: Array) -> Array:
        return reading

    def advance(self, anchor: Array) -> Array:
        return anchor

    def reference(self, anchor: Array) -> Array:
        return anchor

    def ahead(self, anchor: Array, first: int, count: int) -> Array:
        return np.broadcast_to(anchor, (count, len(anchor)))


class SendOnDeltaWithPrediction(Predictor):
    """SODP: c = H A^l x, where x is the sensor's estimate as sent l steps ago."""

    name = "sodp"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._At, self._Ht = model.A.T.copy(), model.H.T.copy()
        self._coasting = coasting(model)

    def anchor(self, reading: Array, state: Array) -> Array:
        return state

    def advance(self, anchor: Array) -> Array:
        advanced: Array = anchor.dot(self._At)
        return advanced

    def reference(self, anchor: Array) -> Array:
        reference: Array = anchor.dot(self._Ht)
        return reference

    def ahead(self, anchor: Array, first: int, count: int) -> Array:
        return self._coasting.means(anchor, first, count)


class Contents(NamedTuple):
    """What an event carries: the reading, the sensor's estimate, or both."""

    reading: bool
    state: bool


def sends_state(name: PredictorName) -> bool:
    """Whether the reference is predicted from the sensor's estimate, so that events carry it."""
    return name == "sodp"


def predictor_for(name: PredictorName, model: Model) -> Predictor:
    return SendOnDeltaWithPrediction(model) if sends_state(name) else SendOnDelta(model)
