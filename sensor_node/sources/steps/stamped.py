"""Puts a live source's rows on steps by their timestamps. No I/O."""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from protocol.values import Array
from sensor_node.sources.steps import grid
from sensor_node.sources.steps.clock import WINDOW, Clock, Reading, SetAside, believed, in_order
from sensor_node.sources.steps.echoes import ECHO, SOON, are_equal, echoes
from sensor_node.sources.steps.grid import LASTING, StepGrid, estimate_period
from sensor_node.sources.steps.stretch import GUESS, PERIODS, Placed, Stretch, period_change

_RECENT = 1000  # timestamps from which a period is estimated
_EARLY = 100  # readings among which a habit of echoes must show
_REVIEW = 12  # readings after which a period that rested on the first few is looked at again


class StampedSteps:
    """With no `period` it is learned. On a `shared` track it then changes only to save readings."""

    def __init__(self, period: float | None, set_aside: SetAside, *, shared: bool) -> None:
        self.period = period or GUESS
        self._given, self._shared, self._set_aside = period is not None, shared, set_aside
        self._clock = Clock(set_aside)
        self._stretch: Stretch | None = None
        self._grid = StepGrid(0.0, self.period)
        self._basis = 1  # how many timestamps the period rests on
        self._times: deque[float] = deque(maxlen=_RECENT)
        self._latest = -math.inf  # the time of the last reading placed
        self._crowded: list[Reading] = []  # held, as they may show that the period is too long
        self._lost = 0  # crowded readings that found no step in this stretch
        self._before: Reading | None = None  # the last reading that was no echo
        self._early: list[Reading] = []
        self._echoing = False  # whether the source says its readings more than once
        self._first_empty: Reading | None = None
        self._last_empty: Reading | None = None

    def open(self, rows: list[Reading]) -> list[Placed]:
        """Take the first rows together, as a file's are: they show the period, and any stray."""
        if not self._given:
            self._learn([row.time for row in rows])
        head = [row for row in rows if not np.isnan(row.values).all()][:WINDOW]
        strays = head[: _first_sound(np.array([row.time for row in head]), self.period)]
        for row in strays:
            wild = abs(row.time - head[len(strays)].time) > grid.wild_gap(self.period)
            self._set_aside(grid.WILD if wild else grid.BACKWARD, row)
        sound = [row for row in rows if not any(row is stray for stray in strays)]
        return [placed for row in sound for placed in self.take(row)]

    def take(self, row: Reading) -> list[Placed]:
        if np.isnan(row.values).all():
            # It takes no reading's step, and has no say: without a fix, a time is often junk.
            if self._stretch is None and not self._adjoins(self._last_empty, row):
                self._first_empty = row
            self._last_empty = row
            return []
        if not self._adjoins(self._last_empty, row):
            self._first_empty = None
        self._last_empty = None
        return self._place_all(self._clock.take(row, self.period))

    def finish(self) -> list[Placed]:
        placed = self._place_all(self._clock.finish(self.period)) + self._resolve()
        empty, stretch = self._last_empty, self._stretch
        if empty and stretch and 0 < empty.time - self._latest <= grid.wild_gap(self.period):
            step = round((empty.time - stretch.start) / self.period)
            placed.append(Placed(stretch, step, empty.values))
        return placed

    def _place_all(self, rows: list[Reading]) -> list[Placed]:
        if rows and self._stretch and not self._given and self._basis == 1:
            self._learn([self._latest, *(row.time for row in rows)])
        return [placed for row in rows for placed in self._place(row)]

    def _learn(self, times: list[float]) -> None:
        distinct = sorted(set(times))
        if len(distinct) < 2 or (len(distinct) == 2 and distinct[1] - distinct[0] > grid.YEAR):
            return
        period, self._basis = _estimate(distinct), len(distinct)
        if self._stretch is None or not self._shared or period < 0.9 * self.period:
            self.period = period

    def _place(self, row: Reading) -> list[Placed]:
        ahead = row.time - (self._crowded[-1].time if self._crowded else self._latest)
        placed: list[Placed] = []
        if self._stretch is None:
            self._begin(self._start(row), "")
        elif not 0 < ahead <= grid.longest_gap(self.period):
            placed = self._resolve()
            self._times.clear()
            self._begin(row.time, f"the source's clock jumped by {ahead:.6g} s")
        elif self._stretch.period != self.period:
            self._begin(row.time, period_change(self._stretch.period, self.period))
        if self._is_echo(row):
            self._set_aside(ECHO, row)
            return placed
        self._times.append(row.time)
        self._before = row
        if self._given:
            return placed + self._fit(row)
        self._listen_for_echoes(row)
        before = self._crowded[-1].time if self._crowded else self._latest
        if row.time - before < 0.5 * self.period:
            self._crowded.append(row)
            since = (row.time - self._latest) / self.period
            lasting = len(self._crowded) >= LASTING and since > 1 / grid.BURSTS
            return self._resolve() if lasting or len(self._crowded) >= _RECENT else []
        placed += self._resolve()
        self._review(row)
        if not self._grid.has_room(row.time):
            self._correct(_estimate(list(self._times)), row)
        return placed + self._fit(row)

    def _is_echo(self, row: Reading) -> bool:
        before = self._before
        if before is None or not (self._echoing or self._given):
            return False
        soon = 0 < row.time - before.time < SOON * self.period
        return soon and bool(are_equal(row.values, before.values))

    def _listen_for_echoes(self, row: Reading) -> None:
        """Lengthen a period that was learned from the copies of one reading."""
        if self._echoing or len(self._early) > _EARLY:
            return
        if len(self._early) >= 2 * LASTING and _is_pause(row, self._early):
            times = np.array([one.time for one in self._early])
            copies = echoes(times, np.array([one.values for one in self._early]))
            if copies.any():
                self._echoing, self._basis = True, len(times)
                self._times = deque([*times[~copies].tolist(), row.time], maxlen=_RECENT)
                old, new = self.period, _estimate(list(self._times))
                if new > 2 * old and not self._shared and not self._crowded:
                    self.period = new
                    self._begin(row.time, period_change(old, new))
        self._early.append(row)

    def _resolve(self) -> list[Placed]:
        """Place the crowded readings, on shorter steps if a file of these rows would get them."""
        rows, self._crowded = self._crowded, []
        if not rows:
            return []
        if len(rows) >= LASTING and rows[-1].time - self._latest > self.period / grid.BURSTS:
            period = _estimate([row.time for row in rows])
        elif self._lost + len(rows) > grid.FEW * len(self._times):
            period, self._lost = _estimate(list(self._times)), 0
        else:
            period = self.period
        if period < 0.9 * self.period:
            self._correct(period, rows[0])
        placed = [placed for row in rows for placed in self._fit(row)]
        self._lost += len(rows) - len(placed)
        return placed

    def _review(self, row: Reading) -> None:
        """Lengthen a period that a short first gap gave to a slower, regular source."""
        if len(self._times) == _REVIEW and self._basis <= LASTING and not self._shared:
            self._basis, times = _REVIEW, list(self._times)[LASTING:]
            gaps = np.diff(times)
            if gaps.min() > 1.5 * self.period and gaps.max() < 1.5 * gaps.min():
                old, self.period = self.period, _estimate(times)
                self._begin(row.time, period_change(old, self.period))

    def _correct(self, period: float, first: Reading) -> None:
        """Begin anew at a reading for which the steps have no room."""
        old = self.period
        if period < (0.9 * old if self._shared else old):
            self.period = period
            self._begin(first.time, period_change(old, period))
        elif not self._shared:
            self._begin(first.time, "the rows have run ahead of the steps")

    def _adjoins(self, empty: Reading | None, row: Reading) -> bool:
        return empty is not None and 0 <= row.time - empty.time <= grid.ASTRAY * self.period

    def _start(self, first: Reading) -> float:
        """Rows without a reading may open the first stretch."""
        empty = self._first_empty
        near = empty is not None and 0 < first.time - empty.time <= grid.wild_gap(self.period)
        return empty.time if empty and near else first.time

    def _begin(self, start: float, cause: str) -> None:
        self._stretch = Stretch(start, self.period, cause)
        self._grid, self._latest, self._lost = StepGrid(start, self.period), -math.inf, 0

    def _fit(self, row: Reading) -> list[Placed]:
        assert self._stretch is not None
        step = self._grid.fit(row.time)
        if step is None:
            self._set_aside(self._grid.tally.popitem()[0], row)
            return []
        self._latest = row.time
        return [Placed(self._stretch, step, row.values)]


def _is_pause(row: Reading, before: list[Reading]) -> bool:
    """Whether a row comes after a far longer wait than some before it did."""
    shortest = min(late.time - early.time for early, late in pairwise(before))
    return shortest < SOON * (row.time - before[-1].time)


def _first_sound(times: Array, period: float) -> int:
    """The first of a source's first few timestamps that a file of them would keep."""
    if len(times) < LASTING:
        # Two rows cannot outvote each other, but a clock that was never set says 1970.
        return int(len(times) == 2 and times[0] < grid.YEAR < times[1] - times[0])
    sound = np.flatnonzero(believed(times, period))
    return int(sound[in_order(times[sound])][0])


def _estimate(times: list[float]) -> float:
    period = estimate_period(times)
    if len(times) < 10 and not period.is_integer():
        period = grid.rounded(period, 3)  # so few rows tell no more than that through their jitter
    return min(max(period, PERIODS[0]), PERIODS[1])
