"""A live stream's rows, read on a thread so that a silent pipe cannot block a signal."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from sensor_node.sources import Row, Stream

GLIMPSE = 0.35  # seconds to wait, once, for the rows that show how fast the source runs
QUEUE = 1000


class LiveRows:
    """Iterates until the stream ends, or `interrupted` says so."""

    def __init__(self, stream: Stream, interrupted: Callable[[], bool]) -> None:
        self._stream, self._interrupted = stream, interrupted
        self._shift: float | None = None
        self._queue: queue.Queue[Row | Exception | None] = queue.Queue(QUEUE)
        self._seen: deque[Row | Exception | None] = deque()
        self._glimpse_until: float | None = None
        threading.Thread(target=self._read, args=(stream,), daemon=True).start()

    def __iter__(self) -> Iterator[Row]:
        while not self._interrupted():
            try:
                item = self._seen.popleft() if self._seen else self._queue.get(timeout=0.1)
            except queue.Empty:
                continue
            if item is None:
                return
            if isinstance(item, Exception):
                raise item
            yield self._dated(item)

    def glimpse(self) -> list[Row]:
        """The rows that are about to come, as far as they are at hand."""
        self._look_ahead()
        return [self._dated(item) for item in self._seen if isinstance(item, Row)]

    def _dated(self, row: Row) -> Row:
        if self._shift is None:
            if self._stream.format.upper().startswith("NMEA"):
                self._look_ahead()  # the sentence with the date follows within moments
            self._shift = self._stream.time_shift
        return row if row.time is None else row._replace(time=row.time + self._shift)

    def _look_ahead(self) -> None:
        self._glimpse_until = self._glimpse_until or time.monotonic() + GLIMPSE
        while len(self._seen) < QUEUE and (not self._seen or isinstance(self._seen[-1], Row)):
            try:
                wait = max(0.0, self._glimpse_until - time.monotonic())
                self._seen.append(self._queue.get(timeout=wait))
            except queue.Empty:
                break

    def _read(self, stream: Stream) -> None:
        try:
            for row in stream:
                self._queue.put(row)
        except Exception as error:
            self._queue.put(error)
        else:
            self._queue.put(None)
