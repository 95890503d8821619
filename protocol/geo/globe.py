"""Positions anywhere on Earth as whole numbers, for a link on which no hello states a map.

The cells of an event are those of any state that starts with an east half and a north half. The
first of each half counts longitude or latitude, and the others are true east and north at that
place. The states of other columns follow, on the packing's own grid.
"""

import math
from dataclasses import dataclass

import numpy as np

from protocol.geo.frame import Frame
from protocol.packing import Cells, Packing, wrapped
from protocol.values import Array

UNITS = 10_000_000  # to a degree
QUARTER = 90 * UNITS  # from the equator to a pole
UNIT_METRES = 0.01117  # the most that a unit measures, which it does in latitude at the poles
FINEST = 31  # bits for the latitude, with cells of one unit
_ARC = 1024  # steps from the equator to a pole, in the whole-number cosine


def cell_for(bits: int) -> int:
    """The smallest cell, in units, with which a latitude takes so many bits."""
    return 2 * QUARTER // ((1 << bits) - 2) + 1


@dataclass(frozen=True)
class Globe:
    """A latitude takes `bits`, and a longitude one more."""

    bits: int
    packing: Packing
    north: int  # the first state of the north half

    @property
    def cell(self) -> int:
        return cell_for(self.bits)

    def origin(self, cells: Cells) -> Frame:
        """The map about an event's own position."""
        latitude, longitude = (cells[i] * self.cell / UNITS for i in (self.north, 0))
        return Frame(latitude=min(max(latitude, -90), 90), longitude=(longitude + 180) % 360 - 180)

    def holds(self, cells: Cells) -> bool:
        """Whether some position rounds to these cells."""
        reach = QUARTER + self.cell // 2
        return abs(cells[self.north]) * self.cell <= reach >= abs(cells[0]) * self.cell - QUARTER

    def cells(self, state: Array, frame: Frame) -> Cells:
        """The nearest to a state on the map of `frame`."""
        latitude, longitude = frame.to_degrees(state[0], state[self.north])
        cells = [0] * len(state)
        cells[0] = round(longitude * UNITS / self.cell)
        cells[self.north] = round(latitude * UNITS / self.cell)
        rest = state.copy()
        halves = self._halves(rest)
        halves[:] = self._placed(tuple(cells), frame)[1] @ halves
        halves[:, 0] = 0
        return tuple(map(sum, zip(cells, self.packing.cells(rest), strict=True)))

    def state(self, cells: Cells, frame: Frame) -> Array:
        """What the cells stand for, on the map of `frame`."""
        position, to_ground = self._placed(cells, frame)
        state = self.packing.state(cells)
        halves = self._halves(state)
        halves[:] = np.linalg.solve(to_ground, halves)
        halves[:, 0] = position
        return state

    def _halves(self, state: Array) -> Array:
        """A view of the position's states, with the east half above the north half."""
        return state[: 2 * self.north].reshape(2, -1)

    def _placed(self, cells: Cells, frame: Frame) -> tuple[Array, Array]:
        """An event's position on a map, and the matrix from that map to the ground there."""
        origin = self.origin(cells)
        position = np.array(frame.to_metres(origin.latitude, origin.longitude))
        return position, frame.towards(origin)

    def predicted(self, cells: Cells, steps: int) -> Cells:
        """The packing's prediction, but a cell of longitude narrows towards the poles."""
        moved = self.packing.predicted(cells, steps)
        eastward = wrapped((moved[0] - cells[0]) * self.secant(cells[self.north]) + 128) >> 8
        return (wrapped(cells[0] + eastward), *moved[1:])

    def secant(self, latitude: int) -> int:
        """256 / cos(latitude), for a latitude in cells, by Bhaskara's approximation."""
        u = min(abs(latitude) * self.cell * _ARC // QUARTER, _ARC - 1)
        return 64 * (4 * _ARC**2 + u * u) // (_ARC**2 - u * u)


def bits_for(metres: float) -> int:
    """The fewest with which a cell measures at most so much, as far as `FINEST` allows."""
    bits = max(math.floor(math.log2(2 * QUARTER * UNIT_METRES / metres)), 4)
    while bits < FINEST and cell_for(bits) * UNIT_METRES > metres:
        bits += 1
    return min(bits, FINEST)
