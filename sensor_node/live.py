"""A live source's way to its node: each row is checked, put on its step, and pushed."""

import contextlib
import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from protocol.errors import InputError, LinkError
from protocol.limits import MAX_MAGNITUDE
from protocol.values import Array
from sensor_node.live_sessions import LiveSessions, TermsFor
from sensor_node.node import Node, Terms, name_of
from sensor_node.settings import SensorSettings
from sensor_node.sources.arrivals import Arrived
from sensor_node.sources.described import LabelTable
from sensor_node.sources.steps.placer import HostTime, Placed
from sensor_node.sources.steps.positions import LiveFixes, LiveRow
from sensor_node.sources.steps.standing import Faults, Standing, StandingRun
from sensor_node.sources.steps.timeline import Timeline

log = logging.getLogger("hushlink")

TICK = 0.04  # seconds between two looks at the rows that are waiting
_MAX_FAULTS = 10_000  # rows with a fault that may wait for the steps before them


class LiveSensor:
    """Its node starts at the first reading. A reading that stands is pushed on the steps after it.

    With `geographic`, a row begins with a latitude and a longitude. Where `labels` has a table for
    a place in the row, that value is an index into it. `glimpse` is that of `Timeline`, and the
    caller then calls `tick`. Without it, a thread of this sensor's own does while that is needed.
    """

    def __init__(
        self,
        settings: SensorSettings,
        terms_for: TermsFor,
        period: float | None,
        *,
        geographic: bool = False,
        glimpse: bool = False,
        labels: Mapping[int, LabelTable] | None = None,
        make_node: Callable[[Terms, SensorSettings], Node] | None = None,
    ) -> None:
        name = name_of(settings)
        shared = settings.track not in (None, name)
        self._timeline = Timeline(name, period, shared=shared, glimpse=glimpse)
        self._learns = period is None
        labels = {} if labels is None else labels
        self._sessions = LiveSessions(
            settings, terms_for, make_node or live_node, labels, geographic=geographic
        )
        self._fixes = LiveFixes() if geographic else None
        self._standing: Standing | None = None
        self._faults: Faults = deque(maxlen=_MAX_FAULTS)
        self._expired = False  # whether the source is quiet, and no reading stands any more
        self._lock = threading.Lock()
        self._needs_timer = not glimpse  # and has none that is running
        self._failure: Exception | None = None  # what the timer met

    @property
    def node(self) -> Node | None:
        return self._sessions.node

    @property
    def skipped(self) -> Counter[str]:
        return self._timeline.tally

    def take(self, time: float | None, values: Array, arrival: HostTime) -> bool:
        """Take a row, and return whether that sent a reading: its own, or one that was held."""
        row = time, values.copy(), arrival
        with self._lock:
            self._raise_failure()
            sent = self._take_all([row] if self._fixes is None else self._fixes.take(row))
            if self._needs_timer and self._waits:
                self._needs_timer = False
                threading.Thread(target=self._tick_while_waiting, daemon=True).start()
            return sent

    def tick(self, now: float) -> None:
        """Push what has fallen due by this monotonic time, though no row has come."""
        self._push_all(self._timeline.tick(now))
        standing = self._standing
        if standing is None:
            return
        passed = self._timeline.passed(now)  # this also lets a row through whose time was in doubt
        if self._expired:
            return
        if runs := standing.runs_until(passed):
            self._push_runs(runs)
            self._timeline.pass_to(standing.step)
        if passed > standing.step:
            self._expired = True
            if standing.covers_all and self.node is not None:
                self._sessions.push(standing.step + 1, np.full(standing.width, np.nan))
                self._timeline.pass_to(standing.step + 1)
                self.node.pause()

    def finish(self) -> None:
        """Push whatever is held, and end the session."""
        with self._lock:
            self._raise_failure()
            if self._fixes is not None:
                self._take_all(self._fixes.finish())
            self._push_all(self._timeline.finish())
            self._standing = None
            if self.node is not None:
                self.node.end()

    @property
    def _waits(self) -> bool:
        timeline, stands = self._timeline, self._standing is not None
        return timeline.waits or (stands and (timeline.doubts or not self._expired))

    def _tick_while_waiting(self) -> None:
        while True:
            time.sleep(TICK)
            with self._lock:
                try:
                    self.tick(time.monotonic())
                except Exception as error:
                    self._failure = error
                if self._failure or not self._waits:
                    self._needs_timer = True
                    return

    def _raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    def _take_all(self, rows: list[LiveRow]) -> bool:
        steps = []
        for stamp, values, arrival in rows:
            faulty = np.abs(values) > MAX_MAGNITUDE
            values[faulty] = np.nan
            steps += self._timeline.take(stamp, values, arrival)
            if (self.node is None or self._standing is not None) and faulty.any():
                self._faults.append((self._timeline.last_time, faulty))
        return self._push_all(steps)

    def _push_all(self, steps: list[Placed]) -> bool:
        if not steps:
            return False
        self._sessions.see(steps)
        sent = [self._push(placed) for placed in steps]
        return any(sent)

    def _push(self, placed: Placed) -> bool:
        sessions, values, is_first = self._sessions, placed.values, self.node is None
        if placed.stretch is not sessions.stretch and np.isnan(values).all():
            return False
        if self._standing is not None:
            self._push_runs(self._standing.runs_before(placed))
        sessions.prepare(placed)
        if is_first:
            self._start(placed)
        if self._standing is not None:
            values, self._expired = self._standing.take(placed), False
        return sessions.push(
            placed.step, np.array([values, *placed.rows]) if placed.rows else values
        )

    def _start(self, first: Placed) -> None:
        if self._learns:
            log.info("a step is taken to be %g s; --period sets it", first.stretch.period)
        if (terms := self._sessions.terms) is not None and terms.stands_for:
            self._standing = Standing(terms.stands_for, self._faults)
            self._timeline.fix_period()

    def _push_runs(self, runs: list[StandingRun]) -> None:
        for run in runs:
            self._sessions.push_run(run.steps, run.values)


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
