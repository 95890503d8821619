"""Sources that keep their own pace: how often they report, and steps fine enough for a burst."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocol.values import Array
from sensor_node.sources.steps.grid import BURST_RATIO
from sensor_node.sources.steps.placer import Placed, Placer, Reading, Stretch

MAX_STEPS_PER_ROW = 2000  # on average; no burst makes the steps finer than this
_SHORTEST_GAP = 0.01  # seconds; rows of a slow source that are closer are one moment
_SHARE_OF_RANGE = 0.05
_TIMES_USUAL = 5
_ROUND_PERIODS = sorted(
    {digit / 10**power for digit in (1, 2, 5) for power in range(7)}
    | {3, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 10_800, 21_600, 86_400}
)


def usual_interval(times: ArrayLike, period: float = 1.0) -> int:
    """The usual number of steps from one row to the next: the median, and at least 1."""
    gaps = np.diff(times)
    gaps = gaps[gaps > 0]
    return max(1, math.floor(np.median(gaps) / period + 0.25)) if len(gaps) else 1


class SharedRow(NamedTuple):
    """A row that has no step of its own."""

    row: int
    cause: str
    routine: bool  # whether it only repeats its step's reading, or fills what that lacks


def _place(times: Array, values: Array, stretch: Stretch) -> tuple[list[Placed], list[SharedRow]]:
    shared: list[SharedRow] = []

    def set_aside(cause: str, row: Reading, *, routine: bool = False) -> None:
        shared.append(SharedRow(row.number, cause, routine))

    placer, placed = Placer(stretch, set_aside), []
    for number, (time, row) in enumerate(zip(times.tolist(), values, strict=True)):
        placed += placer.take(Reading(time, row, number=number))
    return placed + placer.finish(), shared


def place_bursts(
    times: Array, values: Array, stretch: Stretch, most_steps: float
) -> tuple[Stretch, list[Placed], list[SharedRow]]:
    """Place all these rows, on finer steps if a burst needs them and `most_steps` allows it."""
    placed, shared = _place(times, values, stretch)
    while most_steps and (crowded := [one.row for one in shared if not one.routine]):
        shortest = float(np.ptp(times)) / most_steps
        period = period_for_bursts(times, values, crowded, stretch.period, shortest)
        if period == stretch.period:
            break
        stretch = Stretch(stretch.start, period)
        placed, shared = _place(times, values, stretch)
    return stretch, placed, shared


def period_for_bursts(
    times: Array, values: Array, crowded: ArrayLike, period: float, shortest: float
) -> float:
    """A period on which the rows that stand out get steps of their own, or else the same one.

    The rows at the indices `crowded` would share a step at `period`. One stands out if it differs
    from the row before by over 5% of its column's range, or by over 5 times the usual change.
    """
    rows = np.asarray(crowded, dtype=np.int64)
    gaps = times[rows] - times[rows - 1]
    shortest = max(shortest, min(_SHORTEST_GAP, period / BURST_RATIO))
    wanted = gaps[(gaps >= shortest) & (gaps < 0.9 * period) & _stands_out(values)[rows]]
    if not len(wanted):
        return period
    gap = 1.001 * float(wanted.min())  # a Unix time is rounded
    fitting = [
        one for one in _ROUND_PERIODS if gap / 3 <= one <= gap and shortest / 3 <= one < period
    ]
    # Where the new period divides the old one, the regular rows stay exactly on their steps.
    dividing = [one for one in fitting if abs(math.remainder(period, one)) < 1e-6 * one]
    return float((dividing or fitting or [period])[-1])


def _stands_out(values: Array) -> NDArray[np.bool_]:
    """For each row (k, m), whether some column jumps there."""
    found = np.zeros(len(values), dtype=bool)
    for column in values.T:
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) > 1:
            changes = abs(np.diff(column[rows]))
            usual = np.quantile(changes, 0.9, method="lower")
            large = min(_SHARE_OF_RANGE * np.ptp(column[rows]), _TIMES_USUAL * usual)
            found[rows[1:]] |= changes > large
    return found
