"""A clock as a line through its prompt packets, with a bound on the error at every step."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from protocol.times import DAY, HOUR
from protocol.values import Array

# What is assumed of a cheap clock. Each has a margin over a drift of 5% and a daily wander of 0.3%.
MAX_DRIFT = 0.06  # of its rate from the nominal one
MAX_WANDER = 0.0065  # between its fastest and its slowest rate
MAX_BEND = 3.3e-7  # the change of its rate in one second
MAX_SWING = 110.0  # seconds by which wander takes it off a straight line

JITTER = 2.0  # seconds by which the delays of prompt packets may differ
LEAST_JITTER = 0.1  # the same, at best


class ClockPoint(NamedTuple):
    x: float
    y: float


def allowed_error(period: float) -> float:
    """The seconds by which the time of a step that is vouched for may be off."""
    return 0.9 * max(period, 1.0)


def slope(a: ClockPoint, b: ClockPoint) -> float:
    return (b.y - a.y) / (b.x - a.x)


def wander_over(distance: float, baseline: float, wander: float = MAX_WANDER) -> float:
    """How far a clock strays from a line, at `distance` beyond a `baseline` on which both agree."""
    return distance * min(wander, MAX_BEND * (distance + baseline) / 2)


class Curve:
    """`knots` are the packets taken for prompt, and `delays` the most that each may be late.

    Between and beyond them, the clock is taken to wander as much as it is seen to nearby, or else
    as much as `wander` says.
    """

    def __init__(
        self,
        knots: Sequence[ClockPoint],
        delays: Sequence[float] | None = None,
        wander: float | None = None,
        largest_shift: float = math.inf,
    ) -> None:
        self.knots, self._xs = knots, [knot.x for knot in knots]
        self._delays = delays or [0.0] * len(knots)
        # The clock is put in the middle of what a knot's delay leaves open.
        self._shifts = [min(delay / 2, largest_shift) for delay in self._delays]
        self._fixed_wander = wander
        self._wanders: dict[int, float | None] = {}  # by knot

    @property
    def rate(self) -> float | None:
        """The share by which the device's steps were longer than their period, in the last day."""
        first = self.knots[max(bisect_right(self._xs, self._xs[-1] - DAY) - 1, 0)]
        return slope(first, self.knots[-1]) if len(self.knots) > 1 else None

    def at(self, x: float) -> tuple[float, float]:
        """y, and the most by which it may be off."""
        y, error = self._on_edge(bisect_right(self._xs, x), x)
        return float(y), float(error)

    def along(self, x: Array) -> tuple[Array, Array]:
        """`at`, for increasing values."""
        y, error, start = np.empty(len(x)), np.empty(len(x)), 0
        while start < len(x):
            edge = bisect_right(self._xs, x[start])
            stop = int(x.searchsorted(self._xs[edge])) if edge < len(self._xs) else len(x)
            y[start:stop], error[start:stop] = self._on_edge(edge, x[start:stop])
            start = stop
        return y, error

    def _on_edge(self, edge: int, x: Array | float) -> tuple[Array | float, Array | float]:
        """Edge i lies before knot i."""
        if not 0 < edge < len(self.knots):
            return self._beyond(max(edge - 1, 0), -1 if edge else 1, x)
        a, b = self.knots[edge - 1 : edge + 1]
        gap = b.x - a.x
        share = (x - a.x) / gap
        delay = self._delays[edge - 1] * (1 - share) + self._delays[edge] * share
        shift = self._shifts[edge - 1] * (1 - share) + self._shifts[edge] * share
        wander = MAX_BEND * gap / 2
        if wander * gap / 4 > LEAST_JITTER:
            wander = min(wander, self._wander_near(edge) or 0.0)
        sag = wander * gap * share * (1 - share)
        return a.y + share * (b.y - a.y) - shift, delay - shift + sag

    def _beyond(
        self, end: int, inwards: int, x: Array | float
    ) -> tuple[Array | float, Array | float]:
        """Carry the clock on from its first or last knot, at its rate over the hours beside it."""
        knot, delay, shift = self.knots[end], self._delays[end], self._shifts[end]
        distance = inwards * (knot.x - x)
        if len(self.knots) == 1:
            return knot.y - shift + 0 * distance, delay - shift + MAX_DRIFT * distance
        reach = knot.x + inwards * (DAY / 2 if delay else 3 * HOUR)
        inner = bisect_left(self._xs, reach) if inwards > 0 else bisect_right(self._xs, reach) - 1
        inner = min(max(inner, 0), len(self.knots) - 1)
        baseline = abs(self._xs[inner] - knot.x)
        noise = max(delay, self._delays[inner], LEAST_JITTER) / baseline
        seen = self._wander_near(end) if np.any(distance) else 0.0
        wander = np.minimum(
            MAX_WANDER if seen is None else seen, MAX_BEND * (distance + baseline) / 2
        )
        y = knot.y + slope(knot, self.knots[inner]) * (x - knot.x)
        return y - shift, delay - shift + (noise + wander) * distance

    def _wander_near(self, knot: int) -> float | None:
        """The spread of the rates within two days of a knot. None if there are too few."""
        if self._fixed_wander is not None:
            return self._fixed_wander
        if knot not in self._wanders:
            first = min(bisect_left(self._xs, self._xs[max(knot - 1, 0)] - 2 * DAY), knot - 4)
            stop = max(bisect_right(self._xs, self._xs[knot] + 2 * DAY), knot + 4)
            self._wanders[knot] = _spread_of_rates(self.knots[max(first, 0) : stop])
        return self._wanders[knot]


def _spread_of_rates(knots: Sequence[ClockPoint]) -> float | None:
    # Over less than an hour, jitter would pass for a change of rate.
    spacing = min(HOUR, (knots[-1].x - knots[0].x) / 4)
    spaced, due = [], -math.inf
    for knot in knots:
        if knot.x >= due:
            spaced.append(knot)
            due = knot.x + spacing
    if len(spaced) < 3:
        return None
    rates = [slope(a, b) for a, b in pairwise(spaced)]
    # A few hours show only a part of a daily wander, and long gaps average it away. In both cases
    # what is seen is scaled up.
    gaps = [b.x - a.x for a, b in pairwise(spaced)]
    watched = sum(min(gap, 3 * HOUR) for gap in gaps)
    scale = 1.2 * max(1.0, DAY / watched, median(gaps) / (3 * HOUR))
    return min((max(rates) - min(rates)) * scale, MAX_WANDER)
