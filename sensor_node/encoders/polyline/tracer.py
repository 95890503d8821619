"""Follows the readings since the last entry, and offers each new event their polylines."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from protocol.contract import Contract
from protocol.encoding.bits import golomb_length, zigzag
from protocol.encoding.messages import Dropouts, Reason
from protocol.encoding.packets import Entry
from protocol.encoding.polylines import event_point, extent, usual_stretch
from protocol.geo.frame import Frame
from protocol.limits import MAX_JUMP
from protocol.packing import Cells
from protocol.polyline import Line
from protocol.values import Array
from sensor_node.encoders.polyline.lattices import Lattice, lattice_for
from sensor_node.encoders.polyline.search import ChangeList, Path, Search, ShortestPath

BATCH = 128  # readings that wait, at most, to go through the search together
MOST_DROPOUTS = 256  # runs that one event takes over, as it is measured anew at each further event


class _Reading(NamedTuple):
    step: int
    values: list[float]
    offsets: Array | None


class Traced(NamedTuple):
    """One line's polyline. `bits` is all that it takes."""

    path: Path
    stretch: int
    bits: int


class Draft(NamedTuple):
    """An event that stands for all since the entry before it. A later event may replace it."""

    event: Entry  # with the dropouts of all those steps, and as yet no polylines
    found: tuple[Traced | None, ...]  # for each line

    @property
    def bits(self) -> int:
        """Of the polylines."""
        return sum(found.bits for found in self.found if found)

    def finished(self) -> Entry:
        if not any(self.found):
            return self.event
        step = self.event.step
        polylines = [found and found.path.polyline(step, found.stretch) for found in self.found]
        return self.event._replace(polylines=tuple(polylines))


def begin_search(
    contract: Contract, line: Line, frame: Frame | None, first: Array, *, rising: bool = False
) -> tuple[Lattice, Search]:
    """For a polyline whose first reading is `first`."""
    lattice = lattice_for(contract, line, frame, first)
    if line.kind == "steps":
        return lattice, ChangeList(line)
    return lattice, ShortestPath(line, lattice.aspect, rising=rising)


class Tracer:
    """For the steps after the entry on step `previous`.

    `floors` holds, by component, the value below which a counter's polyline must not start.
    """

    def __init__(
        self, contract: Contract, frame: Frame | None, previous: int, floors: dict[int, float]
    ) -> None:
        assert contract.polyline is not None
        self.previous = previous
        self._contract, self._frame, self._floors = contract, frame, floors
        self._lines = contract.polyline
        self._searches: dict[Line, tuple[Lattice, Search]] = {}
        self._waiting: list[_Reading] = []

    def after(self, step: int, floors: dict[int, float]) -> "Tracer":
        """The tracer for the steps after an entry on `step`."""
        following = Tracer(self._contract, self._frame, step, floors)
        following._waiting = [reading for reading in self._waiting if reading.step > step]
        return following

    def take(self, step: int, reading: Array, offsets: Array | None = None) -> None:
        """A reading (m,), with NaN for each missing component. See `Encoder.note_rows` too."""
        if len(self._waiting) >= BATCH:
            self._search_before(step)
        self._waiting.append(_Reading(step, reading.tolist(), offsets))

    def draft(self, event: Entry, replaced: Draft | None, tops: dict[int, float]) -> Draft | None:
        """The event in place of the last draft, or None if no polylines lead up to it.

        `tops` holds the value above which a counter's polyline must not end.
        """
        assert not isinstance(event.body, Reason)
        dropouts = _joined(replaced.event, event) if replaced else event.dropouts
        gap = event.step - self.previous
        if gap > MAX_JUMP or len(dropouts) > MOST_DROPOUTS:
            return None
        self._search_before(event.step)
        found: list[Traced | None] = []
        for line in self._lines:
            ends = extent(line, gap, dropouts)
            steps = ends and (event.step - ends[0], event.step - ends[1])
            found.append(steps and self._find(line, steps, event.body, tops))
            if steps and not found[-1]:
                return None
        return Draft(event._replace(dropouts=dropouts), tuple(found))

    def _find(
        self, line: Line, steps: tuple[int, int], cells: Cells, tops: dict[int, float]
    ) -> Traced | None:
        lattice, search = self._searches.get(line, (None, None))
        if lattice is None or search is None or (search.first, search.last) != steps:
            return None  # some of its readings went to the tracer before this one
        top = tops.get(line.readings[0], math.inf) / lattice.unit + 1e-6
        path = search.cheapest(event_point(self._contract, line, cells, lattice.stretch), top)
        usual = usual_stretch(self._contract, line, cells)
        stretch_bits = 0 if usual is None else golomb_length(zigzag(lattice.stretch - usual), 0)
        return path and Traced(path, lattice.stretch, path.bits + stretch_bits)

    def _search_before(self, step: int) -> None:
        """Pass on the waiting readings. That of `step` stays, as an event would stand for it."""
        batch = [reading for reading in self._waiting if reading.step < step]
        if not batch:
            return
        self._waiting = self._waiting[len(batch) :]
        readings = np.array([reading.values for reading in batch])
        for line in self._lines:
            own = readings[:, line.readings]
            read = ~np.isnan(own).any(axis=1)
            floor = self._floors.get(line.readings[0], -math.inf)
            if read.any() and floor < math.inf:
                lattice, search = self._searches.get(line) or self._begin(line, own[read][0])
                taken = list(compress(batch, read.tolist()))
                centres, radii = lattice.regions(own[read], floor)
                for row, (_, values, offsets) in enumerate(taken):
                    if offsets is not None:
                        rows = (offsets + values)[:, line.readings]
                        centres[row], radii[row] = lattice.common_region(rows, floor)
                search.extend([reading.step for reading in taken], centres, radii)

    def _begin(self, line: Line, first: Array) -> tuple[Lattice, Search]:
        rising = line.readings[0] in self._floors
        self._searches[line] = begin_search(self._contract, line, self._frame, first, rising=rising)
        return self._searches[line]


def _joined(earlier: Entry, later: Entry) -> Dropouts:
    """The dropouts of two entries in a row, as those of the later one."""
    gap = later.step - earlier.step
    runs = [(back + gap, length, present) for back, length, present in earlier.dropouts]
    rest = later.dropouts
    if runs and rest:
        (back, length, present), (next_back, next_length, next_present) = runs[-1], rest[0]
        if (back - length, present) == (next_back, next_present):
            runs[-1], rest = (back, length + next_length, present), rest[1:]
    return (*runs, *rest)
