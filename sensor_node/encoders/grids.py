"""Rounds a held event's estimate to whole cells: of the contract's grid, or of the globe's."""

import numpy as np

from protocol.contract import Contract
from protocol.errors import InputError
from protocol.geo.frame import Frame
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
        self._guarded = contract.columns is not None  # a `Guard` has placed each estimate already

    def rounded(self, x: Array, y: Array, H: Array, present: int) -> tuple[Cells, Array]:
        """The cells near the estimate x that are within the trigger of y, and their state.

        The reading y and the matrix H have only the `present` components.
        """
        if self._guarded:
            cells = self._packing.cells(x)
            return cells, self._packing.state(cells)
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
        self.trigger = agreed
        if scale > 1:
            Z = agreed.Z.copy()
            Z[:2, :2] *= scale**2
            self.trigger = agreed.replace(Z=Z)
        trigger = self.trigger.restricted(present)
        cells, state = self._nearest(x)
        if not self._guarded and trigger.distance2(y - H @ state) > 1:
            cells, state = self._nearest(self._packing.pulled(x, y, H, trigger))
        self._course.start_at(state)
        return cells, state

    def _nearest(self, x: Array) -> tuple[Cells, Array]:
        cells = self._globe.cells(x, self._frame)
        return cells, self._globe.state(cells, self._frame)


class _GroundCourse(SendOnDeltaWithPrediction):
    """Predicts a course that is straight on the ground, and so an arc on the sensor's map."""

    def __init__(self, contract: Contract, frame: Frame) -> None:
        super().__init__(contract.model)
        self._frame = frame
        self.start_at(contract.model.prior_mean)

    def start_at(self, state: Array) -> None:
        self._start = super().reference(state)[:2]

    def reference(self, anchor: Array) -> Array:
        reference = super().reference(anchor)
        reference[..., :2] = self._frame.bent(self._start, reference[..., :2])
        return reference


def grid_for(contract: Contract, frame: Frame | None) -> Grid:
    """`frame` is the map that a position's readings are on."""
    if contract.one_way is not None and (contract.globe is None) != (frame is None):
        raise InputError("positions need a geographic contract, and other readings a plain one")
    return GlobeGrid(contract, frame) if frame and contract.globe else Grid(contract)
