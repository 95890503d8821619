"""The lower envelope of arrivals: which packets may have been prompt, and how late they may be."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Container, Sequence
from itertools import accumulate, pairwise
from statistics import median

from fusion_center.clock.curve import (
    JITTER,
    LEAST_JITTER,
    MAX_BEND,
    MAX_DRIFT,
    MAX_SWING,
    MAX_WANDER,
    ClockPoint,
    Curve,
    slope,
)

NEIGHBOURS = 6  # on each side of a packet, by which it is judged
PROMPT_SHARE = 0.9  # of a link's packets; if fewer lie on the envelope, all of them may be late


def envelope(points: Sequence[ClockPoint], prompt: Container[ClockPoint], allowed: float) -> Curve:
    """The highest curve that a clock can follow below the points, and through the `prompt` ones."""
    knots = _hull(points, prompt)
    for _ in range(NEIGHBOURS):
        early = {k for k in knots if k not in prompt and _far_below(k, points, allowed)}
        if not early:
            break
        points = [point for point in points if point not in early]
        knots = _hull(points, prompt)
    if all(knot in prompt for knot in knots):
        return Curve(knots)
    knots = _without_late(_within_drift(knots, prompt, allowed), prompt, allowed)
    return Curve(knots, _delays(knots, points, prompt, allowed), largest_shift=allowed)


def _height(a: ClockPoint, b: ClockPoint, c: ClockPoint) -> float:
    """Of b above the chord from a to c."""
    return b.y - a.y - slope(a, c) * (b.x - a.x)


def _sag(a: ClockPoint, b: ClockPoint, c: ClockPoint, bend: float = MAX_BEND) -> float:
    """The height that b has if the rate changes steadily."""
    return bend * (b.x - a.x) * (c.x - b.x) / 2


def _hull(points: Sequence[ClockPoint], prompt: Container[ClockPoint]) -> list[ClockPoint]:
    """Andrew's monotone chain, with parabolas in place of straight edges."""
    hull: list[ClockPoint] = []
    for point in points:
        while len(hull) > 1 and hull[-1] not in prompt:
            if _height(hull[-2], hull[-1], point) <= _sag(hull[-2], hull[-1], point) + LEAST_JITTER:
                break
            hull.pop()
        hull.append(point)
    return hull


def _far_below(point: ClockPoint, points: Sequence[ClockPoint], allowed: float) -> bool:
    """Whether its neighbours agree so much better with each other that its time must be wrong."""
    at = bisect_left(points, point)
    near = [*points[max(at - NEIGHBOURS, 0) : at], *points[at + 1 : at + 1 + NEIGHBOURS]]
    if len(near) < NEIGHBOURS:
        return False
    rate = median(slope(a, b) for a, b in zip(near, near[len(near) // 2 :], strict=False))
    heights = sorted(other.y - point.y - rate * (other.x - point.x) for other in near)
    lowest, usual = heights[1], heights[-len(heights) // 4]
    return abs(rate) <= MAX_DRIFT and lowest > MAX_SWING + allowed + 5 * (usual - lowest)


def _within_drift(
    knots: list[ClockPoint], prompt: Container[ClockPoint], allowed: float
) -> list[ClockPoint]:
    """The hull begins and ends with the first and last packet, however late they were."""
    noise = min(JITTER, allowed / 3)
    lowest = min(range(len(knots)), key=lambda i: knots[i].y)
    edges = [
        (i, slope(a, b), b.x - a.x)
        for i, (a, b) in enumerate(pairwise(knots))
        if abs(b.y - a.y) <= MAX_DRIFT * (b.x - a.x) + noise
    ]
    if not edges:
        return [knots[lowest]]
    # The rate of the middle edge, by length, stands for the clock's.
    by_rate = sorted(edges, key=lambda edge: edge[1])
    lengths = list(accumulate(length for _, _, length in by_rate))
    middle, rate, _ = by_rate[bisect_left(lengths, lengths[-1] / 2)]

    def too_steep(end: ClockPoint, inner: ClockPoint) -> bool:
        excess = end.y - inner.y - rate * (end.x - inner.x)
        return end not in prompt and abs(excess) > MAX_WANDER * abs(end.x - inner.x) + noise

    first, last = 0, len(knots) - 1
    while first < middle and too_steep(knots[first], knots[first + 1]):
        first += 1
    while last > middle + 1 and too_steep(knots[last], knots[last - 1]):
        last -= 1
    return knots[first : last + 1]


def _without_late(
    knots: list[ClockPoint], prompt: Container[ClockPoint], allowed: float
) -> list[ClockPoint]:
    """Leave out the knots that stand higher than this clock's own wander explains."""
    triples = list(zip(knots, knots[1:], knots[2:], strict=False))
    bend = MAX_BEND
    if len(triples) >= NEIGHBOURS:
        bend = min(bend, 4 * median(abs(_height(*t)) / _sag(*t, 1.0) for t in triples))

    def explained(a: ClockPoint, b: ClockPoint, c: ClockPoint) -> float:
        return min(_sag(a, b, c, bend), MAX_SWING) + min(JITTER, allowed / 3)

    late = {t[1] for t in triples if _height(*t) > explained(*t) + allowed / 4}
    kept = [knot for knot in knots if knot in prompt or knot not in late]
    for end, triple in ((0, slice(3)), (-1, slice(-3, None))):
        # A late packet at the end makes the one beside it look early.
        while len(kept) > 3 and kept[end] not in prompt:
            if -_height(*kept[triple]) <= explained(*kept[triple]):
                break
            del kept[end]
    return kept


def _delays(
    knots: list[ClockPoint],
    points: Sequence[ClockPoint],
    prompt: Container[ClockPoint],
    allowed: float,
) -> list[float]:
    """The most that each knot may be late, as far as the scatter around it shows.

    The factors are chosen by simulation, so that an error of over one step is rarely missed.
    """
    triples = list(zip(knots, knots[1:], knots[2:], strict=False))
    heights = [abs(_height(*triple)) for triple in triples]
    curve, delays = Curve(knots, wander=0.0), [0.0] * len(knots)
    for i, knot in enumerate(knots):
        if knot in prompt:
            continue
        own = min(max(i - 1, 0), len(triples) - 1)
        if triples and heights[own] > min(_sag(*triples[own]), MAX_SWING) + allowed / 3:
            delays[i] = 2.5 * heights[own]
        first, last = max(i - NEIGHBOURS, 0), min(i + NEIGHBOURS, len(knots) - 1)
        start = bisect_left(points, knots[first]) if first else 0
        stop = bisect_right(points, knots[last]) if last + 1 < len(knots) else len(points)
        if last + 1 - first >= PROMPT_SHARE * (stop - start):
            continue
        near = heights[first : max(last - 1, 0)] or [0.0]
        roughness = math.sqrt(sum(height**2 for height in near) / len(near))
        # Of n packets whose delays are spread evenly, the promptest is about 1/n as late.
        sample = points[start : stop : 1 + (stop - start) // 32]
        late = [d for point in sample if (d := point.y - curve.at(point.x)[0]) > LEAST_JITTER]
        usual = median(late) if len(late) > max(1, len(sample) // 8) else 0.0
        promptest = usual / (stop - start)
        by_chance = min(5 * promptest * (last + 1 - first), 8 * roughness)
        delays[i] = max(delays[i], 3.5 * roughness, 28 * promptest, by_chance)
        if i in (0, len(knots) - 1) and triples:
            # An end has no packet beyond it that could show it to be late.
            inner = knots[1 if i == 0 else -2]
            rate = slope(knots[1], knots[-2]) if len(knots) > 3 else slope(knots[0], knots[-1])
            rise = knot.y - inner.y - rate * (knot.x - inner.x)
            delays[i] += min(max(rise, 0.0), delays[i])
    return delays
