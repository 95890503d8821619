"""Which timestamps to believe. A file shows them all; a live source shows a few at a time."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.values import Array
from sensor_node.sources.steps.grid import BACKWARD, LASTING, REPEATED, WILD, wild_gap

WINDOW = 2 * LASTING - 1  # rows among which those that agree have the majority
_REMEMBERED = 1000  # rows that are known again, if a source repeats them


class HostTime(NamedTuple):
    """When a row came, by the host's clocks."""

    monotonic: float
    wall: float  # Unix time
    idle: float  # seconds for which it was waited for


class Reading(NamedTuple):
    time: float  # Unix time
    values: Array  # NaN where missing
    arrival: HostTime


SetAside = Callable[[str, Reading], None]  # takes the cause, and the reading that is lost


def believed(times: Array, period: float) -> NDArray[np.bool_]:
    """False for times far from the bulk, unless the clock stayed there for several rows."""
    ordered = np.unique(times)
    starts = ordered[1:][np.diff(ordered) > wild_gap(period)]
    era = np.searchsorted(starts, times, side="right")
    runs = np.flatnonzero(np.r_[True, np.diff(era) != 0, True])
    lasting = era[runs[:-1][np.diff(runs) >= LASTING]]
    # A clock that is stuck at one time, such as 1970's zero, has not jumped there.
    ticking = np.flatnonzero(np.bincount(np.searchsorted(starts, ordered, side="right")) > 1)
    return np.isin(era, [np.bincount(era).argmax(), *np.intersect1d(lasting, ticking)])


def in_order(times: Array) -> NDArray[np.bool_]:
    """The most rows that can be kept with time running forward; of equals, the earlier rows."""
    if (np.diff(times) >= 0).all():
        return np.ones(len(times), dtype=bool)
    fresh = np.r_[True, np.diff(times) != 0]  # a repeat shares the fate of the row before
    keys = (-times[fresh]).tolist()
    # The longest increasing subsequence, built from the last row to the first.
    tails: list[float] = []
    heads: list[int] = []
    following = [-1] * len(keys)
    for i in reversed(range(len(keys))):
        rank = bisect_left(tails, keys[i])
        following[i] = heads[rank - 1] if rank else -1
        tails[rank : rank + 1], heads[rank : rank + 1] = [keys[i]], [i]
    keep, i = np.zeros(len(keys), dtype=bool), heads[-1]
    while i >= 0:
        keep[i], i = True, following[i]
    return np.asarray(keep[np.cumsum(fresh) - 1])


class Clock:
    """Judges a live source's timestamps. No I/O.

    A row is believed at once if it is the next one due, or if the host's clock saw as much time
    pass as it claims. Any other is held until the rows after it agree with it, or do not.
    """

    def __init__(self, set_aside: SetAside) -> None:
        self._set_aside = set_aside
        self._last: Reading | None = None  # the last one believed
        self._held: list[Reading] = []
        self._known: dict[float, bytes] = {}  # recent readings, by their time
        self._paced = 0  # rows on end for which the host's clock has vouched

    def take(self, row: Reading, period: float) -> list[Reading]:
        """The rows that are believed by now. Time runs back only where the clock was set back."""
        last, held = self._last, self._held
        if last is None:
            return [self._believe(row)]
        if self._is_repeat(row, held[-1] if held else last):
            self._set_aside(REPEATED, row)
            return []
        gap = row.time - last.time
        vouched = gap > 0 and abs(_early(row, last)) <= _slack(row, last, period)
        if not vouched and not 0 < gap <= (len(held) + 1.5) * period:
            held.append(row)
            return self._settle(period)
        self._paced = self._paced + 1 if vouched else 0
        between = [
            one
            for one in held
            if last.time < one.time < row.time
            and not (vouched and _early(one, last) > _slack(one, last, period))
        ]
        return [*self._release(_forward(between), period), self._believe(row)]

    def finish(self, period: float) -> list[Reading]:
        """No more rows will come to judge the held ones by. As in a file, a gap is then a gap."""
        last = self._last
        if last is None:
            return []
        ahead = [one for one in self._held if 0 < one.time - last.time <= wild_gap(period)]
        if self._paced >= LASTING and len(ahead) == 1:
            ahead = [one for one in ahead if _early(one, last) <= _slack(one, last, period)]
        return self._release(_forward(ahead), period)

    def _is_repeat(self, row: Reading, before: Reading) -> bool:
        return row.time == before.time or self._known.get(row.time) == row.values.tobytes()

    def _settle(self, period: float) -> list[Reading]:
        """Believe a held row once it leads `LASTING` rows that run forward."""
        held, last = self._held, self._last
        assert last is not None
        ahead = _forward([one for one in held if one.time > last.time])
        behind = _forward([one for one in held if one.time <= last.time])
        run = max(ahead, behind, key=len)
        if len(run) < LASTING:
            if len(held) >= WINDOW:
                self._drop(held.pop(0), period)
            return []
        if run is behind:
            self._known.clear()
        first = next(i for i, one in enumerate(held) if one is run[0])
        self._held, later = held[: first + 1], held[first + 1 :]
        self._paced = 0
        rows = self._release(run[:1], period)
        return rows + [row for one in later for row in self.take(one, period)]

    def _release(self, kept: list[Reading], period: float) -> list[Reading]:
        """Believe these of the held rows, and set the others aside."""
        for one in self._held:
            if not any(one is other for other in kept):
                self._drop(one, period)
        self._held = []
        return [self._believe(one) for one in kept]

    def _believe(self, row: Reading) -> Reading:
        self._last = row
        self._known[row.time] = row.values.tobytes()
        if len(self._known) > _REMEMBERED:
            del self._known[next(iter(self._known))]
        return row

    def _drop(self, row: Reading, period: float) -> None:
        off = abs(row.time - self._last.time) if self._last else math.inf
        self._set_aside(WILD if off > wild_gap(period) else BACKWARD, row)


def _forward(rows: list[Reading]) -> list[Reading]:
    """`in_order` for a few rows. Of those with one time, the first stands for all."""
    if len(rows) < 2:
        return rows
    keep = in_order(np.array([row.time for row in rows]))
    by_time: dict[float, Reading] = {}
    for row, kept in zip(rows, keep, strict=True):
        if kept:
            by_time.setdefault(row.time, row)
    return list(by_time.values())


def _early(row: Reading, before: Reading) -> float:
    """Seconds by which a row came sooner than its timestamp claims."""
    return (row.time - before.time) - (row.arrival.monotonic - before.arrival.monotonic)


def _slack(row: Reading, before: Reading, period: float) -> float:
    """By how much two sound clocks may differ: under a step, or up to 2 s after a long wait."""
    return max(0.75 * period, min(2.0, 0.1 * (row.arrival.monotonic - before.arrival.monotonic)))
