"""The predictors: how both ends get the reference c that a reading is compared with.

Schmitt and Noack, section III-D. Leading axes are a batch.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Annotated, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from protocol.coasting import coasting
from protocol.errors import InputError
from protocol.limits import MAX_NAME
from protocol.model import Model
from protocol.trajectories import Trajectories
from protocol.values import Array

PredictorName: TypeAlias = Literal["sod", "sodp"]


class Predictor(ABC):
    """The rule that gives the reference on each step after an event.

    An event sets an *anchor*, which is any vector. Each later step advances it, and the reference
    is read from it. The sensor and the center each run the rule for themselves, so the methods
    must depend on nothing but their arguments and `model`, and must not change their arguments.

    Subclass it to try a rule of your own. Only `name` travels: give the center the same class.
    """

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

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
        return self._trajectories.ahead(anchor, first, count)

    @cached_property
    def _trajectories(self) -> Trajectories:
        return Trajectories(self.advance)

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
    """SODP: c = H A^l x, or h(f^l(x)), where x is the sensor's estimate as sent l steps ago."""

    name = "sodp"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._coasting = coasting(model)
        if self.follows_model:  # the same without a call in between, as these run on every step
            shortcuts = {"advance": model.move, "reference": model.read}
            vars(self).update(shortcuts, ahead=self._coasting.means)

    def anchor(self, reading: Array, state: Array) -> Array:
        return state

    def advance(self, anchor: Array) -> Array:
        return self.model.move(anchor)

    def reference(self, anchor: Array) -> Array:
        return self.model.read(anchor)

    def ahead(self, anchor: Array, first: int, count: int) -> Array:
        return self._coasting.means(anchor, first, count)


class Contents(NamedTuple):
    """What an event carries: the reading, the sensor's estimate, or both."""

    reading: bool
    state: bool


BUILT_IN: dict[str, type[Predictor]] = {"sod": SendOnDelta, "sodp": SendOnDeltaWithPrediction}

# A built-in name or a user's class. Fresh off the wire, a user's class is only its name.
PredictorChoice: TypeAlias = str | type[Predictor]


def name_of(choice: PredictorChoice) -> str:
    return choice if isinstance(choice, str) else choice.name


def checked_choice(value: object) -> PredictorChoice:
    if isinstance(value, type) and issubclass(value, Predictor):
        if value in BUILT_IN.values():
            return value.name
        if value.name in BUILT_IN:
            raise ValueError(f"is named {value.name!r}, as a built-in one is: rename it")
        checked_choice(value.name)
        return value
    if isinstance(value, str) and 0 < len(value) <= MAX_NAME and value.isprintable():
        return value
    raise ValueError("must be 'sod', 'sodp' or a subclass of Predictor")


AnyPredictor = Annotated[PredictorChoice, PlainValidator(checked_choice), PlainSerializer(name_of)]


def sends_state(choice: PredictorChoice) -> bool:
    """Whether events carry the sensor's estimate. A user's own predictor always gets it."""
    return choice != "sod"


def predictor_for(choice: PredictorChoice, model: Model) -> Predictor:
    if not isinstance(choice, str):
        return _tried(choice, model)
    if choice not in BUILT_IN:
        raise InputError(
            f"the predictor {choice!r} is not known here: pass it as `predictors` in Python"
        )
    return BUILT_IN[choice](model)


def _tried(kind: type[Predictor], model: Model) -> Predictor:
    """A user's predictor, once it has predicted the same for a batch as for each of its rows."""
    if lacking := sorted(kind.__abstractmethods__):
        raise InputError(f"the predictor {kind.name!r} must define {' and '.join(lacking)}")
    states = model.prior_mean + np.sin(np.arange(model.n + model.m + 1.0))[:, None]
    readings = model.read(states)
    demand = (
        f"the predictor {kind.name!r} must take arrays with or without a leading batch axis (index "
        f"them as x[..., i]), and its reference must have {model.m} numbers"
    )
    try:
        own = kind(model)
        batch, *rows = (
            np.asarray(own.reference(own.advance(own.anchor(y.copy(), x.copy()))), dtype=float)
            for y, x in [(readings, states), *zip(readings, states, strict=True)]
        )
        fits = batch.shape == np.shape(rows) == readings.shape
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"{demand}; it raised {error!r}") from error
    if not fits or not np.allclose(batch, rows):
        raise InputError(demand)
    return own
