"""Puts one sensor's rows on steps. Files and live sources both use it. No I/O.

The rows come in the order of their times. Each gets a step of its own if there is room for it.
A row that follows another too closely for that shares the other's step, and is kept beside it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from protocol.values import Array
from sensor_node.sources.steps.grid import MERGED, REPEATED, StepGrid

AT_ONCE = 0.002  # seconds; a live row that was not waited for longer was already at hand
LOOK_AHEAD = 0.35  # seconds for which a live row may wait for the rows that belong with it
CROWDED = 0.5  # steps; a row that follows another this closely may be one too many for the grid
_FREE_STEP_AFTER = (
    1.25  # steps after the last one; if the next row is later, it leaves a step to spare
)
_LONGEST_CARRY = 2.5  # steps by which a row may be moved, because its own step has been sent


class HostTime(NamedTuple):
    """When a live row came, by the host's clocks."""

    monotonic: float
    wall: float  # Unix time
    idle: float  # seconds for which it was waited for


class Reading(NamedTuple):
    time: float  # Unix time
    values: Array  # NaN where missing
    arrival: HostTime = HostTime(0.0, 0.0, 0.0)  # on a live source
    number: int = 0  # its place among a file's rows


def columns_of(rows: Sequence[Reading]) -> tuple[Array, Array]:
    """The times (k,) and the values (k, m) of these rows."""
    return np.array([row.time for row in rows]), np.array([row.values for row in rows])


class SetAside(Protocol):
    def __call__(self, cause: str, row: Reading, *, routine: bool = False) -> None:
        """Count a row that gets no step of its own. A `routine` one costs no reading."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """A run of evenly spaced steps: step k is at `start + k * period`.

    A live source begins another when its clock jumps or its period changes. Each stretch is one
    session with the center.
    """

    start: float
    period: float
    cause: str = ""  # why the stretch before it ended
    corrects: bool = False  # whether it goes back over steps that were sent with a standing reading


@dataclass(slots=True)
class Placed:
    """A step and its reading. It unpacks as (stretch, step, values)."""

    stretch: Stretch
    step: int
    values: Array  # the step's own row, with what it lacks filled in from the others
    time: float = 0.0  # of its last row
    rows: tuple[Array, ...] | list[Array] = ()  # all its rows, oldest first, if it has several

    def __iter__(self) -> Iterator[Any]:
        return iter((self.stretch, self.step, self.values))

    def add(self, row: Reading) -> None:
        values, self.time = row.values, row.time
        if not isinstance(self.rows, list):
            self.rows = [self.values]
        self.rows.append(values)
        self.values = np.where(np.isnan(self.values), values, self.values)


class Placer:
    """The last step stays `open` for more rows, until the next step begins or it is released.

    A file never releases a step early. A live source does, so as not to delay its readings. A row
    that then comes for that step is carried to the next one.
    """

    def __init__(self, stretch: Stretch, set_aside: SetAside) -> None:
        self.stretch = stretch
        self.open: Placed | None = None
        self.crowding = 0.0  # seconds between the last two rows that competed for one step
        self._set_aside = set_aside
        self._grid = StepGrid(stretch.start, stretch.period)
        self._last: Placed | None = None  # open or not
        self._time = -math.inf  # of the last row
        self._extra: Reading | None = None  # takes the next step, if the next row leaves it free
        self._carried: Placed | None = None  # rows whose step had been released
        self._shared_rows: set[bytes] = set()  # the rows that have shared the last step
        self._crowded_step = -2  # the last step for which rows competed

    @property
    def step(self) -> int:
        """The last step that has been given out."""
        return self._grid.step

    @property
    def waits(self) -> bool:
        """Whether a row is waiting to learn if the next step is free."""
        return self._extra is not None or self._carried is not None

    @property
    def is_busy(self) -> bool:
        """Whether rows have competed for this step or the one before, so that more may come."""
        return self._crowded_step >= self.step - 1

    def take(self, row: Reading) -> list[Placed]:
        """The steps that can take no more rows, now that this one has come."""
        done = [] if self._extra is None else self._settle_extra(self.spares_step(row.time))
        gap, self._time = row.time - self._time, row.time
        if self._last is None or self._has_room(row.time, gap):
            return done + self._begin_step(row, self._grid.next_step(row.time))
        self.crowding = gap
        alone = not self._last.rows and self._carried is None and not self._shared_rows
        # A clock that ticks once a period may give two readings one time, and skip the next.
        doubled = gap == 0 and _conflict(row.values, self._last.values)
        if alone and (doubled or self.can_move(row.time)) and not self.completes(row):
            self._extra = row
        else:
            self._share(row)
        return done

    def release(self) -> list[Placed]:
        """Close the open step."""
        placed, self.open = self.open, None
        return [] if placed is None else [placed]

    def flush(self) -> list[Placed]:
        """No row has come for the next step, so a row that waits may have it."""
        done = [] if self._extra is None else self._settle_extra(spare=True)
        return done + self.release() + self._release_carried()

    def finish(self) -> list[Placed]:
        """There are no more rows. Nothing then shows that a doubled time skips the next."""
        extra = self._extra
        done = [] if extra is None else self._settle_extra(self.can_move(extra.time))
        return done + self.flush()

    def pass_to(self, step: int) -> None:
        """The steps up to this one have been sent without a row, so later rows go after it."""
        if step > self._grid.step:
            self._grid.step, self._last = step, None

    def has_room(self, time: float) -> bool:
        """Whether a row at this time would get a step of its own at once."""
        return self._last is None or self._has_room(time, time - self._time)

    def can_move(self, time: float) -> bool:
        """Whether a row at this time may take the next step, should that be free."""
        return self._grid.has_room(time)

    def is_too_late(self, time: float) -> bool:
        """Whether the next free step is too far from this time to take its row."""
        return self.step + 1 - self._grid.steps_to(time) > _LONGEST_CARRY

    def spares_step(self, time: float) -> bool:
        """Whether a row at this time leaves a free step before it."""
        return self._grid.steps_to(time) > self.step + _FREE_STEP_AFTER

    def completes(self, row: Reading) -> bool:
        """Whether a row has columns that the last step lacks, and contradicts none that it has."""
        if self._last is None:
            return False
        values = self._last.values
        fills = (np.isnan(values) & ~np.isnan(row.values)).any()
        return bool(fills) and not _conflict(row.values, values)

    def _has_room(self, time: float, gap: float) -> bool:
        grid = self._grid
        if grid.steps_to(time) >= grid.step + 0.5:
            return gap > 0
        return gap > CROWDED * grid.period and grid.has_room(time)

    def _begin_step(self, row: Reading, step: int) -> list[Placed]:
        done = self.release()
        placed = Placed(self.stretch, step, row.values, row.time)
        if self._carried is not None and step == self.step + 1:
            carried, self._carried = self._carried, None
            placed.rows = [*(carried.rows or [carried.values]), row.values]
            placed.values = np.where(np.isnan(row.values), carried.values, row.values)
        elif self._carried is not None:
            done += self._release_carried()
        self._grid.step, self._grid.time = step, row.time
        self.open = self._last = placed
        self._shared_rows.clear()
        return done

    def _settle_extra(self, spare: bool) -> list[Placed]:
        row, self._extra = self._extra, None
        assert row is not None
        if spare:
            return self._begin_step(row, self.step + 1)
        self._share(row)
        return []

    def _share(self, row: Reading) -> None:
        last, key = self._last, row.values.tobytes()
        assert last is not None
        completes = self.completes(row)
        is_new = key not in self._shared_rows and _conflict(row.values, last.values)
        self._shared_rows.add(key)
        if not completes:
            self._crowded_step = self.step
        cause = REPEATED if row.time == self._grid.time else MERGED
        self._set_aside(cause, row, routine=not is_new)
        if self.open is not None:
            self.open.add(row)
        elif self.is_too_late(row.time):
            self._shared_rows.clear()  # or it grows for ever if the source's clock has stopped
        elif self._carried is not None:
            self._carried.add(row)
        elif is_new or completes:
            self._carried = Placed(self.stretch, self.step + 1, row.values, row.time)

    def _release_carried(self) -> list[Placed]:
        placed, self._carried = self._carried, None
        if placed is None:
            return []
        self._last, self._grid.step = placed, placed.step
        self._shared_rows.clear()
        return [placed]


def _conflict(these: Array, those: Array) -> bool:
    """Whether two rows differ in a column that both have."""
    return bool((abs(these - those) > 0).any())
