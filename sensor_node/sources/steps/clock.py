"""Which of a live source's timestamps to believe, with only a few rows in view."""

import math

import numpy as np

from sensor_node.sources.steps.grid import BACKWARD, QUORUM, REPEATED, WILD, wild_gap
from sensor_node.sources.steps.order import in_order, sorted_rows
from sensor_node.sources.steps.placer import HostTime as HostTime
from sensor_node.sources.steps.placer import Reading, SetAside, columns_of

WINDOW = 2 * QUORUM - 1  # rows among which a quorum is the majority
_REMEMBERED_ROWS = 1000  # rows that are recognised if the source repeats them
_NEXT = 1.5  # steps after the last row within which a row is the next one due


class Clock:
    """Passes on a live source's rows in the order of their times. No I/O.

    A row is believed at once if it is the next one due, or if the host's clock saw as much time
    pass as it claims. Any other is held until the rows after it agree with it, or do not.
    """

    def __init__(self, set_aside: SetAside) -> None:
        self._set_aside = set_aside
        self._last: Reading | None = None  # the last row believed
        self._held: list[Reading] = []
        self._known: dict[tuple[float, bytes], None] = {}  # recent rows, oldest first
        self._paced = 0  # consecutive rows that the host's clock has confirmed

    @property
    def holds(self) -> bool:
        return bool(self._held)

    def take(self, row: Reading, period: float) -> list[Reading]:
        """The rows that are believed by now. Time runs back only where the clock was set back."""
        last, held = self._last, self._held
        if last is None:
            return [self._believe(row)]
        if (key := _key(row)) in self._known or (held and key == _key(held[-1])):
            self._set_aside(REPEATED, row)
            return []
        gap = row.time - last.time
        if gap == 0 and not held:
            return [self._believe(row)]
        vouched = gap > 0 and abs(_early(row, last)) <= _slack(row, last, period)
        if not vouched and not 0 < gap <= (_moments(held) + _NEXT) * period:
            held.append(row)
            return self._settle(period)
        self._paced = self._paced + 1 if vouched else 0
        if not held:
            return [self._believe(row)]
        between = [
            one
            for one in held
            if last.time < one.time < row.time
            and not (vouched and _early(one, last) > _slack(one, last, period))
        ]
        # As in a file, a row with a wrong time leaves a hole, and one that came early does not.
        reach = WINDOW * period if gap <= _NEXT * period else 0
        early = [one for one in held if 0 < one.time - row.time <= reach]
        self._held = _without(held, early)
        rows = [*self._release(_sorted(between), period), self._believe(row)]
        return rows + self._retake(early, period)

    def finish(self, period: float) -> list[Reading]:
        """No more rows will come to judge the held ones by. As in a file, a gap is then a gap."""
        last = self._last
        if last is None:
            return []
        ahead = [one for one in self._held if 0 < one.time - last.time <= wild_gap(period)]
        if self._paced >= QUORUM and len(ahead) == 1:
            ahead = [one for one in ahead if _early(one, last) <= _slack(one, last, period)]
        if ahead:
            self._paced = 0  # after a late row, the next punctual one seems to come too soon
        return self._release(_sorted(ahead), period)

    def _settle(self, period: float) -> list[Reading]:
        """Believe the earliest held row, once a quorum of them runs forward."""
        held, last = self._held, self._last
        assert last is not None
        ahead = [one for one in held if one.time > last.time]
        behind = [one for one in held if one.time <= last.time]
        run = max(ahead, behind, key=_longest_run)
        if _longest_run(run) < QUORUM:
            if _moments(held) >= WINDOW or len(held) >= _REMEMBERED_ROWS:
                self._drop(held.pop(0), period)
            return []
        if run is behind:
            self._known.clear()
        first, *rest = _sorted(run)
        since = next(i for i, one in enumerate(held) if one is first)
        refuted = _without(held[:since], rest)
        self._held, self._paced = [*refuted, first], 0
        later = _without(held, self._held)
        return self._release([first], period) + self._retake(later, period)

    def _retake(self, rows: list[Reading], period: float) -> list[Reading]:
        return [believed for row in rows for believed in self.take(row, period)]

    def _release(self, kept: list[Reading], period: float) -> list[Reading]:
        """Believe these of the held rows, and set the others aside."""
        for one in _without(self._held, kept):
            self._drop(one, period)
        self._held = []
        return [self._believe(one) for one in kept]

    def _believe(self, row: Reading) -> Reading:
        self._last = row
        self._known[_key(row)] = None
        if len(self._known) > _REMEMBERED_ROWS:
            del self._known[next(iter(self._known))]
        return row

    def _drop(self, row: Reading, period: float) -> None:
        off = abs(row.time - self._last.time) if self._last else math.inf
        self._set_aside(WILD if off > wild_gap(period) else BACKWARD, row)


def _key(row: Reading) -> tuple[float, bytes]:
    return row.time, row.values.tobytes()


def _without(rows: list[Reading], others: list[Reading]) -> list[Reading]:
    unwanted = set(map(id, others))
    return [row for row in rows if id(row) not in unwanted]


def _moments(rows: list[Reading]) -> int:
    """How many different times these rows have."""
    return len({row.time for row in rows})


def _longest_run(rows: list[Reading]) -> int:
    """The most different times among these rows that run forward."""
    if len(rows) < 2:
        return len(rows)
    times = np.array([row.time for row in rows])
    return len(set(times[in_order(times)].tolist()))


def _sorted(rows: list[Reading]) -> list[Reading]:
    """Those that a file of these rows would keep, in its order."""
    if len(rows) < 2:
        return rows
    return [rows[i] for i in sorted_rows(*columns_of(rows))]


def _early(row: Reading, before: Reading) -> float:
    """Seconds by which a row came sooner than its timestamp claims."""
    return (row.time - before.time) - (row.arrival.monotonic - before.arrival.monotonic)


def _slack(row: Reading, before: Reading, period: float) -> float:
    """By how much two good clocks may differ: under a step, or up to 2 s after a long wait."""
    return max(0.75 * period, min(2.0, 0.1 * (row.arrival.monotonic - before.arrival.monotonic)))
