"""One live sensor's time: takes each row's stamp and arrival, and returns its step. No I/O."""

import math
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np

from protocol.times import LATEST, YEAR
from protocol.values import Array
from sensor_node.sources.scan import logger
from sensor_node.sources.steps import grid
from sensor_node.sources.steps.placer import LOOK_AHEAD, HostTime, Placed, Reading
from sensor_node.sources.steps.stamped import StampedSteps
from sensor_node.sources.steps.unstamped import UnstampedSteps

_MAX_FIRST_ROWS = 1000  # the most first rows that are judged together
_SECOND_ROW_WAIT = (
    30.0  # seconds to wait for a second row, where the first cannot be sent with confidence
)
_WARN_EVERY = 60.0  # seconds between two warnings of one cause
_CURES = {
    grid.MERGED: f"; {grid.MERGED_CURE}",
    grid.REPEATED: "; if they are new readings, give --id-column or --time-column arrival",
}


class Timeline:
    """`period` is learned unless given. `shared` says that other sensors may be on the track.

    With `glimpse`, the first rows are kept for a moment and judged together. Call `tick` often
    while the timeline `waits`.
    """

    def __init__(
        self, name: str, period: float | None, *, shared: bool = False, glimpse: bool = False
    ) -> None:
        self.tally: Counter[str] = Counter()  # readings that found no step, by cause
        self._name, self._period, self._shared = name, period, shared
        self._steps: StampedSteps | UnstampedSteps | None = None
        self._stamped, self._piped = False, glimpse
        self._opening: list[Reading] | None = [] if glimpse else None
        self._last: Reading | None = None
        self._warned: dict[str, float] = {}

    @property
    def waits(self) -> bool:
        steps = self._steps
        return bool(self._opening) or (isinstance(steps, StampedSteps) and steps.waits)

    @property
    def doubts(self) -> bool:
        """Whether a row is held because its time is not yet believed. `passed` ends that wait."""
        return isinstance(self._steps, StampedSteps) and self._steps.doubts

    @property
    def last_time(self) -> float:
        """The time that the last row was given."""
        return -math.inf if self._last is None else self._last.time

    def take(self, time: float | None, values: Array, arrival: HostTime) -> list[Placed]:
        """The readings whose steps are settled by this row, which need not be among them."""
        if time is not None and not abs(time) < LATEST:
            self._set_aside(grid.WILD, Reading(time, values, arrival))
            return []
        placed: list[Placed] = []
        if time is not None and not self._stamped:
            placed = self.finish() if self._last else []
            self._steps, self._stamped = None, True
        self._last = row = Reading(self._dated(arrival) if time is None else time, values, arrival)
        if self._opening is None:
            return placed + self._placing().take(row)
        self._opening.append(row)
        return placed + self.tick(arrival.monotonic)

    def tick(self, now: float) -> list[Placed]:
        """The readings whose wait is over at the monotonic time `now`."""
        rows = self._opening
        if not rows:
            return [] if self._steps is None else self._steps.tick(now)
        wait = _SECOND_ROW_WAIT if len(rows) == 1 and self._in_doubt(rows[0]) else LOOK_AHEAD
        due = now >= rows[0].arrival.monotonic + wait or len(rows) >= _MAX_FIRST_ROWS
        return self._open() if due else []

    def fix_period(self) -> None:
        """Readings stand between rows, so a long gap no longer calls for a longer period."""
        self._placing().fix_period()

    def passed(self, now: float) -> int:
        """The last step of the stretch for which no row can come any more."""
        return self._placing().passed(now)

    def pass_to(self, step: int) -> None:
        """The steps up to this one have been sent, so later rows go after it."""
        self._placing().pass_to(step)

    def finish(self) -> list[Placed]:
        """The source has ended, so settle whatever is held."""
        return self._open() + self._placing().finish()

    def _in_doubt(self, first: Reading) -> bool:
        """A clock that says 1970 is about to be set, and a shared track takes no second guess."""
        unset = self._stamped and first.time < YEAR and not np.isnan(first.values).all()
        return unset or (self._shared and self._period is None)

    def _open(self) -> list[Placed]:
        rows, self._opening = self._opening, None
        return self._placing().open(rows) if rows else []

    def _placing(self) -> StampedSteps | UnstampedSteps:
        if self._steps is None:
            if self._stamped:
                self._steps = StampedSteps(
                    self._period, self._set_aside, shared=self._shared, piped=self._piped
                )
            else:
                self._steps = UnstampedSteps(self._period, shared=self._shared)
        return self._steps

    def _dated(self, arrival: HostTime) -> float:
        """Among rows with timestamps, one without follows the last by the time that has passed."""
        if not self._stamped or self._last is None:
            return arrival.wall
        waited = arrival.monotonic - self._last.arrival.monotonic
        return self._last.time + max(waited, self._placing().period)

    def _set_aside(self, cause: str, row: Reading, *, routine: bool = False) -> None:
        self.tally[cause] += 1
        now = row.arrival.monotonic
        if not routine and now >= self._warned.get(cause, -math.inf) + _WARN_EVERY:
            self._warned[cause] = now
            logger.warning(
                "%s: the reading of %s is set aside: %s (%d so far)%s",
                *(self._name, _spelled(row.time), cause, self.tally[cause], _CURES.get(cause, "")),
            )


def _spelled(time: float) -> str:
    try:
        return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)).isoformat()
    except OverflowError:
        return f"{time:g} s"
