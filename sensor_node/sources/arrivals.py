"""A live stream's rows, read on a thread so that a silent pipe cannot block a signal."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from sensor_node.sources.scan import Row
from sensor_node.sources.steps.placer import LOOK_AHEAD, HostTime
from sensor_node.sources.stream import Stream

QUEUE = 1000

Arrived = tuple[Row, HostTime]


def arrival_now(idle_since: float) -> HostTime:
    """For a row that has been waited for since this monotonic time."""
    now = time.monotonic()
    return HostTime(now, time.time(), now - idle_since)


class LiveRows:
    """Iterates until the stream ends, or `interrupted` says so."""

    def __init__(self, stream: Stream, interrupted: Callable[[], bool]) -> None:
        self._stream, self._interrupted = stream, interrupted
        self._shift: float | None = None
        self._queue: queue.Queue[Arrived | Exception | None] = queue.Queue(QUEUE)
        self._seen: deque[Arrived | Exception | None] = deque()
        self._look_until: float | None = None
        threading.Thread(target=self._read, args=(stream,), daemon=True).start()

    def __iter__(self) -> Iterator[Row]:
        return (item[0] for item in self.arrivals() if item is not None)

    def arrivals(self) -> Iterator[Arrived | None]:
        """Each row with its arrival, and None whenever a moment has passed without one."""
        while not self._interrupted():
            try:
                item = self._seen.popleft() if self._seen else self._queue.get(timeout=0.05)
            except queue.Empty:
                yield None
                continue
            if item is None:
                return
            if isinstance(item, Exception):
                raise item
            yield self._dated(item[0]), item[1]

    def _dated(self, row: Row) -> Row:
        if row.time is None:
            return row
        if self._shift is None:
            if self._stream.format.upper().startswith("NMEA"):
                self._look_ahead()  # the sentence with the date follows within moments
            self._shift = self._stream.time_shift
        return row._replace(time=row.time + self._shift)

    def _look_ahead(self) -> None:
        self._look_until = self._look_until or time.monotonic() + LOOK_AHEAD
        while len(self._seen) < QUEUE and (not self._seen or isinstance(self._seen[-1], tuple)):
            try:
                wait = max(0.0, self._look_until - time.monotonic())
                self._seen.append(self._queue.get(timeout=wait))
            except queue.Empty:
                break

    def _read(self, stream: Stream) -> None:
        try:
            idle_since = time.monotonic()
            for row in stream:
                self._queue.put((row, arrival_now(idle_since)))
                idle_since = time.monotonic()
        except Exception as error:
            self._queue.put(error)
        else:
            self._queue.put(None)
