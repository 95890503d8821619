"""A live source's way to its node: each row is checked, put on its step, and pushed."""

import contextlib
import logging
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
from sensor_node.sources.steps.clock import HostTime
from sensor_node.sources.steps.stretch import Placed, Stretch
from sensor_node.sources.steps.timeline import Timeline

log = logging.getLogger("hushlink")


class TermsFor(Protocol):
    def __call__(self, period: float, start: float, frame: Frame | None, first: Array) -> Terms:
        """The terms of a session whose first reading is `first`."""


class LiveSensor:
    """Its node starts at the first reading, and begins a new session with each stretch of time.

    With `geographic`, a reading is (latitude, longitude). `glimpse` is that of `Timeline`.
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
        self._settings, self._terms_for, self._geographic = settings, terms_for, geographic
        self._make_node = make_node or live_node
        shared = settings.track not in (None, self._name)
        self._timeline = Timeline(self._name, period, shared=shared, glimpse=glimpse)
        self._learns = period is None
        self._stretch: Stretch | None = None
        self._frame: Frame | None = None
        self._near_zero = self._warned = False

    @property
    def skipped(self) -> Counter[str]:
        return self._timeline.tally

    def take(self, time: float | None, values: Array, arrival: HostTime) -> bool:
        """Take a row, and return whether that sent a reading: its own, or one that was held."""
        values = np.where(np.abs(values) > MAX_MAGNITUDE, np.nan, values)
        if self._geographic:
            values = self._fix(*values.tolist())
        return self._push_all(self._timeline.take(time, values, arrival))

    def tick(self, now: float) -> None:
        self._push_all(self._timeline.tick(now))

    def finish(self) -> None:
        """Push whatever is held, and end the session."""
        self._push_all(self._timeline.finish())
        if self.node is not None:
            self.node.end()

    def _push_all(self, rows: list[Placed]) -> bool:
        sent = [self._push(*row) for row in rows]
        return any(sent)

    def _push(self, stretch: Stretch, step: int, values: Array) -> bool:
        if stretch is not self._stretch and np.isnan(values).all():
            return False
        if self._geographic:
            self._frame = self._frame or Frame(latitude=values[0], longitude=values[1])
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

    def _fix(self, latitude: float, longitude: float) -> Array:
        # Trackers with no fix write 0, 0. It is a place only to one that was near it already.
        no_fix = latitude == longitude == 0 and not self._near_zero
        if no_fix or not (abs(latitude) <= 90 and abs(longitude) <= 360):
            if not self._warned and not np.isnan(latitude + longitude):
                self._warned = True
                log.warning("(%g, %g) is taken for no fix, as is any like it", latitude, longitude)
            return np.full(2, np.nan)
        if abs(longitude) > 180:
            longitude = (longitude + 180) % 360 - 180
        self._near_zero = max(abs(latitude), abs(longitude)) < 1
        return np.array([latitude, longitude])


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
            if now > ticked + 0.04:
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
