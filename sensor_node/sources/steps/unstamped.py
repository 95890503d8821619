"""Puts rows without timestamps on steps, by when they came. No I/O."""

import math
from collections import deque
from itertools import accumulate, pairwise

from sensor_node.sources.steps.grid import (
    DEFAULT_PERIOD,
    PERIODS,
    QUORUM,
    estimate_period,
    period_change,
    rounded,
)
from sensor_node.sources.steps.placer import AT_ONCE, HostTime, Placed, Reading, Stretch

_PAUSE = 0.05  # seconds; one wait as long is the source's own, and no hiccup of the host
_START_UP = 3.0  # seconds for which the first row may have lain in the pipe
_CLOCK_STEP = 1.0  # seconds by which the host's two clocks must part, for one to have been set
_RECENT_GAPS = 32  # gaps from which a period is estimated
_FAST = 0.002  # the share by which a good clock may run fast
_STEADY_GAPS = 8  # gaps that show a steady pace


class UnstampedSteps:
    """Every row gets a step: that of its arrival, or the next one if it came sooner.

    With no `period` it is learned. On a `shared` track it then changes only if far too long.
    """

    def __init__(self, period: float | None, *, shared: bool) -> None:
        self.period = period or DEFAULT_PERIOD
        self._given, self._shared = period is not None, shared
        self._fixed = False
        self._stretch: Stretch | None = None
        self._step = -1
        self._origin = 0.0  # the monotonic time of step 0
        self._last: HostTime | None = None
        self._gaps: deque[float] = deque(maxlen=_RECENT_GAPS)  # since a row last came at once
        self._rows = 0
        self._basis = 0  # how many gaps the period rests on

    def open(self, rows: list[Reading]) -> list[Placed]:
        """Take the first rows together. Those that lay waiting in the pipe are dated back."""
        waited = [row.arrival.idle >= AT_ONCE for row in rows]
        backlog = max(i for i in range(len(rows)) if i == 0 or not waited[i])
        arrivals = [row.arrival for row in rows[backlog:]]
        gaps = [late.monotonic - early.monotonic for early, late in pairwise(arrivals)]
        if not self._given and (len(gaps) >= QUORUM or sum(gaps) >= _PAUSE):
            own = gaps[1:] or gaps  # the first began when the pipe was opened
            self.period, self._basis = _estimate(own), len(own)
        if gaps and gaps[-1] > self.period / 2:
            self._begin(arrivals[1], "", backlog + 1)
        else:
            self._begin(rows[0].arrival, "")
        return [placed for row in rows for placed in self.take(row)]

    def take(self, row: Reading) -> list[Placed]:
        arrival, last = row.arrival, self._last
        self._last, self._rows = arrival, self._rows + 1
        at_once = last is None or arrival.idle < min(AT_ONCE, self.period / 2)
        if self._stretch is None:
            self._begin(arrival, "")
        elif last is not None:
            gap = arrival.monotonic - last.monotonic
            if at_once:
                self._gaps.clear()
            else:
                self._gaps.append(gap)
            if abs(jump := arrival.wall - last.wall - gap) > _CLOCK_STEP:
                self._begin(arrival, f"the host's clock jumped by {jump:.6g} s")
            elif not at_once:
                self._follow(arrival)
        late = self._lateness(arrival)
        waited = not at_once and (self._given or self._basis or arrival.idle >= self.period / 2)
        self._step += 1 + (round(late) if waited and late >= 1 else 0)
        assert self._stretch is not None
        return [
            Placed(
                self._stretch,
                self._step,
                row.values,
                self._stretch.start + self._step * self.period,
            )
        ]

    def fix_period(self) -> None:
        """From now on the period changes only if the rows keep coming much faster than it."""
        self._fixed = True

    def passed(self, now: float) -> int:
        """The last step for which no row can come any more, at this monotonic time."""
        return math.floor((now - self._origin) / self.period - 0.5)

    def pass_to(self, step: int) -> None:
        self._step = max(self._step, step)

    def tick(self, now: float) -> list[Placed]:
        return []

    def finish(self) -> list[Placed]:
        return []

    def _lateness(self, arrival: HostTime) -> float:
        """Steps by which a row came after the time of the next free step."""
        return (arrival.monotonic - self._origin) / self.period - (self._step + 1)

    def _follow(self, arrival: HostTime) -> None:
        """Begin a new stretch if the steps no longer keep time with the rows."""
        gaps, late, old = list(self._gaps), self._lateness(arrival), self.period
        new = old if self._given or self._fixed else self._learned(gaps, late)
        if self._fixed and not self._given and _outruns(gaps, old):
            new = _estimate(gaps[-_STEADY_GAPS:])
        if self._shared and new > 0.7 * old:
            new = old
        if new != old:
            self.period = new
            self._begin(arrival, period_change(old, new))
        elif late < -max(2.0, _CLOCK_STEP / old) and _keep_pace(gaps, old):
            # A burst has left them there, or the source's clock is a little fast.
            self._begin(arrival, "the steps have run ahead of the host's clock")

    def _learned(self, gaps: list[float], late: float) -> float:
        """The period that the latest gaps call for."""
        old, few = self.period, gaps[-QUORUM:]
        if not self._basis:
            # A hiccup must not slow a source that gives its rows at once: it takes a pattern.
            if (self._rows == 2 and gaps[0] >= _PAUSE) or len(gaps) >= 2 + (min(few) < _PAUSE):
                self._basis = len(gaps)
                return _unless_near(_estimate(gaps), old, 0.03)
            return old
        if self._basis == 1 and gaps[-1] < old + _START_UP:
            self._basis = 2
            return _unless_near(_estimate(gaps[-1:]), old, 0.1)
        if late < -0.75 and min(gaps) < (1 - _FAST) * old:
            faster = len(few) == QUORUM and max(few) < old / 2
            return min(old, _estimate(few if faster else gaps)) if len(gaps) > 1 else old
        steady = gaps[-_STEADY_GAPS:]
        if late >= 1 and len(steady) == _STEADY_GAPS and max(steady) < 1.25 * min(steady):
            return _unless_near(_estimate(steady), old, 0.02)
        return old

    def _begin(self, arrival: HostTime, cause: str, step: int = 0) -> None:
        """Begin a stretch whose step `step` is at the time of this arrival."""
        self._stretch = Stretch(arrival.wall - step * self.period, self.period, cause)
        self._origin, self._step = arrival.monotonic - step * self.period, -1


def _outruns(gaps: list[float], period: float) -> bool:
    return len(gaps) >= _STEADY_GAPS and max(gaps[-_STEADY_GAPS:]) < 0.9 * period


def _keep_pace(gaps: list[float], period: float) -> bool:
    return len(gaps) >= _STEADY_GAPS and sum(gaps[-_STEADY_GAPS:]) > 0.95 * _STEADY_GAPS * period


def _unless_near(new: float, old: float, share: float) -> float:
    return old if abs(new - old) <= share * old else new


def _estimate(gaps: list[float]) -> float:
    """A source's loop takes a little longer than its sleep, which a round period leaves out."""
    period = estimate_period([0.0, *accumulate(gaps)])
    early = min(
        max(_FAST, AT_ONCE / (period * len(gaps))), 0.02
    )  # a few short gaps are mostly jitter
    for digits in (1, 2, 3):
        if -early <= 1 - rounded(period, digits) / period <= 0.02:
            return min(rounded(period, digits), PERIODS[1])
    return min(rounded(period, 4), PERIODS[1])
