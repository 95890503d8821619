"""Putting timestamps on steps: choosing the period, and placing each reading as it comes."""

import math
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocol.limits import MAX_JUMP
from sensor_node.sources.scan import MAX_EMPTY_STEPS, logger

REPEATED = "repeated timestamp"
MERGED = "merged into the step before"
BACKWARD = "timestamp out of order"
WILD = "wild timestamp"

LASTING = 3  # rows in a row that make a jump of the clock real
_MAX_LAG = 1.25  # steps by which a reading may be moved to find a free one
_BURST = 0.05  # steps; readings this close together are one reading said twice
_WAIT = 100  # steps for which a clock that was set back is left to catch up
FEW = 0.02  # the share of an irregular source's readings that may be merged
BURSTS = 200  # how many times shorter than the usual gap those within a burst are
YEAR = 365 * 86_400.0
UNDATED = 1e8  # seconds; a smaller time is a logger's own count, and no date
ASTRAY = 100  # steps from the other rows beyond which a row without a reading has a junk time


def wild_gap(period: float) -> float:
    """Seconds between a timestamp and the others beyond which it is not believed alone."""
    return min(MAX_JUMP * period, max(YEAR, 100 * period))


def longest_gap(period: float) -> float:
    """The most seconds without a reading that are still counted out in steps."""
    return min(MAX_EMPTY_STEPS * period, max(YEAR, 100 * period))


class StepGrid:
    """Step k is at `start + k * period`. Steps are given out in strictly increasing order."""

    def __init__(self, start: float, period: float) -> None:
        self.start, self.period = start, period
        self.tally: Counter[str] = Counter()
        self._step, self._time = -1, -math.inf  # of the last reading placed
        self._strays, self._stray_time = 0, -math.inf

    def place(self, time: float) -> int | None:
        """The step of a reading, or None if it is merged or skipped.

        This is for a caller who can neither hold a row nor begin anew, as `Timeline` can. If the
        clock jumps for good to where no step can follow it, `start` moves with it.
        """
        ahead = time - max(self._time, self.start)
        if -_WAIT * self.period <= ahead <= wild_gap(self.period):
            self._strays = 0
            return self.fit(time)
        follows = 0 < time - self._stray_time <= wild_gap(self.period)
        if time != self._stray_time:
            self._strays, self._stray_time = self._strays + 1 if follows else 1, time
        if self._strays < LASTING:
            self.tally[BACKWARD if -wild_gap(self.period) <= ahead < 0 else WILD] += 1
            return None
        if not 0 < ahead <= (MAX_JUMP - LASTING) * self.period:
            logger.warning(
                "the source's clock jumped by %.6g s; the steps carry on without it", ahead
            )
            self.start = time - (self._step + self._strays) * self.period
            self._time = -math.inf
        self._strays = 0
        return self.fit(time)

    def has_room(self, time: float) -> bool:
        """Whether a reading after the last one placed would find a free step."""
        exact, gap = (time - self.start) / self.period, (time - self._time) / self.period
        lag = self._step + 1 - exact
        return lag <= 0.5 or (gap >= _BURST and lag <= _MAX_LAG)

    def fit(self, time: float) -> int | None:
        """As `place`, for a time that is known not to be wild."""
        exact, gap = (time - self.start) / self.period, (time - self._time) / self.period
        nearest, free = math.floor(exact + 0.5), self._step + 1
        if gap <= 0 or nearest < 0:
            self.tally[REPEATED if gap == 0 else BACKWARD] += 1
            return None
        if not self.has_room(time):
            self.tally[MERGED] += 1
            return None
        # A reading that is only late keeps its turn: a hole here would push all later ones on.
        in_turn = gap < 1.5 and exact - free < 1
        self._step, self._time = free if in_turn else max(nearest, free), time
        return self._step


def estimate_period(times: ArrayLike) -> float:
    """A regular source's own period; for others, the longest tried that merges few readings.

    It is 1 s if there are no two different times.
    """
    stamps = np.asarray(times, dtype=float)
    stamps = np.unique(stamps[np.isfinite(stamps)])
    if len(stamps) < 2:
        return 1.0
    # No grid should be so fine as to part the readings of a burst.
    gaps = np.diff(stamps)
    stamps = stamps[np.r_[True, gaps > np.quantile(gaps, 0.75, method="lower") / BURSTS]]
    gaps = np.diff(stamps)
    median = float(np.quantile(gaps, 0.5, method="lower"))
    usual = gaps[abs(gaps - median) < 0.75 * median]
    mean = float(usual.mean())
    blur = float(np.spacing(np.median(abs(stamps))))  # what a float loses of a Unix time
    doubt = 3 * float(usual.std()) / len(usual) ** 0.5 + blur / len(usual)
    round_ones = dict.fromkeys(rounded(mean, digits) for digits in range(1, 10))
    regular = [period for period in round_ones if abs(period - mean) <= doubt][:3] or [mean]
    merged: dict[float, int] = {}
    for period in dict.fromkeys([*regular, rounded(median, 4)]):
        merged[period] = _merged(stamps, period)
        if not merged[period]:
            break
    best = min(merged, key=merged.__getitem__)
    loss = merged[best]
    for share in (0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.05, 0.02, 0.0):
        finer = rounded(float(np.quantile(gaps, share, method="lower")), 2)
        if loss > FEW * len(stamps) and finer < best:
            best, loss = finer, _merged(stamps, finer)
    return max(best, 1e-9)


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _merged(stamps: NDArray[np.float64], period: float) -> int:
    grid = StepGrid(float(stamps[0]), max(period, 1e-9))
    return sum(grid.fit(time) is None for time in stamps.tolist())
