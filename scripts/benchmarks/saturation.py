"""The most events a second that a center takes with a 99th percentile under 100 ms."""

import gc
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack

from scripts.benchmarks.load import SENSORS, Load, Trial
from scripts.benchmarks.timing import Row
from scripts.benchmarks.versions import release
from scripts.released import TODAY

LIMIT = 0.1  # seconds
FIRST_RATE, LOWEST_RATE = 2000.0, 250.0


class Search:
    """Doubles the rate until it fails, then halves the range between the last two."""

    def __init__(self, name: str, load: Load) -> None:
        self.best: Trial | None = None
        self._name, self._load = name, load
        self._passed, self._failed = 0.0, math.inf

    def within(self, factor: float) -> bool:
        if self._failed <= LOWEST_RATE:
            raise SystemExit(f"{self._name} is slow at any rate: is the machine busy?")
        return self._failed <= self._passed * factor

    def narrow(self, seconds: float) -> None:
        if self._failed == math.inf:
            rate = 2 * self._passed or FIRST_RATE
        else:
            rate = math.sqrt(self._passed * self._failed) or self._failed / 2
        for _ in range(2):  # one stall of the machine must not end the search
            trial = self._load.trial(rate, seconds)
            print(f"  {self._name}: {_described(trial)}", file=sys.stderr)
            if trial.slow < LIMIT:
                self.best, self._passed = trial, rate
                return
        self._failed = rate


def _described(trial: Trial) -> str:
    return (
        f"{trial.rate:,.0f} events a second, median {trial.median * 1e3:.0f} ms, "
        f"99th percentile {trial.slow * 1e3:.0f} ms, {trial.cpu * 1e6:.0f} µs of CPU each"
    )


def rows(quick: bool) -> Iterator[Row]:
    seconds, precision = (2, 1.2) if quick else (4, 1.1)
    with ExitStack() as stack:
        ours = Search("today", Load(stack, TODAY))
        theirs = Search("the release", Load(stack, release()))
        gc.freeze()  # a collection among all those messages would count as the center's latency
        stack.callback(gc.unfreeze)
        while unfinished := [search for search in (ours, theirs) if not search.within(precision)]:
            for search in unfinished:
                search.narrow(seconds)
    detail = f"{_described(ours.best)}; the release {_described(theirs.best)}"
    name = f"{SENSORS:,} sensors: events a second, over the release's"
    yield Row(name, ours.best.rate / theirs.best.rate, 3, detail)
