"""Finds the polyline with the fewest bits that passes through the region of every reading.

It is a shortest path, with bits as the cost. Each lattice point in a reading's region is a possible
vertex, and is reached by the cheapest segment from an earlier one. An earlier vertex keeps the cone
of slopes that fit all readings since, so testing a segment takes constant time. A bounded number of
vertices stay open, which makes the cost of a reading independent of the polyline's length.

All coordinates are in units of the lattice. A region is an interval, or a disc for a position.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple, Optional

import numpy as np

from protocol.encoding.bits import golomb_length, zigzag
from protocol.encoding.polylines import OFFSET_ORDER
from protocol.polyline import LARGEST_POINT, Line, Point, Polyline
from protocol.values import Array

SIDES = 32  # of the polygon within a disc that bounds a cone; it gives up 0.5% of the radius
RECENT, EARLIER = 40, 40  # open vertices that are kept: the latest, and the cheapest of the others
MOST_POINTS = 32  # that are tried for one reading; only a very fine lattice has more
_CROWDED = 128  # open vertices, at which some are dropped
# Of two polylines with equal bits, the one whose vertices lie nearer to their readings wins.
# A vertex adds at most this to the cost, so all that a packet can hold add less than one bit.
_TIE_BREAK = 2.0**-16


class Vertex(NamedTuple):
    """A vertex, and through `before` all the earlier ones of its polyline."""

    step: int
    point: Point
    before: Optional["Vertex"]

    def backwards(self) -> Iterator["Vertex"]:
        vertex: Vertex | None = self
        while vertex is not None:
            yield vertex
            vertex = vertex.before


class Path(NamedTuple):
    """A polyline's last vertex, and the bits of its segments and of its offset from the event."""

    last: Vertex
    bits: int
    tie_break: float = 0.0

    def polyline(self, step: int, stretch: int) -> Polyline:
        """For an event on this step."""
        vertices = list(self.last.backwards())[::-1]
        backs = tuple(step - vertex.step for vertex in vertices)
        return Polyline(backs, tuple(vertex.point for vertex in vertices), stretch)


class Search(ABC):
    """`first` and `last` are the steps of the first and the last reading so far."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self.first: int | None = None
        self.last: int | None = None

    def extend(self, steps: list[int], centres: Array, radii: Array) -> None:
        """Take further readings, whose regions have these centres (k, d) and radii (k,)."""
        if steps:
            self._extend(steps, centres, radii)
            self.first, self.last = steps[0] if self.first is None else self.first, steps[-1]

    @abstractmethod
    def _extend(self, steps: list[int], centres: Array, radii: Array) -> None: ...

    @abstractmethod
    def _endings(self) -> list[Path]:
        """The polylines that end on the last reading, with the bits of their segments."""

    def cheapest(self, event: Point, ceiling: float = math.inf) -> Path | None:
        """The polyline for an event near this point, or None if none passes all readings.

        Its last vertex is no higher than `ceiling`.
        """
        paths = [
            Path(last, bits + _offset_bits(last.point, event), tie_break)
            for last, bits, tie_break in self._endings()
            if last.point[0] <= ceiling
        ]
        return min(paths, key=lambda path: path[1:], default=None)


def _offset_bits(point: Point, event: Point) -> int:
    pairs = zip(point, event, strict=True)
    return sum(golomb_length(zigzag(own - nearest), OFFSET_ORDER) for own, nearest in pairs)


class ChangeList(Search):
    """For a line of steps: a vertex wherever the nearest lattice point changes."""

    def __init__(self, line: Line) -> None:
        super().__init__(line)
        self._latest: Vertex | None = None
        self._bits = 0
        self._in_range = True

    def _extend(self, steps: list[int], centres: Array, radii: Array) -> None:
        self._in_range &= bool(np.abs(centres).max() < LARGEST_POINT - 1)
        for step, centre in zip(steps, centres[:, 0].tolist(), strict=True):
            latest, point = self._latest, (round(centre),)
            if latest is None or latest.point != point:
                if latest is not None:
                    self._bits += golomb_length(step - latest.step, self._line.gap_order)
                    self._bits += golomb_length(
                        zigzag(point[0] - latest.point[0]), self._line.order
                    )
                self._latest = Vertex(step, point, latest)

    def _endings(self) -> list[Path]:
        latest, gap_order = self._latest, self._line.gap_order
        if latest is None or self.last is None or not self._in_range:
            return []
        if latest.step < self.last:
            bits = self._bits + golomb_length(0, gap_order) + golomb_length(0, self._line.order)
            return [Path(Vertex(self.last, latest.point, latest), bits)]
        if latest.before is None:
            return [Path(latest, 0)]
        known = golomb_length(latest.step - latest.before.step, gap_order)
        return [Path(latest, self._bits - known + golomb_length(0, gap_order))]


@cache
def _neighbours(reach: int, d: int) -> Array:
    """The offsets (c, d) of up to `reach` on each axis, the shortest first."""
    offsets = np.indices([2 * reach + 1] * d, dtype=np.float64).reshape(d, -1).T - reach
    ordered: Array = offsets[np.square(offsets).sum(axis=1).argsort(kind="stable")]
    return ordered


class ShortestPath(Search):
    """`aspect` is the length of a unit on the first axis, in units of the second.

    With `rising`, no segment falls.
    """

    def __init__(self, line: Line, aspect: float = 1.0, *, rising: bool = False) -> None:
        super().__init__(line)
        d = len(line.readings)
        self._scale = np.array([aspect, 1.0])[:d]
        # A region is the points p with normals @ p <= bounds. Opposite normals are half apart.
        angles = np.arange(SIDES) * 2 * np.pi / SIDES
        around = np.column_stack([np.cos(angles), np.sin(angles)])
        self._normals = (around if d == 2 else np.array([[1.0], [-1.0]])) * self._scale
        self._inset = math.cos(math.pi / SIDES) if d == 2 else 1.0
        sides = len(self._normals)
        self._widest_cone = np.array([math.inf, 0.0]) if rising else np.full(sides, math.inf)
        # The open vertices, one to a column. `_rows` names the parts.
        self._table = np.zeros((3 + 2 * d + 2 * sides, _CROWDED + MOST_POINTS))
        self._rows = np.split(self._table, np.cumsum([1, 1, 1, d, d, sides]))
        self._open: list[Vertex] = []
        self._origin = np.zeros(d)  # subtracted from all points, to keep the numbers small
        self._ends: list[Path] = []

    def _extend(self, steps: list[int], centres: Array, radii: Array) -> None:
        if self.first is None:
            self._origin = np.rint(centres[0])
        in_range = np.abs(centres).max(axis=1) + radii / self._scale.min() < LARGEST_POINT - 1
        centres = centres - self._origin
        bounds = centres @ self._normals.T + self._inset * radii[:, None]
        candidates, distances = self._lattice_points(centres, radii)
        inside = (distances <= radii[:, None]) & in_range[:, None]
        ties = _TIE_BREAK * np.square(distances) / (1 + np.square(radii))[:, None]
        for row, step in enumerate(steps):
            own = np.flatnonzero(inside[row])[:MOST_POINTS]
            points, tie_breaks = candidates[row, own], ties[row, own].tolist()
            if self.first is None and not row:
                for point, tie in zip(points, tie_breaks, strict=True):
                    self._ends.append(Path(self._add(step, point, tie, None), 0, tie))
            else:
                self._take(step, points, tie_breaks, bounds[row], final=row == len(steps) - 1)

    def _lattice_points(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        """Points (k, c, d) around each centre, the nearest first, and their distances (k, c)."""
        d = centres.shape[1]
        reach = int(min(radii.max() / self._scale.min() + 0.5, MOST_POINTS ** (1 / d) / 2 + 1))
        points = np.rint(centres)[:, None] + _neighbours(max(reach, 0), d)
        return points, np.sqrt(np.square((points - centres[:, None]) * self._scale).sum(axis=2))

    def _take(
        self, step: int, points: Array, ties: list[float], bounds: Array, *, final: bool
    ) -> None:
        """Open a vertex at each of the points (c, d) that can be reached, and narrow the cones."""
        if len(self._open) >= _CROWDED:
            self._thin_out()
        if final:
            self._ends = []
        if not (n := len(self._open)):
            return
        line = self._line
        at, cost, length, start, difference, level, cone = (rows[:, :n] for rows in self._rows)
        gaps = step - at[0]
        fits = ((points @ self._normals.T)[:, :, None] <= level + cone * gaps).all(axis=1)
        np.minimum(cone, (bounds[:, None] - level) / gaps, out=cone)
        if line.kind == "smooth":
            start = start + np.floor((2 * difference * gaps + length) / (2 * length))
        # A count c takes 2 w - 1 - o bits in the code of order o, where c + 2^o has w bits.
        counts = np.abs(2 * (points[:, :, None] - start) + 0.5) + (2**line.order - 0.5)
        bits = 2 * np.frexp(counts)[1].sum(axis=1) - len(start) * (1 + line.order)
        without_gap = np.where(fits, cost[0] + bits, math.inf)
        totals = without_gap + (2 * np.frexp(gaps + 2**line.gap_order)[1] - 1 - line.gap_order)
        for index, best in enumerate(totals.argmin(axis=1).tolist()):
            if (total := totals.item(index, best)) < math.inf:
                self._add(step, points[index], total + ties[index], best)
        if final:  # a polyline's last segment does not state its steps
            for index, best in enumerate(without_gap.argmin(axis=1).tolist()):
                if (total := without_gap.item(index, best) + ties[index]) < math.inf:
                    vertex = Vertex(step, self._whole(points[index]), self._open[best])
                    self._ends.append(Path(vertex, int(total) + 1 + line.gap_order, total % 1))

    def _add(self, step: int, point: Array, bits: float, before: int | None) -> Vertex:
        at, cost, length, start, difference, level, cone = self._rows
        new = len(self._open)
        at[0, new], cost[0, new], start[:, new] = step, bits, point
        level[:, new], cone[:, new] = self._normals.dot(point), self._widest_cone
        if before is None:
            length[0, new], difference[:, new] = 1, 0
        elif self._line.kind == "smooth":
            length[0, new], difference[:, new] = step - at[0, before], point - start[:, before]
        vertex = Vertex(step, self._whole(point), None if before is None else self._open[before])
        self._open.append(vertex)
        return vertex

    def _whole(self, point: Array) -> Point:
        return tuple(map(int, (point + self._origin).tolist()))

    def _thin_out(self) -> None:
        """Drop the vertices whose cone is empty. Of too many others, keep an even spread."""
        n = len(self._open)
        cost, cone = self._rows[1][0], self._rows[-1][:, :n]
        half = len(cone) // 2
        kept = np.flatnonzero((cone[:half] + cone[half:] >= 0).all(axis=0))
        if len(kept) > RECENT + EARLIER:
            earlier = kept[:-RECENT]
            group = np.arange(len(earlier)) * EARLIER // len(earlier)
            ranked = np.lexsort((-earlier, cost[earlier], group))
            cheapest = earlier[ranked[np.searchsorted(group, np.arange(EARLIER))]]
            kept = np.concatenate([cheapest, kept[-RECENT:]])
        self._table[:, : len(kept)] = self._table[:, kept]
        self._open = [self._open[index] for index in kept.tolist()]

    def _endings(self) -> list[Path]:
        return self._ends
