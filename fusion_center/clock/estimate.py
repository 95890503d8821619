"""From the arrivals of one session's packets to the time of each of its steps."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fusion_center.clock.collinear import SHORTEST_LINE, Line, best_chain, find_lines
from fusion_center.clock.curve import MAX_WANDER, ClockPoint, Curve, allowed_error
from fusion_center.clock.envelope import envelope
from protocol.times import DAY
from protocol.values import Array

ON_GRID = 0.002  # seconds; times come in whole milliseconds
NEAR_ENVELOPE = 16  # steps; a misplaced packet is off by a whole round of marks
MAX_DOUBT = 8  # steps
IN_LINE_SHARE = 0.4  # of the packets; if fewer lie in lines, they may do so by chance

_ALL = (-math.inf, math.inf)


class TimeSource(IntEnum):
    """Whose clock gave a packet its time."""

    SENDER = 0  # it came with the packet, and is the sensor's own as a rule
    SERVER = 1  # a network server's, or the center's
    GATEWAY = 2  # a gateway's, which is often wrong


class Timing(NamedTuple):
    """When the packet arrived whose last entry is on `step`."""

    step: int
    time: float
    source: TimeSource = TimeSource.SERVER
    linked: bool = True  # to the packet before, so that the steps between them are counted exactly
    buffered: bool = False  # it came too soon after the packet before, so that one was late


class ClockStretch(NamedTuple):
    """The steps from `first` on, over which a clock ran without a jump."""

    first: int
    period: float
    curve: Curve
    support: int  # the prompt packets that date it
    undated: Sequence[tuple[float, float]] = ()  # each excludes its two ends
    perfect: bool = False  # whether every packet arrived exactly at its step's nominal time

    @classmethod
    def nominal(cls, start: float, period: float, support: int = 0) -> Self:
        """A perfect clock, whose step 0 has the time `start`."""
        return cls(0, period, Curve([ClockPoint(0.0, start)]), support, perfect=True)

    def time_of(self, step: int) -> float:
        return step * self.period + self.curve.at(step * self.period)[0]

    def date(self, steps: NDArray[np.int64]) -> tuple[Array, Array]:
        """For increasing steps, each one's time less step × period, and its doubt.

        The doubt is 0 where the time is certain to within a step. Elsewhere it is the steps by
        which it may be off, with a margin, or infinite if that cannot be said.
        """
        origins, errors = self.curve.along(np.asarray(steps * self.period, dtype=float))
        doubts = np.ceil(1.5 * errors / self.period)
        doubts[(doubts > MAX_DOUBT) | (self.support < SHORTEST_LINE)] = math.inf
        doubts[(errors <= allowed_error(self.period)) | self.perfect] = 0.0
        for after, before in self.undated:
            if after < steps[-1] and before > steps[0]:
                doubts[(steps > after) & (steps < before)] = math.inf
        return origins, doubts


def estimate_clock(timings: Sequence[Timing], period: float) -> list[ClockStretch]:
    """`timings` are in the order of their steps. Usually one stretch covers them all."""
    first = _point(timings[0], period)
    on_grid = all(abs(_point(timing, period).y - first.y) <= ON_GRID for timing in timings)
    if on_grid and (timings[0].source is TimeSource.SENDER or len(timings) >= SHORTEST_LINE):
        return [ClockStretch.nominal(first.y, period, len(timings))]
    stretches, parts = [], [_Part(0, list(timings), [])]
    while parts:
        result = _estimate(parts.pop(), period)
        if isinstance(result, ClockStretch):
            stretches.append(result)
        else:
            parts += reversed(result)
    return stretches


class _Part(NamedTuple):
    first: int
    timings: list[Timing]
    undated: list[tuple[float, float]]


def _point(timing: Timing, period: float) -> ClockPoint:
    return ClockPoint(timing.step * period, timing.time - timing.step * period)


def _estimate(part: _Part, period: float) -> ClockStretch | list[_Part]:
    """Either the part's clock, or the parts to estimate in its place."""
    timings, allowed = part.timings, allowed_error(period)
    points = _candidates(timings, period)
    if not points:  # all were buffered, so the clock is only known to be earlier than this
        lowest = min((_point(timing, period) for timing in timings), key=lambda point: point.y)
        return ClockStretch(part.first, period, Curve([lowest]), 0, [_ALL])
    gateway = any(timing.source is TimeSource.GATEWAY for timing in timings)
    candidates = len(points)
    lines, chain = find_lines(points, allowed), []
    if len({point for line in lines for point in line}) >= IN_LINE_SHARE * len(points):
        chain = best_chain(lines, allowed)
        if parts := _cut_at_jump(part, chain, lines, points, period):
            return parts
        points, chain = _near_chain(points, chain, allowed, gateway=gateway)
    curve = envelope(points, set(chain), allowed)
    # So few packets, with none to bear them out, are no safer than the buffered or misdated ones.
    buffered = any(timing.buffered for timing in timings)
    disputed = gateway and len(curve.knots) < min(SHORTEST_LINE, candidates)
    if disputed or (len(curve.knots) == 1 and buffered):
        return ClockStretch(part.first, period, curve, 0, [_ALL])
    undated = [*part.undated, *_unsupported(timings, curve, period, gateway=gateway)]
    return ClockStretch(part.first, period, curve, len(curve.knots), undated)


def _candidates(timings: Sequence[Timing], period: float) -> list[ClockPoint]:
    """The packets that may have been prompt, one for each step."""
    followed = [*(timing.buffered for timing in timings[1:]), False]
    unhurried = [timing for timing, late in zip(timings, followed, strict=True) if not late]
    alone = [timing for timing in unhurried if not timing.buffered]
    # On a link that always sends in bursts, the last packet of each is the best that there is.
    always_bursts = len(unhurried) - len(alone) >= max(len(alone), 2 * SHORTEST_LINE)
    first_of = {timing.step: timing for timing in reversed(unhurried if always_bursts else alone)}
    return [_point(first_of[step], period) for step in sorted(first_of)]


def _near_chain(
    points: list[ClockPoint], chain: list[ClockPoint], allowed: float, *, gateway: bool
) -> tuple[list[ClockPoint], list[ClockPoint]]:
    """The points that the chain's clock can reach, and the chain unless too many contradict it."""
    if len(chain) == len(points):
        return points, chain
    curve, members = Curve(chain, wander=MAX_WANDER), set(chain)
    near, contradictions, was_early = [], 0, False
    for point in points:
        y, error = (point.y, 0.0) if point in members else curve.at(point.x)
        if abs(point.y - y) <= error + allowed / 2:
            near.append(point)
        early = point.y < y - error - allowed / 2
        # Several in a row, with the chain on both sides, are one spell of a wrong clock.
        contradictions += early and not (was_early and chain[0].x < point.x < chain[-1].x)
        was_early = early
    if contradictions * (2 if gateway else 8) > len(chain):
        return points, []
    return near, chain


def _cut_at_jump(
    part: _Part, chain: list[ClockPoint], lines: list[Line], points: list[ClockPoint], period: float
) -> list[_Part]:
    """Set apart a line before or after the chain, to which no change of rate leads.

    The device has stalled, or steps were miscounted across a loss, or one of the times is wrong.
    """

    def unbroken(line: Line) -> bool:
        return 3 * len(line) > 2 * (bisect_left(points, line[-1]) - bisect_left(points, line[0]))

    later = [line for line in lines if line[0].x > chain[-1].x and unbroken(line)]
    earlier = [line for line in lines if line[-1].x < chain[0].x and unbroken(line)]
    if not later and not earlier:
        return []
    ends = (chain[-1], min(later)[0]) if later else (earlier[-1][-1], chain[0])
    after, before = (round(point.x / period) for point in ends)
    timings = part.timings
    breaks = [(a.step, b.step) for a, b in pairwise(timings) if not b.linked]
    breaks = [(a, b) for a, b in breaks if after <= a and b <= before]
    if breaks:
        after, before = breaks[0][0], breaks[-1][1]
    left = [timing for timing in timings if timing.step <= after]
    right = [timing for timing in timings if timing.step >= before]
    minor, major = (right, left) if later else (left, right)
    gateway = minor[0].source is TimeSource.GATEWAY
    if (breaks and not gateway) or (minor[-1].step - minor[0].step) * period > 1.1 * DAY:
        return [
            _Part(part.first, left, [*part.undated, (after, math.inf)]),
            _Part(before, right, [span for span in part.undated if span[0] >= before]),
        ]
    doubtful: tuple[float, float] = (after, math.inf) if later else (-math.inf, before)
    if gateway and len(major) < 3 * len(minor):
        doubtful = _ALL  # either may be the spell of wrong times
    return [_Part(part.first, major, [*part.undated, doubtful])]


def _unsupported(
    timings: Sequence[Timing], curve: Curve, period: float, *, gateway: bool
) -> list[tuple[float, float]]:
    """The linked runs of packets that are not near the curve: their steps are only a guess."""
    starts = [i for i, timing in enumerate(timings) if i and not timing.linked]
    undated, knots = [], set(curve.knots)

    def is_near(point: ClockPoint) -> bool:
        if point in knots:
            return True
        return -allowed_error(period) <= point.y - curve.at(point.x)[0] <= NEAR_ENVELOPE * period

    for start, stop in pairwise([0, *starts, len(timings)]) if starts else ():
        points = _candidates(timings[start:stop], period)
        near = sum(map(is_near, points))
        if not near or (gateway and 2 * near <= len(points)):
            after = timings[start - 1].step if start else -math.inf
            undated.append((after, timings[stop - 1].step + 1.0))
    return undated
