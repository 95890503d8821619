"""A live source's way to its node: each row is checked, put on its step, and pushed."""

import contextlib
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from protocol.errors import InputError, LinkError
from protocol.frame import Frame
from protocol.limits import MAX_MAGNITUDE
from protocol.values import Array
from sensor_node.node import Node, Terms, name_of
from sensor_node.settings import SensorSettings
from sensor_node.sources.arrivals import Arrived
from sensor_node.sources.steps.placer import HostTime, Placed, Stretch
from sensor_node.sources.steps.positions import LiveFixes, LiveRow, frame_for
from sensor_node.sources.steps.timeline import Timeline

log = logging.getLogger("hushlink")

TICK = 0.04  # seconds between two looks at the rows that are waiting


class TermsFor(Protocol):
    def __call__(self, period: float, start: float, frame: Frame | None, first: Array) -> Terms:
        """The terms of a session whose first reading is `first`."""


class LiveSensor:
    """Its node starts at the first reading, and begins a new session with each stretch of time.

    With `geographic`, a reading is (latitude, longitude). `glimpse` is that of `Timeline`, and
    the caller then calls `tick`. Without it, a thread of this sensor's own does while a row waits.
    """

    def __init__(
        self,
        settings: SensorSettings,
        terms_for: TermsFor,
        period: float | None,
        *,
        geographic: bool = False,
        glimpse: bool = False,
        make_node: Callable[[Terms, SensorSettings], Node] | None = None,
    ) -> None:
        self.node: Node | None = None
        self._name = name_of(settings)
        self._settings, self._terms_for = settings, terms_for
        self._make_node = make_node or live_node
        shared = settings.track not in (None, self._name)
        self._timeline = Timeline(self._name, period, shared=shared, glimpse=glimpse)
        self._learns = period is None
        self._stretch: Stretch | None = None
        self._frame: Frame | None = None
        self._fixes = LiveFixes() if geographic else None
        self._lock = threading.Lock()
        self._needs_timer = not glimpse  # and has none that is running
        self._failure: Exception | None = None  # what the timer met

    @property
    def skipped(self) -> Counter[str]:
        return self._timeline.tally

    def take(self, time: float | None, values: Array, arrival: HostTime) -> bool:
        """Take a row, and return whether that sent a reading: its own, or one that was held."""
        row = time, np.where(np.abs(values) > MAX_MAGNITUDE, np.nan, values), arrival
        with self._lock:
            self._raise_failure()
            sent = self._take_all([row] if self._fixes is None else self._fixes.take(row))
            if self._needs_timer and self._timeline.waits:
                self._needs_timer = False
                threading.Thread(target=self._tick_while_waiting, daemon=True).start()
            return sent

    def tick(self, now: float) -> None:
        self._push_all(self._timeline.tick(now))

    def finish(self) -> None:
        """Push whatever is held, and end the session."""
        with self._lock:
            self._raise_failure()
            if self._fixes is not None:
                self._take_all(self._fixes.finish())
            self._push_all(self._timeline.finish())
            if self.node is not None:
                self.node.end()

    def _tick_while_waiting(self) -> None:
        while True:
            time.sleep(TICK)
            with self._lock:
                try:
                    self.tick(time.monotonic())
                except Exception as error:
                    self._failure = error
                if self._failure or not self._timeline.waits:
                    self._needs_timer = True
                    return

    def _raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    def _take_all(self, rows: list[LiveRow]) -> bool:
        return self._push_all([placed for row in rows for placed in self._timeline.take(*row)])

    def _push_all(self, steps: list[Placed]) -> bool:
        sent = [self._push(placed) for placed in steps]
        return any(sent)

    def _push(self, placed: Placed) -> bool:
        stretch, step, values = placed.stretch, placed.step, placed.values
        if stretch is not self._stretch and np.isnan(values).all():
            return False
        if self._fixes is not None:
            self._frame = self._frame or frame_for(values[None, :2])
            values = np.array(self._frame.to_metres(values[0], values[1]))
        if self.node is None or stretch is not self._stretch:
            self.node = self._begin(stretch, values)
        self.node.check()
        if step <= self.node.step:
            return False  # a last row without a reading may lie on the last reading's step
        return self.node.push(step, values)

    def _begin(self, stretch: Stretch, first: Array) -> Node:
        terms = self._terms_for(stretch.period, stretch.start, self._frame, first)
        before, self._stretch = self._stretch, stretch
        if self.node is None or before is None:
            if self._learns:
                log.info("a step is taken to be %g s; --period sets it", stretch.period)
            return self._make_node(terms, self._settings)
        level = logging.WARNING if before.period == stretch.period else logging.INFO
        log.log(level, "%s: %s, so a new session begins", self._name, stretch.cause or "time moved")
        self.node.restart(terms)
        return self.node


def live_node(terms: Terms, settings: SensorSettings) -> Node:
    return Node(terms, settings, live=True)


def feed(
    arrivals: Iterable[Arrived | None],
    sensor_for: Callable[[str | None], LiveSensor],
    limit: int | None = None,
) -> None:
    """Hand up to `limit` rows to the sensors of their ids, which are made as they first appear."""
    sensors: dict[str | None, LiveSensor] = {}
    rows, ticked = 0, 0.0
    try:
        for item in arrivals:
            now = time.monotonic()
            if item is not None:
                row, arrival = item
                if row.id not in sensors:
                    sensors[row.id] = sensor_for(row.id)
                sensors[row.id].take(row.time, np.array(row.values, dtype=float), arrival)
                rows, now = rows + 1, arrival.monotonic
                if rows == limit:
                    break
            if now > ticked + TICK:
                ticked = now
                for sensor in sensors.values():
                    sensor.tick(now)
    except Exception:
        # The readings that came before the fault are sound. The fault is the error to tell.
        for sensor in sensors.values():
            with contextlib.suppress(InputError, LinkError):
                sensor.finish()
        raise
    for sensor in sensors.values():
        sensor.finish()
