"""`--stands-for`: a reading counts for the steps after it, until it expires. No I/O."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.values import Array
from sensor_node.sources.steps.placer import Placed, Stretch

_BEFORE = 0.502  # steps; a reading ends this long before a fault, and so before the fault's step

Faults = deque[tuple[float, NDArray[np.bool_]]]  # each row with a fault: its time, and the columns


class StandingRun(NamedTuple):
    """Consecutive steps without a row, on which the same readings stand."""

    steps: range
    values: Array


class Standing:
    """Each column's last reading, and the time until which it stands.

    `seconds` has an entry for each column, which is 0 where a reading counts for its own step only.
    The caller appends to `faults`, in the order of their times, before the steps after them.
    """

    def __init__(self, seconds: Sequence[float], faults: Faults) -> None:
        self._seconds = np.array(seconds)
        self.width, self.covers_all = len(seconds), all(seconds)
        self._faults = faults
        self._values = np.full(len(seconds), np.nan)
        self._since = np.full(len(seconds), -np.inf)
        self._until = np.full(len(seconds), -np.inf)
        self._stretch: Stretch | None = None
        self.step = -1  # the last step of the stretch that has been given a reading, or passed

    def runs_until(self, last: int) -> list[StandingRun]:
        """The readings that stand on the steps up to `last`, which have no row."""
        if self._stretch is None or last <= self.step:
            return []
        self._apply_faults(last)
        runs, ends = [], np.minimum(self._last_steps(), last)
        for end in sorted(set(ends[ends > self.step].tolist())):
            values = np.where(ends >= end, self._values, np.nan)
            runs.append(StandingRun(range(self.step + 1, int(end) + 1), values))
            self.step = int(end)
        return runs

    def runs_before(self, placed: Placed) -> list[StandingRun]:
        """The runs up to a step with a row. They are in the last stretch, if that one is new."""
        old, new = self._stretch, placed.stretch
        if old is None or old is new:
            return self.runs_until(placed.step - 1)
        if new.start + placed.step * new.period < self._since.max():  # the clock was set back
            self._until[:] = -np.inf
        return self.runs_until(math.ceil((new.start - old.start) / old.period - 0.5) - 1)

    def take(self, placed: Placed) -> Array:
        """A step's reading, with the columns that its rows lack taken from those that stand."""
        self._stretch, self.step = placed.stretch, placed.step
        for values in placed.rows or (placed.values,):
            read = (values == values) & (self._seconds > 0)
            self._values[read], self._since[read] = values[read], placed.time
            self._until[read] = placed.time + self._seconds[read]
        self._apply_faults(placed.step)
        lacks = np.isnan(placed.values)
        if not lacks.any():
            return placed.values
        return np.where(lacks & (self._last_steps() >= self.step), self._values, placed.values)

    def _last_steps(self) -> Array:
        """The last step on which each column's reading stands."""
        assert self._stretch is not None
        steps: Array = (self._until - self._stretch.start) / self._stretch.period
        return np.floor(steps + 1e-3)

    def _apply_faults(self, last: int) -> None:
        """End the readings that are followed by a fault on a step up to `last`."""
        stretch, faults = self._stretch, self._faults
        assert stretch is not None
        while faults and faults[0][0] < stretch.start + (last + 0.5) * stretch.period:
            time, columns = faults.popleft()
            ended = columns & (self._since <= time)
            self._until[ended] = np.minimum(self._until[ended], time - _BEFORE * stretch.period)
