"""Feeds sensor nodes from a simulation, a log or a live stream, each at its proper pace."""

import heapq
import itertools
import logging
import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing

from hushlink.config import Config
from hushlink.live_rows import LiveRows
from hushlink.plan import Plan, settings_for
from hushlink.sensor import Sensor
from hushlink.simulated import check_simulated
from hushlink.truth import TruthSender
from protocol.errors import InputError
from sensor_node.node import Node, Summary, Terms, noise_name
from sensor_node.simulation import simulate
from sensor_node.sources import Row, Stream, estimate_period

log = logging.getLogger("hushlink")

PARTING = 0.8  # seconds for the last word, after a signal to stop
MAX_NODES = 1000  # in one process; each has a thread and a connection


class Playback:
    """Call one of the `play` methods, then `close`. `stop` is safe in a signal handler."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.skipped: Counter[str] = Counter()  # of a live stream's lines, by cause
        self.stopped = False
        self._checked = 0.0
        self._retired: list[Summary] = []

    def stop(self) -> None:
        self.stopped = True
        for node in self.nodes:
            node.hurry(PARTING)

    def close(self) -> list[Summary]:
        for node in self.nodes:
            node.end()
        if self.stopped:
            self.stop()
        summaries = self._retired.copy()
        for node in self.nodes:
            summaries.append(node.close())
            if summaries[-1].undelivered:  # the others have waited just as long
                for other in self.nodes:
                    other.hurry(0.0)
        return summaries

    def play_simulation(self, config: Config) -> None:
        check_simulated(config)
        model, period = config.simulated()
        settings = config.sensor
        # By the wall clock, sensors that start at different times still see one target.
        first = math.ceil(time.time() / period) if settings.wall_clock else 0
        if settings.wall_clock and settings.speed != 1:
            raise InputError("--wall-clock runs in real time: leave out --speed")
        track, sensor = settings.track or "", noise_name(settings)
        source = simulate(model, settings.seed, track=track, sensor=sensor, first=first)
        source = itertools.chain([next(source)], source)  # a bad model fails before connecting
        terms = Terms(config.contract(model, period), start=first * period)
        node = self._add(Node(terms, settings), flat_out=not settings.speed)
        log.info("no SOURCE is given, so the target is simulated")
        begun = time.monotonic() + (terms.start - time.time() if settings.wall_clock else 0.0)
        with ExitStack() as stack:
            truth = None
            if settings.truth:
                truth = stack.enter_context(closing(TruthSender(settings.truth, settings)))
            for step, (state, reading) in enumerate(itertools.islice(source, settings.steps)):
                if not self._reach(begun + step * period / settings.speed if settings.speed else 0):
                    return
                if truth is not None:
                    truth.send(terms.start + step * period, state)
                node.push(step, reading)

    def play_plans(self, plans: Sequence[Plan], speed: float) -> None:
        """All sensors of a log, in the order of their timestamps. Each connects at its start."""
        if speed == 0:
            moments: Iterator[tuple[float, int, int]] = itertools.chain.from_iterable(
                itertools.starmap(_moments, enumerate(plans))
            )
        else:
            moments = heapq.merge(*itertools.starmap(_moments, enumerate(plans)))
        begun, origin = time.monotonic(), min(plan.terms.start for plan in plans)
        nodes: dict[int, Node] = {}
        for moment, index, row in moments:
            plan = plans[index]
            if not self._reach(begun + (moment - origin) / speed if speed else 0):
                return
            if row == _OPEN:
                nodes[index] = self._add(Node(plan.terms, plan.settings), flat_out=not speed)
            elif row == len(plan.steps):
                nodes[index].end(plan.length)
            else:
                nodes[index].push(int(plan.steps[row]), plan.readings[row])

    def play_stream(self, stream: Stream, config: Config) -> None:
        if config.model is None and not config.sensors:
            log.warning("no --config: starting from a default model; `hushlink tune` saves more")
        sensors: dict[str | None, Sensor] = {}
        lone: dict[str | None, Row] = {}  # first rows, after which the period was only a guess
        rows = LiveRows(stream, lambda: not self._reach(0))
        try:
            for row in itertools.islice(rows, config.sensor.steps):
                if row.id not in sensors:
                    own = config.of_sensor(row.id)
                    period = own.source.period or _period([row, *rows.glimpse()])
                    if period is None and own.model is None:
                        lone[row.id] = row
                    sensors[row.id] = _sensor_for(row, stream, own, period)
                elif row.id in lone and (period := _period([lone[row.id], row])):
                    first = lone.pop(row.id)
                    if not 0.8 < period < 1.25:
                        fresh = _sensor_for(row, stream, config.of_sensor(row.id), period)
                        if not self._retire(sensors[row.id]):
                            self._push(fresh, first)
                        sensors[row.id] = fresh
                self._push(sensors[row.id], row)
        finally:
            self.skipped = sum((s.skipped for s in sensors.values()), stream.tally.copy())

    def _push(self, sensor: Sensor, row: Row) -> None:
        known = sensor.node
        sensor.push(row.values, row.time)
        if known is None and sensor.node is not None:
            self._add(sensor.node)

    def _retire(self, sensor: Sensor) -> bool:
        """End a session early. Returns whether the center has its readings."""
        if sensor.node is None:
            return False
        self.nodes.remove(sensor.node)
        sensor.node.hurry(PARTING)
        summary = sensor.node.close()
        if not summary.undelivered:
            self._retired.append(summary)
        return not summary.undelivered

    def _add(self, node: Node, *, flat_out: bool = False) -> Node:
        self.nodes.append(node)
        if len(self.nodes) > MAX_NODES:
            raise InputError(f"one process serves {MAX_NODES} sensors: split the source by id")
        if flat_out and len(self.nodes) == 1:
            node.await_center(1.0)
        return node

    def _reach(self, moment: float) -> bool:
        """Wait until a monotonic time. Returns whether to go on."""
        while not self.stopped:
            now = time.monotonic()
            if now > self._checked + 0.1:
                self._checked = now
                for node in self.nodes:
                    node.check()
            if now >= moment:
                return True
            time.sleep(min(moment - now, 0.1))
        return False


_OPEN = -1


def _moments(index: int, plan: Plan) -> Iterator[tuple[float, int, int]]:
    """(time, index, row) for the plan's opening, each of its readings, and its end."""
    start, period = plan.terms.start, plan.terms.contract.period
    yield start, index, _OPEN
    for row, step in enumerate(plan.steps):
        yield start + int(step) * period, index, row
    yield start + (plan.length - 1) * period, index, len(plan.steps)


def _period(rows: list[Row]) -> float | None:
    """Of the first row's sensor, if the rows hold two of its timestamps."""
    times = {row.time for row in rows if row.id == rows[0].id and row.time is not None}
    return estimate_period(sorted(times)) if len(times) > 1 else None


def _sensor_for(row: Row, stream: Stream, config: Config, period: float | None) -> Sensor:
    if config.source.period is None:
        log.info("a step is taken to be %g s; --period sets it", period or 1.0)
    config = config.replace(sensor=settings_for(config.sensor, row.id))
    names, geographic = stream.names_of(row.id), stream.is_geographic(row.id)
    return Sensor(config, period=period, names=names, geographic=geographic)
