"""A clock that is estimated anew with each packet, from a bounded number of them."""

from collections.abc import Sequence
from itertools import pairwise

from fusion_center.clock.collinear import SHORTEST_LINE
from fusion_center.clock.estimate import ON_GRID, ClockStretch, Timing, estimate_clock
from protocol.times import DAY

KEPT, RECENT = 48, 24  # packets in all, and the latest of them, which are never thinned out


class DeviceClock:
    """Of one session. `timings` are those of its packets so far."""

    def __init__(self, period: float, timings: Sequence[Timing] = ()) -> None:
        self._period = period
        self._timings = _thinned(timings)
        self._stretches: list[ClockStretch] = []
        self._outdated = True

    def add(self, timing: Timing) -> None:
        timings = self._timings
        timings.append(timing)
        settled = not self._outdated and self.perfect and len(timings) > SHORTEST_LINE
        if settled and abs(timing.time - self.expect(timing.step)[0]) <= ON_GRID:
            if len(timings) > 3 * SHORTEST_LINE:
                self._forget(SHORTEST_LINE)
            return
        self._outdated = True
        if len(timings) > KEPT:
            self._forget(self._least_useful())

    @property
    def stretches(self) -> list[ClockStretch]:
        if self._outdated:
            self._stretches, self._outdated = estimate_clock(self._timings, self._period), False
        return self._stretches

    @property
    def perfect(self) -> bool:
        """Whether every packet has arrived exactly at its step's nominal time."""
        return self.stretches[-1].perfect

    @property
    def support(self) -> int:
        """How many prompt packets the estimate rests on."""
        return self.stretches[-1].support

    @property
    def span(self) -> float:
        """The seconds that its packets cover."""
        return (self._timings[-1].step - self._timings[0].step) * self._period

    @property
    def pace(self) -> float:
        """The true seconds from one step to the next, as far as is known."""
        return self._period * (1 + (self.stretches[-1].curve.rate or 0.0))

    @property
    def drift(self) -> float | None:
        """The share by which the clock is fast. None until two packets show it."""
        return self._period / self.pace - 1 if self.support > 1 else None

    def expect(self, step: int) -> tuple[float, float]:
        """The time of a step, and the most by which that may be off."""
        stretch, x = self.stretches[-1], step * self._period
        y, error = (stretch.curve.knots[0].y, 0.0) if stretch.perfect else stretch.curve.at(x)
        return x + y, error

    def _least_useful(self) -> int:
        """One that is days old, or was late, or else lies closest to its neighbours for its age."""
        steps = [timing.step for timing in self._timings]
        if (steps[-1] - steps[SHORTEST_LINE]) * self._period > 3 * DAY:
            return 0
        old = range(1, len(steps) - RECENT)
        knots = {knot.x for stretch in self._stretches for knot in stretch.curve.knots}
        for i in old if len(knots) > 1 else ():
            if steps[i] * self._period not in knots:
                return i
        return min(old, key=lambda i: (steps[i + 1] - steps[i - 1]) / (steps[-1] - steps[i] + 1))

    def _forget(self, index: int) -> None:
        self._timings[index : index + 2] = [_merged(self._timings[index : index + 2])]


def _merged(timings: Sequence[Timing]) -> Timing:
    """The last of them, as it relates to the packet before the first."""
    linked, buffered = all(t.linked for t in timings), all(t.buffered for t in timings)
    return timings[-1]._replace(linked=linked, buffered=buffered)


def _thinned(timings: Sequence[Timing]) -> list[Timing]:
    if len(timings) <= KEPT:
        return list(timings)
    old = len(timings) - RECENT
    ends = [old * i // (KEPT - RECENT) for i in range(KEPT - RECENT + 1)]
    return [*(_merged(timings[a:b]) for a, b in pairwise(ends)), *timings[old:]]
