"""What a sensor's messages prove about its steps."""

from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fusion_center.reframing import Reframing
from protocol.contract import Contract
from protocol.model import Model, components
from protocol.trigger import Trigger
from protocol.values import Array


class Status(StrEnum):
    MEASURED = "measured"  # an event arrived for this step
    SILENT = "silent"  # a later message, in unbroken sequence, proves the sensor chose not to send
    ASSUMED = "assumed"  # live only: nothing has come, and the heartbeat is not overdue
    UNKNOWN = "unknown"  # no reading, events lost for good, or the heartbeat is overdue


class Evidence(NamedTuple):
    """One sensor's reading or silence at one step.

    At an event `y` is the reading. In silence it is the reference c, and the trigger tells how
    near to it the reading lay. All parts are cut to the components that the step had.
    """

    event: bool
    y: Array
    H: Array
    R: Array
    trigger: Trigger | None  # None for a sensor that sends every reading, and so is never silent


@dataclass(frozen=True, eq=False)
class Witness:
    """One session of a sensor, as its track sees it."""

    contract: Contract
    offset: int = 0  # the track's step at the sensor's step 0
    epoch: float = 0.0  # the time of the track's step 0, by this sensor's clock
    reframing: Reframing | None = None

    def __deepcopy__(self, memo: object) -> "Witness":
        return self


class Keyframe(NamedTuple):
    """An event's step on the track and its numbers. Under SOD `state` is empty."""

    step: int
    reading: Array
    state: Array


class Span(NamedTuple):
    """The track's steps `first` to `last`, about each of which one sensor says the same."""

    status: Status
    first: int
    last: int
    present: int
    keyframe: Keyframe | None  # the latest event; None only where the status is unknown
    witness: Witness

    def evidence(self, steps: int) -> list[Evidence]:
        """One item for each of the first `steps` steps. Not for an unknown span."""
        assert self.keyframe is not None
        contract, reframing = self.witness.contract, self.witness.reframing
        step, reading, state = self.keyframe
        event = self.status is Status.MEASURED
        if event:
            values = reading[None]
        else:
            predicts = contract.predicts
            anchors = predicts.ahead(predicts.anchor(reading, state), self.first - step, steps)
            values = predicts.reference(anchors)
        if reframing is not None:
            values = reframing.positions(values)
        model, trigger = contract.model, contract.trigger
        H, R = model.H, model.R
        if self.present != model.everything:
            rows, H, R = _cut(model, self.present)
            values = values[:, rows]
            trigger = trigger.restricted(self.present) if trigger else None
        return [Evidence(event, y, H, R, trigger) for y in values]


@lru_cache(maxsize=1024)
def _cut(model: Model, present: int) -> tuple[list[int], Array, Array]:
    rows = components(present)
    return rows, model.H[rows], model.R[np.ix_(rows, rows)]
