"""The most events a second that a center takes with a 99th percentile under 100 ms.

The baseline is a bare relay. Without a trigger it would get every reading, so the center serves as
many sensors as the relay could if it takes `EVENT_RATE` times as many messages. That is the target.
"""

import gc
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack

from scripts.benchmarks.load import EVENT_RATE, Load, Trial, center, relay
from scripts.benchmarks.timing import Row, faster

LIMIT = 0.1  # seconds
LOWEST = 0.25  # of the first rate
STRIDE = 1.4  # a factor on the rate


class Search:
    """Strides from the first rate until one passes and one fails, then halves that range."""

    def __init__(self, name: str, load: Load, first_rate: float) -> None:
        self.best: Trial | None = None
        self._name, self._load, self._first_rate = name, load, first_rate
        self._passed, self._failed = 0.0, math.inf

    def within(self, factor: float) -> bool:
        if self._failed <= LOWEST * self._first_rate:
            raise SystemExit(f"{self._name} is slow at every rate tried: is the machine busy?")
        return self._failed <= self._passed * factor

    def narrow(self, seconds: float) -> None:
        if self._failed == math.inf:
            rate = STRIDE * self._passed or self._first_rate
        else:
            rate = math.sqrt(self._passed * self._failed) or self._failed / STRIDE
        for _ in range(2):  # one stall of the machine must not end the search
            trial = self._load.trial(rate, seconds)
            print(f"  {self._name}: {_described(trial)}", file=sys.stderr)
            if trial.slow < LIMIT:
                self.best, self._passed = trial, rate
                return
            if trial.median > 5 * LIMIT:
                break
        self._failed = rate


def _described(trial: Trial) -> str:
    return (
        f"{trial.rate:,.0f} events a second, median {trial.median * 1e3:.0f} ms, "
        f"99th percentile {trial.slow * 1e3:.0f} ms, {trial.cpu * 1e6:.0f} µs of CPU each"
    )


def rows(quick: bool) -> Iterator[Row]:
    seconds, precision = (2, 1.2) if quick else (3, 1.1)
    with ExitStack() as stack:
        ours = Search("the center", Load(stack, center), 7000.0)
        theirs = Search("the relay", Load(stack, relay), 20_000.0)
        gc.freeze()  # a collection among all those messages would count as the center's latency
        stack.callback(gc.unfreeze)
        while unfinished := [search for search in (ours, theirs) if not search.within(precision)]:
            for search in unfinished:
                search.narrow(seconds)
    detail = f"{_described(ours.best)}; the relay {_described(theirs.best)}"
    yield Row("busy center: events a second", ours.best.rate / theirs.best.rate, EVENT_RATE, detail)
    name = "busy center: processor time for an event"
    yield faster(name, ours.best.cpu, theirs.best.cpu, "the relay", EVENT_RATE)
