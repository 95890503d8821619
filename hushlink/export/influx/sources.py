"""What supplies the lines for InfluxDB, and the simpler of the two: a center's stream."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Generator
from itertools import islice
from typing import Protocol, TypeAlias

from fusion_center.network import topics
from hushlink.export.following import CenterFollower
from hushlink.export.formats.influx import lines
from hushlink.export.influx.database import BATCH
from protocol.errors import LinkError

log = logging.getLogger("hushlink")

MAX_QUEUED = 32_000_000  # characters of the lines that wait for InfluxDB without a recording
WARN_EVERY = 60.0  # seconds

Batches: TypeAlias = Generator[list[str], None, None]


class LineSource(Protocol):
    def wait(self, seconds: float) -> None:
        """Listen to the center for at most this long."""

    def batches(self) -> Batches:
        """What is due. A batch counts as stored once the next is asked for, or the end."""

    def close(self, write: Callable[[list[str]], bool]) -> None:
        """`write` makes one last try for what would be lost, and says whether it is stored."""


class StreamSource:
    """The steps that the center confirms while we listen. An outage fills a bounded queue."""

    def __init__(self, follower: CenterFollower) -> None:
        self._follower = follower
        self._queue: deque[str] = deque()
        self._size = self._dropped = 0
        self._next_warning = -math.inf
        follower.follow(topics.CONFIRMED)

    def wait(self, seconds: float) -> None:
        for _, block in self._follower.read(seconds):
            for line in lines(block):
                self._queue.append(line)
                self._size += len(line)
                while self._size > MAX_QUEUED:
                    self._size -= len(self._queue.popleft())
                    self._dropped += 1
        if self._dropped and time.monotonic() >= self._next_warning:
            self._warn_of_dropped()

    def batches(self) -> Batches:
        while batch := list(islice(self._queue, BATCH)):
            yield batch
            self._size -= sum(len(self._queue.popleft()) for _ in batch)

    def close(self, write: Callable[[list[str]], bool]) -> None:
        self.wait(0)
        if self._dropped:
            self._warn_of_dropped()
        if not all(map(write, self.batches())):
            raise LinkError(f"{len(self._queue):,} lines did not reach InfluxDB: {_CURE}")

    def _warn_of_dropped(self) -> None:
        log.warning("dropped the oldest %s lines for InfluxDB: %s", f"{self._dropped:,}", _CURE)
        self._dropped, self._next_warning = 0, time.monotonic() + WARN_EVERY


_CURE = "--record FILE fills such gaps from the center's recording"
