"""A live source with timestamps: learns its period, and decides how long a row may wait. No I/O."""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from protocol.times import YEAR
from protocol.values import Array
from sensor_node.sources.steps import grid, order, pace
from sensor_node.sources.steps.clock import WINDOW, Clock
from sensor_node.sources.steps.grid import QUORUM, estimate_period, period_change
from sensor_node.sources.steps.placer import (
    AT_ONCE,
    CROWDED,
    LOOK_AHEAD,
    Placed,
    Placer,
    Reading,
    SetAside,
    Stretch,
    columns_of,
)

_RECENT_STAMPS = 1000  # timestamps from which a period is estimated
_EARLY = 100  # readings among which a source must show that it sends copies
_REVIEW = 12  # readings after which a period that rested on the first few is looked at again
_NEXT_ROW_WAIT = 1.25  # steps for which a row waits to learn whether the next step is free
_LATENESS = 1.0  # seconds by which a row may come late, before its step counts as one without
_BACKLOG_WAIT = 0.05  # seconds for which a row out of a backlog waits for the next one


class StampedSteps:
    """Each row goes through the `Clock`, which judges its time, and then to the `Placer`.

    With no `period` it is learned. On a `shared` track it then changes only to save readings.
    A source that is `piped` can be read ahead, as nobody waits for the answer to each row.
    """

    def __init__(
        self, period: float | None, set_aside: SetAside, *, shared: bool, piped: bool
    ) -> None:
        self.period = period or grid.DEFAULT_PERIOD
        self._given, self._shared, self._piped = period is not None, shared, piped
        self._set_aside = set_aside
        self._clock = Clock(set_aside)
        self._placer: Placer | None = None  # of the current stretch
        self._done: list[Placed] = []  # steps that are settled, and not yet returned
        self._basis = 1  # how many timestamps the period rests on
        self._times: deque[float] = deque(maxlen=_RECENT_STAMPS)
        self._recent: deque[Reading] = deque(maxlen=_EARLY)  # the rows that show a usual change
        self._latest = -math.inf  # the time of the last row that went to the placer
        self._heard = 0.0  # the monotonic time at which the last row came
        self._wait = 0.0  # seconds after that for which the open step stays open
        self._crowded: list[Reading] = []  # held, as they may show that the period is too long
        self._lost = 0  # crowded readings that found no step in this stretch
        self._before: Reading | None = None  # the last reading that was no copy
        self._early: list[Reading] = []
        self._sends_copies = False  # whether the source sends each reading several times
        self._first_passed: int | None = None  # the first step sent since the last row, if any
        self._splits = False  # whether it has given the columns of one moment in several rows
        self._first_empty: Reading | None = None
        self._last_empty: Reading | None = None

    @property
    def waits(self) -> bool:
        """Whether `tick` has something to do, even if no more rows come."""
        placer = self._placer
        return placer is not None and bool(placer.open or placer.waits or self._crowded)

    @property
    def doubts(self) -> bool:
        """Whether a row is held because its time is not yet believed."""
        return self._clock.holds

    def open(self, rows: list[Reading]) -> list[Placed]:
        """Take the first rows together, as a file's are: they show the period, and any outlier."""
        if not self._given:
            self._learn(rows)
            self._refine(rows)
        head = [row for row in rows if not np.isnan(row.values).all()][:WINDOW]
        strays = head[: _first_sound(np.array([row.time for row in head]), self.period)]
        for row in strays:
            wild = abs(row.time - head[len(strays)].time) > grid.wild_gap(self.period)
            self._set_aside(grid.WILD if wild else grid.BACKWARD, row)
        sound = [row for row in rows if not any(row is stray for stray in strays)]
        for row in sound:
            self._take(row)
        return self._settled(rows[-1])

    def take(self, row: Reading) -> list[Placed]:
        self._take(row)
        return self._settled(row)

    def tick(self, now: float) -> list[Placed]:
        """The steps that have waited long enough for more rows, at this monotonic time."""
        placer, quiet = self._placer, now - self._heard
        if placer is None or not self.waits:
            return self._pop_done()
        if quiet >= max(_NEXT_ROW_WAIT * self.period, LOOK_AHEAD) and (
            placer.waits or self._crowded
        ):
            self._resolve()
            assert self._placer is not None
            self._done += self._placer.flush()
        elif quiet >= self._wait:
            self._done += placer.release()
        return self._pop_done()

    def fix_period(self) -> None:
        """From now on the period changes only to save readings."""
        self._shared = True

    def passed(self, now: float) -> int:
        """The last step for which no row can come any more, at this monotonic time.

        The source's clock is taken to have run on since its last row, as the host's has.
        """
        placer, last = self._placer, self._before
        if placer is None or last is None or self.waits:
            return -1
        if self._clock.holds:
            if now > self._heard + _LATENESS:  # no rows have come to judge the held ones by
                self._place_all(self._clock.finish(self.period))
            return -1
        time = last.time + now - last.arrival.monotonic - _LATENESS
        return math.floor((time - placer.stretch.start) / placer.stretch.period - 0.5)

    def pass_to(self, step: int) -> None:
        assert self._placer is not None
        if self._first_passed is None:
            self._first_passed = self._placer.step + 1
        self._placer.pass_to(step)

    def finish(self) -> list[Placed]:
        self._place_all(self._clock.finish(self.period))
        self._resolve()
        empty, placer = self._last_empty, self._placer
        if placer is not None:
            self._done += placer.finish()
            if empty and 0 < empty.time - self._latest <= grid.wild_gap(self.period):
                step = round((empty.time - placer.stretch.start) / self.period)
                self._done.append(Placed(placer.stretch, step, empty.values))
        return self._pop_done()

    def _take(self, row: Reading) -> None:
        if np.isnan(row.values).all():
            # It takes no reading's step, and has no say: without a fix, a time is often junk.
            if self._placer is None and not self._adjoins(self._last_empty, row):
                self._first_empty = row
            self._last_empty = row
            return
        if not self._adjoins(self._last_empty, row):
            self._first_empty = None
        self._last_empty, self._heard = None, row.arrival.monotonic
        self._place_all(self._clock.take(row, self.period))

    def _settled(self, last: Reading) -> list[Placed]:
        """The steps that are done. The open one is too, unless more of its rows are expected."""
        if (placer := self._placer) is not None and placer.open is not None:
            self._wait = self._wait_for_more(placer, placer.open, last)
            if not self._wait:
                self._done += placer.release()
        return self._pop_done()

    def _wait_for_more(self, placer: Placer, step: Placed, last: Reading) -> float:
        """The seconds for which to keep a step open."""
        may_be_split = self._piped or self._splits or len(self._times) <= QUORUM
        partial = may_be_split and any(map(math.isnan, step.values.tolist()))
        if partial or (placer.is_busy and placer.crowding):
            return min(max(LOOK_AHEAD, 2 * placer.crowding), max(LOOK_AHEAD, self.period))
        return _BACKLOG_WAIT if self._piped and last.arrival.idle < AT_ONCE else 0.0

    def _pop_done(self) -> list[Placed]:
        done, self._done = self._done, []
        return done

    def _place_all(self, rows: list[Reading]) -> None:
        if rows and self._before and not self._given and self._basis == 1:
            self._learn([self._before, *rows])
        for row in rows:
            self._place(row)

    def _learn(self, rows: list[Reading]) -> None:
        distinct = sorted(set(order.moments(*columns_of(rows)).tolist()))
        if len(distinct) < 2 or (len(distinct) == 2 and distinct[1] - distinct[0] > YEAR):
            return
        period, self._basis = _estimate(distinct), len(distinct)
        if self._placer is None or not self._shared or period < 0.9 * self.period:
            self.period = period

    def _refine(self, rows: list[Reading]) -> None:
        """Shorten the period, if a file of these first rows would get a shorter one for a burst."""
        times, values = columns_of(rows)
        if (np.diff(times) >= 0).all():
            most_steps = pace.MAX_STEPS_PER_ROW * len(rows)
            stretch = Stretch(times[0], self.period)
            self.period = pace.place_bursts(times, values, stretch, most_steps)[0].period

    def _place(self, row: Reading) -> None:
        ahead = row.time - (self._crowded[-1].time if self._crowded else self._latest)
        if self._placer is None:
            self._begin(self._start(row), "")
        elif not 0 <= ahead <= grid.longest_gap(self.period):
            self._resolve()
            self._times.clear()
            self._begin(row.time, f"the source's clock jumped by {ahead:.6g} s")
        elif self._first_passed is not None and self._placer.is_too_late(row.time):
            self._go_back(self._placer.stretch, row.time, self._first_passed)
        elif self._placer.stretch.period != self.period:
            self._begin(row.time, period_change(self._placer.stretch.period, self.period))
        self._first_passed = None
        if self._is_copy(row):
            self._set_aside(grid.COPY, row, routine=True)
            return
        assert self._placer is not None
        self._before = row
        completes = ahead <= CROWDED * self.period and self._placer.completes(row)
        self._splits |= completes
        if ahead and not completes:
            self._times.append(row.time)
        if self._given or ((completes or not ahead) and not self._crowded):
            self._fit(row)
        else:
            self._fit_and_learn(row)

    def _go_back(self, old: Stretch, time: float, first_passed: int) -> None:
        """Begin anew at the step of a late row, but after the steps that had rows of their own."""
        step = max(round((time - old.start) / old.period), first_passed)
        cause = "a row came after its step had been sent with the last reading"
        self._begin(old.start + step * old.period, cause, corrects=True)

    def _fit_and_learn(self, row: Reading) -> None:
        self._detect_copies(row)
        self._recent.append(row)
        before = self._crowded[-1].time if self._crowded else self._latest
        if row.time - before < CROWDED * self.period:
            self._crowded.append(row)
            since = (row.time - self._latest) / self.period
            lasting = len(self._crowded) >= QUORUM and since > 1 / grid.BURST_RATIO
            if lasting or len(self._crowded) >= _RECENT_STAMPS:
                self._resolve()
            return
        self._resolve(row)
        self._review(row)
        assert self._placer is not None
        if not self._placer.has_room(row.time):
            self._correct(_estimate(list(self._times)), row)
        self._fit(row)

    def _is_copy(self, row: Reading) -> bool:
        before = self._before
        if before is None or not (self._sends_copies or self._given):
            return False
        soon = 0 < row.time - before.time < order.COPY_WINDOW * self.period
        return soon and bool(order.are_equal(row.values, before.values))

    def _detect_copies(self, row: Reading) -> None:
        """Lengthen a period that was learned from the copies of one reading."""
        if self._sends_copies or len(self._early) > _EARLY:
            return
        if len(self._early) >= 2 * QUORUM and _is_pause(row, self._early):
            times, values = columns_of(self._early)
            copies = order.repeated_copies(times, values)
            if copies.any():
                self._sends_copies, self._basis = True, len(times)
                self._times = deque([*times[~copies].tolist(), row.time], maxlen=_RECENT_STAMPS)
                old, new = self.period, _estimate(list(self._times))
                if new > 2 * old and not self._shared and not self._crowded:
                    self.period = new
                    self._begin(row.time, period_change(old, new))
        self._early.append(row)

    def _resolve(self, following: Reading | None = None) -> None:
        """Place the crowded readings, on shorter steps if a file of these rows would get them."""
        rows, self._crowded = self._crowded, []
        if not rows:
            return
        times = sorted({row.time for row in rows})
        if len(times) >= QUORUM and times[-1] - self._latest > self.period / grid.BURST_RATIO:
            period = _estimate(times)
        elif self._lost + len(rows) > grid.MERGE_SHARE * len(self._times):
            period, self._lost = _estimate(list(self._times)), 0
        else:
            period = self.period
        if not self._finds_step(rows, following):
            period = self._period_for_burst(rows, min(period, self.period))
        if period < 0.9 * self.period:
            self._correct(period, rows[0])
        for row in rows:
            self._fit(row)

    def _finds_step(self, crowded: list[Reading], following: Reading | None) -> bool:
        """Whether these rows need not share a step."""
        placer = self._placer
        assert placer is not None
        if len(crowded) > 1 or not placer.can_move(crowded[0].time):
            return False
        return (
            following is None
            or placer.has_room(crowded[0].time)
            or placer.spares_step(following.time)
        )

    def _period_for_burst(self, crowded: list[Reading], period: float) -> float:
        times, values = columns_of(self._recent)
        rows = np.flatnonzero((crowded[0].time <= times) & (times <= crowded[-1].time))
        shortest = np.ptp(times) / len(times) / pace.MAX_STEPS_PER_ROW
        return pace.period_for_bursts(times, values, rows[rows > 0], period, shortest)

    def _review(self, row: Reading) -> None:
        """Lengthen a period that a short first gap gave to a slower, regular source."""
        if len(self._times) == _REVIEW and self._basis <= QUORUM and not self._shared:
            self._basis, times = _REVIEW, list(self._times)[QUORUM:]
            gaps = np.diff(times)
            if gaps.min() > 1.5 * self.period and gaps.max() < 1.5 * gaps.min():
                old, self.period = self.period, _estimate(times)
                self._begin(row.time, period_change(old, self.period))

    def _correct(self, period: float, first: Reading) -> None:
        """Begin anew at a reading for which the steps have no room."""
        old, placer = self.period, self._placer
        assert placer is not None
        if period < (0.9 * old if self._shared else old):
            self.period = period
            # An early row may have been dated after this one, and the sessions must not overlap.
            free = placer.stretch.start + placer.step * placer.stretch.period + period
            start = max(first.time, free) if free - first.time <= 1.25 * period else first.time
            self._begin(start, period_change(old, period))
        elif not self._shared:
            self._begin(first.time, "the rows have run ahead of the steps")

    def _adjoins(self, empty: Reading | None, row: Reading) -> bool:
        return (
            empty is not None and 0 <= row.time - empty.time <= grid.MAX_EMPTY_REACH * self.period
        )

    def _start(self, first: Reading) -> float:
        """Rows without a reading may open the first stretch."""
        empty = self._first_empty
        near = empty is not None and 0 < first.time - empty.time <= grid.wild_gap(self.period)
        return empty.time if empty and near else first.time

    def _begin(self, start: float, cause: str, *, corrects: bool = False) -> None:
        if self._placer is not None:
            self._done += self._placer.finish()
        self._placer = Placer(Stretch(start, self.period, cause, corrects), self._count_shared)
        self._latest, self._lost = -math.inf, 0

    def _count_shared(self, cause: str, row: Reading, *, routine: bool = False) -> None:
        self._lost += cause == grid.MERGED
        self._set_aside(cause, row, routine=routine)

    def _fit(self, row: Reading) -> None:
        assert self._placer is not None
        self._done += self._placer.take(row)
        self._latest = row.time


def _is_pause(row: Reading, before: list[Reading]) -> bool:
    """Whether a row comes after a far longer wait than some before it did."""
    shortest = min(late.time - early.time for early, late in pairwise(before))
    return shortest < order.COPY_WINDOW * (row.time - before[-1].time)


def _first_sound(times: Array, period: float) -> int:
    """The first of a source's first few timestamps that a file of them would keep."""
    if len(times) < QUORUM:
        # Two rows cannot outvote each other, but a clock that was never set says 1970.
        return int(len(times) == 2 and times[0] < YEAR < times[1] - times[0])
    sound = np.flatnonzero(order.believed(times, period))
    return int(sound[order.in_order(times[sound])][0])


def _estimate(times: list[float]) -> float:
    period = estimate_period(times)
    if len(times) < 10 and not period.is_integer():
        period = grid.rounded(period, 3)  # so few rows tell no more than that through their jitter
    return min(max(period, grid.PERIODS[0]), grid.PERIODS[1])
