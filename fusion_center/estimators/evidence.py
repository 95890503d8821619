"""What a sensor's messages prove about its steps."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from fusion_center.estimators.drawing import Drawing
from fusion_center.estimators.reframing import Reframing
from protocol.contract import Contract
from protocol.filters import Rows, rows_of
from protocol.geo.frame import Frame
from protocol.model import components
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
    near to it the reading lay. All parts are cut to the components that the step had. Under a
    nonlinear model `H` is the function h, which `update` takes in place of the matrix.
    """

    event: bool
    y: Array
    H: Rows
    R: Array
    trigger: Trigger | None  # None for a sensor that sends every reading, and so is never silent


@dataclass(frozen=True, eq=False)
class Witness:
    """One session of a sensor as an estimator sees it: its contract, and its place on the track."""

    contract: Contract
    offset: int = 0  # the track's step at the sensor's step 0
    epoch: float = 0.0  # the time of the track's step 0, by this sensor's clock
    reframing: Reframing | None = None
    midway: bool = False  # taken up from the end of a recording, not from its first message
    frame: Frame | None = None  # the map that its numbers are on, if they come on a `Globe`
    light: bool = True  # whether its `DriftTable` may use the quicker, noisier simulation

    def cut(self, present: int) -> tuple[Rows, Array, Trigger | None]:
        """H, R and the trigger, for the `present` components."""
        trigger = self.contract.trigger
        return *rows_of(self.contract.model, present), trigger and trigger.restricted(present)

    def cut_linear(self, present: int) -> tuple[Array, Array, Trigger | None]:
        """`cut`, where the model is known to be linear."""
        model = self.contract.model
        if present == model.everything:
            return model.H, model.R, self.contract.trigger
        H, R, trigger = self.cut(present)
        assert isinstance(H, np.ndarray)
        return H, R, trigger

    def course(self, keyframe: "Keyframe", means: Array) -> Array:
        """States (k, n) predicted from a keyframe, corrected for the curve of the globe.

        Only a sensor that sends positions on a `Globe` predicts along the ground, not on the map.
        """
        if self.frame is None:
            return means
        position, bent = [0, self.contract.model.north], means.copy()
        bent[:, position] = self.frame.bent(keyframe.reading[:2], means[:, position])
        return bent

    def __deepcopy__(self, memo: object) -> "Witness":
        return self


class Keyframe(NamedTuple):
    """An event as the center keeps it: its step on the track, the reading, the sensor's estimate.

    Under SOD `state` is empty. An event in a packet has no reading, and H `state` stands in for it.
    """

    step: int
    reading: Array
    state: Array


class Span(NamedTuple):
    """The track's steps `first` to `last`, about each of which one sensor says the same."""

    status: Status
    first: int
    last: int
    present: int  # a bit for each component that was read
    keyframe: Keyframe | None  # the latest event; None only where the status is unknown
    witness: Witness
    previous: Keyframe | None = None  # at an event, the one before it, unless that is lost
    loss: float = 0.0  # of assumed steps: the chance that a packet does not arrive
    drawing: Drawing | None = None  # polylines give these steps; `keyframe` is the event after them

    def values(self, steps: int) -> Array:
        """The reading, or the references of the first `steps` steps. Not for an unknown span."""
        assert self.keyframe is not None
        contract, reframing = self.witness.contract, self.witness.reframing
        step, reading, state = self.keyframe
        if self.first == step:
            values = reading[None]
        elif self.drawing is not None:
            values = reading + self.drawing.course(self.first - step, steps).offsets
        else:
            predicts = contract.predicts
            anchors = predicts.ahead(predicts.anchor(reading, state), self.first - step, steps)
            values = predicts.reference(anchors)
        if reframing is not None:
            values = reframing.positions(values)
        whole = self.present == contract.model.everything
        return values if whole else values[:, components(self.present)]

    def evidence(self, steps: int) -> list[Evidence]:
        event, parts = self.status is Status.MEASURED, self.witness.cut(self.present)
        return [Evidence(event, y, *parts) for y in self.values(steps)]
