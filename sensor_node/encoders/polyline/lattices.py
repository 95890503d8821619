"""What each reading of a column allows, as a region on the lattice of that column's line."""

import numpy as np

from protocol.contract import Contract
from protocol.encoding.polylines import LARGEST_STRETCH
from protocol.geo.frame import Frame, metres_per_degree
from protocol.geo.globe import UNITS
from protocol.polyline import SUBCELLS, UNSTRETCHED, Line
from protocol.values import Array

# A region is this much smaller than the tolerance, and smaller again by this share of the reading,
# so that no rounding at either end of the link can take an estimate beyond the tolerance.
_MARGIN, _ROUNDING = 1e-6, 1e-15
_LARGEST_SCALE = 1.02  # of the sensor's map, up to which errors are kept in tolerance on it too


class Lattice:
    """For one polyline. `unit` is the size of the lattice's spacing, in the column's numbers."""

    stretch = UNSTRETCHED
    aspect = 1.0

    def __init__(self, contract: Contract, line: Line) -> None:
        assert contract.packing is not None
        self._line, row = line, line.readings[0]
        self._column = contract.columns.by_component[row] if contract.columns else None
        self._cells = contract.packing.quanta[[contract.model.reads[r] for r in line.readings]]
        self._units = self._cells * line.spacing / SUBCELLS
        self.unit = float(self._units[-1])
        self.aspect = float(self._units[0]) / self.unit

    def regions(self, readings: Array, floor: float) -> tuple[Array, Array]:
        """Centres (k, d) and radii (k,) for the column's readings (k, d), none below `floor`."""
        tolerance = self._line.tolerance
        margin = _MARGIN * tolerance + _ROUNDING * np.abs(readings).max(axis=1)
        if len(self._line.readings) == 2 or self._line.kind == "steps":
            return readings / self._units, (tolerance - margin) / self.unit
        low, high = readings[:, 0] - tolerance, readings[:, 0] + tolerance
        if self._column is not None:
            low, high = self._column.allowed(readings[:, 0])
        low, high = np.maximum(low + margin, floor - margin), high - margin
        return (low + high)[:, None] / (2 * self.unit), (high - low) / (2 * self.unit)

    def common_region(self, rows: Array, floor: float) -> tuple[Array, float]:
        """A region within those of all rows (j, d) of one step. Its radius is negative if empty."""
        centres, radii = self.regions(rows[~np.isnan(rows).any(axis=1)], floor)
        scale = np.array([self.aspect, 1.0])[: rows.shape[1]]
        reach = radii[:, None] / scale
        centre = ((centres - reach).max(axis=0) + (centres + reach).min(axis=0)) / 2
        return centre, float((radii - np.linalg.norm((centres - centre) * scale, axis=1)).min())


class GlobeLattice(Lattice):
    """For a position on a one-way link, whose segments are straight in latitude and longitude.

    `first` is the polyline's first reading. Readings are on the map of `frame`.
    """

    def __init__(self, contract: Contract, line: Line, frame: Frame, first: Array) -> None:
        super().__init__(contract, line)
        assert contract.globe is not None
        self._frame, globe = frame, contract.globe
        latitude = float(frame.to_degrees(first[0], first[1])[0])
        secant = globe.secant(round(latitude * UNITS / globe.cell))
        self.stretch = min(secant * UNSTRETCHED // 256, LARGEST_STRETCH)
        self._degrees = np.array(line.spacings(self.stretch)) * globe.cell / (SUBCELLS * UNITS)
        east, north = self._metres(np.array([latitude]))[0]
        self.aspect = east / north

    def regions(self, readings: Array, floor: float) -> tuple[Array, Array]:
        latitude, longitude = self._frame.to_degrees(readings[:, 0], readings[:, 1])
        # The lattice's aspect changes with the latitude, so take the disc that fits on both axes.
        unit = (self._metres(latitude) / [self.aspect, 1.0]).max(axis=1)
        scale = np.minimum(1 + np.square(readings).sum(axis=1) / 12.6e6**2, _LARGEST_SCALE)
        radii = self._line.tolerance * (1 - 100 * _MARGIN) / (unit * scale)
        return np.column_stack([longitude, latitude]) / self._degrees, radii

    def _metres(self, latitude: Array) -> Array:
        """The most (k, 2) that a unit east and one north measure within a tolerance of there."""
        reach = self._line.tolerance / 110_000  # degrees
        east = metres_per_degree(np.maximum(np.abs(latitude) - reach, 0.0))[0]
        north = metres_per_degree(np.minimum(np.abs(latitude) + reach, 90.0))[1]
        metres: Array = np.column_stack([east, north]) * self._degrees
        return metres


def lattice_for(contract: Contract, line: Line, frame: Frame | None, first: Array) -> Lattice:
    """`first` is the first reading of the line's column that the polyline covers."""
    if frame is not None and contract.globe is not None and len(line.readings) == 2:
        return GlobeLattice(contract, line, frame, first)
    return Lattice(contract, line)
