"""The predictors: how both ends get the reference c that a reading is compared with.

Each holds an anchor, set at every event. Leading axes are a batch.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from protocol.coasting import coasting
from protocol.model import Model
from protocol.values import Array

PredictorName: TypeAlias = Literal["sod", "sodp"]


class SendOnDelta:
    """SOD: c is the last reading sent."""

    def anchor(self, reading: Array, state: Array) -> Array:
        return reading

    def advance(self, anchor: Array) -> Array:
        return anchor

    def reference(self, anchor: Array) -> Array:
        return anchor

    def ahead(self, anchor: Array, first: int, count: int) -> Array:
        """The anchor `first`, `first + 1`, ... steps after its event, one to a row."""
        return np.broadcast_to(anchor, (count, len(anchor)))


class SendOnDeltaWithPrediction:
    """SODP: c = H A^l x, where x is the sensor's estimate as sent l steps ago."""

    def __init__(self, model: Model) -> None:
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


Predictor: TypeAlias = SendOnDelta | SendOnDeltaWithPrediction


class Contents(NamedTuple):
    """What an event carries: the reading, the sensor's estimate, or both."""

    reading: bool
    state: bool


def sends_state(name: PredictorName) -> bool:
    """Whether the reference is predicted from the sensor's estimate, so that events carry it."""
    return name == "sodp"


def predictor_for(name: PredictorName, model: Model) -> Predictor:
    return SendOnDeltaWithPrediction(model) if sends_state(name) else SendOnDelta()
