"""Which positions of a track to believe, and where to centre its map."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from protocol.geo.frame import Frame
from protocol.values import Array
from sensor_node.sources.scan import FAULT, logger
from sensor_node.sources.steps.placer import HostTime, Placed

_NEAR_ZERO = 1.0  # degrees; only a track that comes this near to 0, 0 can really be there
_DEGREE = 111_195.0  # metres
SHORTEST_JUMP = 10_000.0  # metres; a map whose centre is nearer than this is as good as any
FASTEST = 400.0  # metres a second
_FIRST_FIXES = 100  # of a live source, among which its map may still move
_MAX_HELD = 1000  # rows at 0, 0 that wait for a live source's first other fix

LiveRow = tuple[float | None, Array, HostTime]  # its time, its values and its arrival


def zero_fixes(degrees: Array) -> NDArray[np.bool_]:
    """Which of these rows (k, 2) say 0, 0 because the receiver has no fix."""
    reach = np.abs(degrees).max(axis=1)
    return np.asarray((reach == 0) & ~((reach > 0) & (reach <= _NEAR_ZERO)).any())


def frame_for(steps: Sequence[Placed]) -> Frame:
    """The map for a track: it is centred on the first fix, unless that one is wild.

    A receiver may begin with the place where it was last used. Such fixes are parted from the
    longest run of the track by a jump that no vehicle could make. Without a fix, any map will do.
    """
    rows = np.array([(one.time, *one.values[:2].tolist()) for one in steps]).reshape(-1, 3)
    rows = rows[~np.isnan(rows).any(axis=1)]
    if not len(rows):
        return Frame(latitude=0.0, longitude=0.0)
    starts = np.flatnonzero(np.r_[True, _are_jumps(rows[:-1], rows[1:])])
    moved = np.r_[True, np.diff(rows[:, 1:], axis=0).any(axis=1)]  # a stored place only repeats
    longest = int(np.argmax(np.add.reduceat(moved.astype(int), starts)))
    joins = ~_are_jumps(rows[starts[1 : longest + 1] - 1], rows[starts[[longest]]])
    _, latitude, longitude = rows[starts[np.argmax(np.r_[joins, True])]]
    return Frame(latitude=latitude, longitude=longitude)


def _are_jumps(before: Array, after: Array) -> NDArray[np.bool_]:
    """For rows of (time, latitude, longitude): whether nothing could have moved between them."""
    seconds, north, east = (after - before).T
    east = ((east + 180) % 360 - 180) * np.cos(np.radians((before[:, 1] + after[:, 1]) / 2))
    metres = _DEGREE * np.hypot(east, north)
    return np.asarray(metres > np.maximum(SHORTEST_JUMP, FASTEST * abs(seconds)))


class LiveMap:
    """A live source's map. It moves if the fixes that follow show that the first ones were wild."""

    def __init__(self) -> None:
        self.frame = frame_for([])
        self._fixes: list[Placed] = []  # the first ones that differ

    def see(self, steps: Sequence[Placed]) -> None:
        fixes, known = self._fixes, len(self._fixes)
        if known >= _FIRST_FIXES:
            return
        for one in steps:
            if np.isnan(one.values[0]):
                continue
            # Of a place that repeats, the first and the last time count.
            if len(fixes) > 1 and all((one.values[:2] == f.values[:2]).all() for f in fixes[-2:]):
                fixes.pop()
            fixes.append(one)
        if len(fixes) > known and (frame := frame_for(fixes)) != self.frame:
            self.frame = frame


class LiveFixes:
    """Marks live positions as faults if they are impossible, or 0, 0 for want of a fix.

    Rows at 0, 0 are judged by the fix before them. The first ones wait for the fix after them.
    """

    def __init__(self) -> None:
        self._last: Array | None = None  # the last position other than 0, 0
        self._held: deque[LiveRow] = deque(maxlen=_MAX_HELD)
        self._warned = False

    def take(self, row: LiveRow) -> list[LiveRow]:
        """The rows that can be judged by now. Their values are changed in place."""
        position = row[1][:2]
        latitude, longitude = position.tolist()
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            self._blank(position)
        elif latitude or longitude:
            if abs(longitude) > 180:
                position[1] = (longitude + 180) % 360 - 180
            self._last = position.copy()
            if not self._held:
                return [row]
        self._held.append(row)
        # A row that has other readings does not wait.
        in_doubt = self._last is None and len(row[1]) == 2 and self._held[0][1][0] == 0
        return [] if in_doubt else self.finish()

    def finish(self) -> list[LiveRow]:
        rows = list(self._held)
        self._held.clear()
        known = [] if self._last is None else [self._last]
        for _, values, _ in rows:
            if zero_fixes(np.array([values[:2], *known]))[0]:
                self._blank(values[:2])
        return rows

    def _blank(self, position: Array) -> None:
        if not self._warned and np.isfinite(position).all():
            self._warned = True
            logger.warning("(%g, %g) is taken for no fix, as is any like it", *position)
        if not np.isnan(position).all():
            position[:] = FAULT
