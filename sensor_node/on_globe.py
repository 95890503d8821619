"""The events and the predictions of a sensor whose positions go over a one-way link."""

import numpy as np

from protocol.contract import Contract
from protocol.frame import Frame
from protocol.packing import Cells
from protocol.predictor import SendOnDeltaWithPrediction
from protocol.trigger import Trigger
from protocol.values import Array

LARGEST_SCALE = 1.25  # of the map, which is reached 6,400 km from its origin


class OnGlobe(SendOnDeltaWithPrediction):
    """Rounds and predicts positions for a one-way link, on the map that the readings are on."""

    def __init__(self, contract: Contract, frame: Frame) -> None:
        super().__init__(contract.model)
        assert contract.globe is not None
        self._globe, self._frame = contract.globe, frame
        self.scale = 1.0  # by which to widen the trigger, as the map stretches far out
        self._start = contract.model.H @ contract.model.prior_mean

    def rounded(self, x: Array, y: Array, H: Array, trigger: Trigger) -> tuple[Cells, Array]:
        """The cells of an event within the trigger of the reading y, and their state."""
        stretch = 1 / np.linalg.norm(self._frame.to_ground(x[0], x[self._globe.north])[0])
        self.scale = max(1.0, float(stretch) / LARGEST_SCALE)
        trigger = self.widened(trigger)
        for candidate in (x, self._globe.packing.pulled(x, y, H, trigger)):
            cells = self._globe.cells(candidate, self._frame)
            state = self._globe.state(cells, self._frame)
            if trigger.distance2(y - H @ state) <= 1:
                break
        self._start = super().reference(state)
        return cells, state

    def widened(self, trigger: Trigger) -> Trigger:
        return trigger if self.scale == 1 else trigger.replace(Z=trigger.Z * self.scale**2)

    def reference(self, anchor: Array) -> Array:
        return self._frame.bent(self._start, super().reference(anchor))
