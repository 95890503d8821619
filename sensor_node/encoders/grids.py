"""Rounds a held event's estimate to whole cells: of the contract's grid, or of the globe's."""

import numpy as np

from protocol.contract import Contract
from protocol.errors import InputError
from protocol.frame import Frame
from protocol.packing import Cells
from protocol.predictor import SendOnDeltaWithPrediction
from protocol.values import Array

LARGEST_SCALE = 1.25  # of the map, which is reached 6,400 km from its origin


class Grid:
    """`predictor` and `trigger` are those that judge the readings after the last event rounded."""

    def __init__(self, contract: Contract) -> None:
        assert contract.packing is not None and contract.trigger is not None
        self.predictor, self.trigger = contract.predicts, contract.trigger
        self._packing = contract.packing

    def rounded(self, x: Array, y: Array, H: Array, present: int) -> tuple[Cells, Array]:
        """The cells near the estimate x that are within the trigger of y, and their state.

        The reading y and the matrix H have only the `present` components.
        """
        state = self._packing.rounded(x, y, H, self.trigger.restricted(present))
        return self._packing.cells(state), state


class GlobeGrid(Grid):
    """For a position on a one-way link, where no hello tells the center of the sensor's map."""

    def __init__(self, contract: Contract, frame: Frame) -> None:
        super().__init__(contract)
        assert contract.globe is not None
        self._globe, self._frame, self._agreed = contract.globe, frame, self.trigger
        self.predictor = self._course = _GroundCourse(contract, frame)

    def rounded(self, x: Array, y: Array, H: Array, present: int) -> tuple[Cells, Array]:
        # Far from its origin the map stretches, so a tolerance on the ground is wider on the map.
        stretch = 1 / np.linalg.norm(self._frame.to_ground(x[0], x[self._globe.north])[0])
        scale, agreed = float(stretch) / LARGEST_SCALE, self._agreed
        self.trigger = agreed if scale <= 1 else agreed.replace(Z=agreed.Z * scale**2)
        trigger = self.trigger.restricted(present)
        for candidate in (x, self._packing.pulled(x, y, H, trigger)):
            cells = self._globe.cells(candidate, self._frame)
            state = self._globe.state(cells, self._frame)
            if trigger.distance2(y - H @ state) <= 1:
                break
        self._course.start_at(state)
        return cells, state


class _GroundCourse(SendOnDeltaWithPrediction):
    """Predicts a course that is straight on the ground, and so an arc on the sensor's map."""

    def __init__(self, contract: Contract, frame: Frame) -> None:
        super().__init__(contract.model)
        self._frame = frame
        self.start_at(contract.model.prior_mean)

    def start_at(self, state: Array) -> None:
        self._start = super().reference(state)

    def reference(self, anchor: Array) -> Array:
        return self._frame.bent(self._start, super().reference(anchor))


def grid_for(contract: Contract, frame: Frame | None) -> Grid:
    """`frame` is the map that a position's readings are on."""
    if contract.one_way is not None and (contract.globe is None) != (frame is None):
        raise InputError("positions need a geographic contract, and other readings a plain one")
    return GlobeGrid(contract, frame) if frame and contract.globe else Grid(contract)
