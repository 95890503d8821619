"""When to try again to reach a center. No I/O."""

import random

FIRST = 0.7  # seconds of an outage in which no wait is longer than AT_FIRST,
AT_FIRST = 0.4  # so that a wrong key has soon failed often enough to be told
QUICK_FOR = 120.0  # seconds of an outage in which tries follow each other closely
QUICK_RATE = 300.0  # bytes a second that they may then cost
FADING = 1000.0  # afterwards the rate is this many bytes over the outage's seconds so far,
SLOWEST_RATE = 0.45  # down to this: 39 kB a day
JITTER = 0.25  # so that a fleet does not return all at once


class Backoff:
    """Spaces tries by what they cost, so that an outage costs the same however they fail."""

    def __init__(self, rng: random.Random, now: float) -> None:
        self._rng = rng
        self.restart(now)

    def restart(self, now: float) -> None:
        self.since = self.due = now

    def is_quick(self, now: float) -> bool:
        return now < self.since + QUICK_FOR

    def charge(self, cost: int, began: float) -> None:
        """A try that began at that time has cost that many bytes."""
        rate = QUICK_RATE
        if not self.is_quick(began):
            rate = max(FADING / (began - self.since), SLOWEST_RATE)
        wait = cost / rate * self._rng.uniform(1 - JITTER, 1 + JITTER)
        if began < self.since + FIRST:
            wait = min(wait, AT_FIRST)
        self.hold_off(began + wait)

    def hold_off(self, until: float) -> None:
        self.due = max(self.due, until)
