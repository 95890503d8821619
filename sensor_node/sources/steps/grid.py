"""The grid of steps: its period, and the step that a timestamp falls on."""

import math
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocol.limits import MAX_JUMP
from protocol.times import YEAR
from sensor_node.sources.scan import MAX_EMPTY_STEPS, logger

REPEATED = "repeated timestamp"
MERGED = "merged into the step before"
BACKWARD = "timestamp out of order"
WILD = "wild timestamp"
COPY = "reading said again"
MERGED_CURE = "a step whose rows lie too far apart is unknown; a shorter --period keeps each row"

QUORUM = 3  # consecutive rows that must agree before a jump of the clock is believed
MERGE_SHARE = 0.02  # the share of an irregular source's readings that may share a step
BURST_RATIO = 200  # gaps this many times shorter than the usual one do not set the period
UNDATED = 1e8  # seconds; a smaller time is a logger's own count, and no date
MAX_EMPTY_REACH = 100  # steps from the other rows, beyond which an empty row's time is junk
DEFAULT_PERIOD = 1.0  # seconds; a live source's period until its rows show another
PERIODS = (1e-6, 1e9)  # the shortest and the longest period that a live source is given
_MAX_LAG = 1.25  # steps by which a reading may be moved to find a free one
_SAME_MOMENT = 0.05  # steps; readings this close together never get a step each
_CATCH_UP_STEPS = 100  # steps for which a clock that was set back is left to catch up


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
        self.step, self.time = -1, -math.inf  # of the last reading placed
        self._strays, self._stray_time = 0, -math.inf

    def place(self, time: float) -> int | None:
        """The step of a reading, or None if it is merged or skipped.

        If the clock jumps for good to where no step can follow it, `start` moves with it. This is
        kept for released programs; hushlink itself places rows with a `Placer`.
        """
        ahead = time - max(self.time, self.start)
        if -_CATCH_UP_STEPS * self.period <= ahead <= wild_gap(self.period):
            self._strays = 0
            return self.fit(time)
        follows = 0 < time - self._stray_time <= wild_gap(self.period)
        if time != self._stray_time:
            self._strays, self._stray_time = self._strays + 1 if follows else 1, time
        if self._strays < QUORUM:
            self.tally[BACKWARD if -wild_gap(self.period) <= ahead < 0 else WILD] += 1
            return None
        if not 0 < ahead <= (MAX_JUMP - QUORUM) * self.period:
            logger.warning(
                "the source's clock jumped by %.6g s; the steps carry on without it", ahead
            )
            self.start = time - (self.step + self._strays) * self.period
            self.time = -math.inf
        self._strays = 0
        return self.fit(time)

    def steps_to(self, time: float) -> float:
        return (time - self.start) / self.period

    def has_room(self, time: float) -> bool:
        """Whether a reading after the last one placed would find a free step."""
        lag, gap = self.step + 1 - self.steps_to(time), (time - self.time) / self.period
        return lag <= 0.5 or (gap >= _SAME_MOMENT and lag <= _MAX_LAG)

    def next_step(self, time: float) -> int:
        """The step for a reading that has room."""
        exact, free = self.steps_to(time), self.step + 1
        # A reading that is only late keeps its turn: a hole here would push all later ones on.
        in_turn = time - self.time < 1.5 * self.period and exact - free < 1
        return free if in_turn else max(math.floor(exact + 0.5), free)

    def fit(self, time: float) -> int | None:
        """As `place`, for a time that is known not to be wild."""
        if time <= self.time or self.steps_to(time) < -0.5:
            self.tally[REPEATED if time == self.time else BACKWARD] += 1
            return None
        if not self.has_room(time):
            self.tally[MERGED] += 1
            return None
        self.step, self.time = self.next_step(time), time
        return self.step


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
    stamps = stamps[np.r_[True, gaps > np.quantile(gaps, 0.75, method="lower") / BURST_RATIO]]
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
        if loss > MERGE_SHARE * len(stamps) and finer < best:
            best, loss = finer, _merged(stamps, finer)
    return max(best, 1e-9)


def period_change(old: float, new: float) -> str:
    return f"a step of {old:g} s does not suit the rows; it becomes {new:g} s"


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _merged(stamps: NDArray[np.float64], period: float) -> int:
    grid = StepGrid(float(stamps[0]), max(period, 1e-9))
    if (np.diff(np.floor((stamps - grid.start) / grid.period + 0.5)) > 0).all():
        return 0  # each time has a nearest step of its own
    return sum(grid.fit(time) is None for time in stamps.tolist())
