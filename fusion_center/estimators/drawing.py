"""The polylines that an event carries, as numbers for any of the steps before it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from protocol.contract import Contract
from protocol.geo.frame import Frame
from protocol.geo.globe import UNITS
from protocol.polyline import SUBCELLS, Line, Polyline, Polylines
from protocol.values import Array


class Course(NamedTuple):
    """For k steps and m components, each (k, m).

    `offsets` are the values less the event's. `slopes` are per step, and `lengths` are the steps of
    the segment that they come from. A length of 0 means that the slope is not known.
    """

    offsets: Array
    slopes: Array
    lengths: Array


class _Vertices(NamedTuple):
    """`steps` count from the event. `points` are numbers, or longitude and latitude."""

    steps: Array
    points: Array
    on_globe: bool


class Drawing:
    """`frame` is the map for a position that comes on the globe, and `event` the event's state.

    Steps are worked out only when they are asked for, so a long segment takes no memory.
    """

    def __init__(
        self, contract: Contract, frame: Frame | None, polylines: Polylines, event: Array
    ) -> None:
        self._contract, self._frame, self._polylines = contract, frame, polylines
        self._event = event[list(contract.model.reads)]

    def course(self, first: int, count: int) -> Course:
        """From `first` steps after the event, which is negative. An absent line gives zeros."""
        steps = np.arange(first, first + count, dtype=np.float64)
        course = Course(*np.zeros((3, count, len(self._event))))
        for line, vertices in self._lines:
            last = len(vertices.steps) - 1
            before = np.clip(np.searchsorted(vertices.steps, steps, "right") - 1, 0, last)
            if line.kind != "steps":
                before = np.minimum(before, max(last - 1, 0))
            after = before if line.kind == "steps" else np.minimum(before + 1, last)
            lengths = (vertices.steps[after] - vertices.steps[before])[:, None]
            share = ((steps - vertices.steps[before])[:, None] / np.maximum(lengths, 1)).clip(0, 1)
            start, end = vertices.points[before], vertices.points[after]
            values = start + share * (end - start)
            if vertices.on_globe:
                values, start, end = np.split(self._on_map(np.vstack([values, start, end])), 3)
            own = list(line.readings)
            course.offsets[:, own] = values - self._event[own]
            course.slopes[:, own] = (end - start) / np.maximum(lengths, 1)
            course.lengths[:, own] = lengths
        return course

    @cached_property
    def _lines(self) -> list[tuple[Line, _Vertices]]:
        pairs = zip(self._contract.polyline or (), self._polylines, strict=True)
        return [(line, self._vertices(line, polyline)) for line, polyline in pairs if polyline]

    def _vertices(self, line: Line, polyline: Polyline) -> _Vertices:
        contract, globe = self._contract, self._contract.globe
        assert contract.packing is not None
        cells = np.array(polyline.points, dtype=np.float64) * line.spacings(polyline.stretch)
        sizes = contract.packing.quanta[[contract.model.reads[row] for row in line.readings]]
        steps = -np.array(polyline.backs, dtype=np.float64)
        if globe is None or self._frame is None or len(line.readings) == 1:
            return _Vertices(steps, cells / SUBCELLS * sizes, on_globe=False)
        return _Vertices(steps, cells / SUBCELLS * (globe.cell / UNITS), on_globe=True)

    def _on_map(self, degrees: Array) -> Array:
        assert self._frame is not None
        return np.column_stack(self._frame.to_metres(degrees[:, 1].clip(-90, 90), degrees[:, 0]))
