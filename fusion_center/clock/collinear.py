"""Finds the packets that lie in line with each other.

Delays are irregular, so four packets in line were prompt, or share one fault such as a gateway's
wrong clock. The lines that one clock can join, with the most packets, are taken for the device's.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from fusion_center.clock.curve import JITTER, MAX_DRIFT, ClockPoint, slope, wander_over
from protocol.times import HOUR

Line: TypeAlias = list[ClockPoint]

SHORTEST_LINE = 4  # packets
LOOK_BACK = 4  # packets, among which a new line may begin
OPEN_LINES = 4  # that a packet may extend
JOINED_LINES = 50  # earlier ones, to which a line may be joined


def find_lines(points: Sequence[ClockPoint], allowed: float) -> list[Line]:
    """In the order of their ends. `allowed` is the error of time that does no harm."""
    lines: list[Line] = []
    extendable: list[Line] = []
    for i, point in enumerate(points):
        line = next((line for line in extendable if _extends(line, point, allowed)), None)
        if line is not None:
            line.append(point)
        elif line := _new_line(points[max(i - LOOK_BACK, 0) : i], point, allowed):
            lines.append(line)
            extendable.append(line)
            extendable.sort(key=lambda line: (len(line) >= SHORTEST_LINE, line[-1].x), reverse=True)
            if len(extendable) > OPEN_LINES:
                del extendable[-2 if extendable[-1] is line else -1]
    return sorted((line for line in lines if len(line) >= SHORTEST_LINE), key=lambda line: line[-1])


def _new_line(earlier: Sequence[ClockPoint], point: ClockPoint, allowed: float) -> Line | None:
    for j in reversed(range(len(earlier))):
        for a in reversed(earlier[:j]):
            if abs(slope(a, earlier[j])) <= MAX_DRIFT and _extends([a, earlier[j]], point, allowed):
                return [a, earlier[j], point]
    return None


def _extends(line: Line, point: ClockPoint, allowed: float) -> bool:
    last = line[-1]
    distance = point.x - last.x
    base = _inner(reversed(line), last, distance)
    baseline = last.x - base.x
    tolerance = JITTER * (1 + distance / baseline) + wander_over(distance, baseline)
    return abs(point.y - last.y - slope(base, last) * distance) <= min(tolerance, allowed / 3)


def _inner(inwards: Iterable[ClockPoint], end: ClockPoint, baseline: float) -> ClockPoint:
    """The first point that is so far from the end of its line, or else the farthest."""
    for point in inwards:
        if abs(point.x - end.x) >= baseline:
            break
    return point


def best_chain(lines: Sequence[Line], allowed: float) -> list[ClockPoint]:
    """The packets of those lines that one clock can join, as many as possible."""
    counts: list[int] = []
    before: list[int | None] = []
    for i, line in enumerate(lines):
        best, link = len(line), None
        for j in range(max(i - JOINED_LINES, 0), i):
            rest = _after(line, lines[j])
            if counts[j] + len(rest) > best and _joins(lines[j], rest, allowed):
                best, link = counts[j] + len(rest), j
        counts.append(best)
        before.append(link)
    parts = []
    at = max(range(len(lines)), key=counts.__getitem__, default=None)
    while at is not None:
        link = before[at]
        parts.append(lines[at] if link is None else _after(lines[at], lines[link]))
        at = link
    return [point for part in reversed(parts) for point in part]


def _after(line: Line, earlier: Line) -> Line:
    return line[bisect_right(line, earlier[-1]) :]


def _joins(a: Line, b: Line, allowed: float) -> bool:
    """Whether a change of rate can lead from one line to the next, without a jump."""
    if len(b) < 2:
        return False
    gap = b[0].x - a[-1].x
    base_a, base_b = _inner(reversed(a), a[-1], HOUR), _inner(b, b[0], HOUR)
    baseline = min(a[-1].x - base_a.x, base_b.x - b[0].x)
    slow, fast = sorted([slope(base_a, a[-1]), slope(b[0], base_b)])
    margin = allowed / 2 + wander_over(gap, baseline) + min(JITTER, allowed / 3) * gap / baseline
    return slow * gap - margin <= b[0].y - a[-1].y <= fast * gap + margin
