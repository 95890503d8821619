"""Feeds sensor nodes from a simulation, a log or a live stream, each at its proper pace."""

import heapq
import itertools
import logging
import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial

from hushlink.config import Config
from hushlink.sending.nodes import agreed, agreed_terms, open_node, own_config
from hushlink.sending.numbers import with_units
from hushlink.sending.plan import Plan, pushes, settings_for
from hushlink.sending.sources import check_simulated, review_angles
from hushlink.sending.stated import fitting_contract
from hushlink.sending.truth import TruthSender
from protocol.errors import InputError
from protocol.transport.addresses import UDP_SCHEME
from sensor_node.delivery.descriptors import check_room
from sensor_node.delivery.recovery import SpoolRecovery
from sensor_node.live import LiveSensor, feed
from sensor_node.node import Node, Summary, Terms, noise_name
from sensor_node.settings import SensorSettings
from sensor_node.simulation import simulate
from sensor_node.sources import Stream
from sensor_node.sources.arrivals import LiveRows

log = logging.getLogger("hushlink")

STOP_WITHIN = 0.8  # seconds for the closing notices, after a signal to stop
MAX_NODES = 1000  # in one process; each has a thread and a connection


class Playback:
    """Call one of the `play` methods, then `close`. `stop` is safe in a signal handler.

    `depot` holds the process's spool, and delivers what earlier runs have left in it.
    """

    def __init__(self, depot: SpoolRecovery | None = None) -> None:
        self._recovery = depot
        self.nodes: list[Node] = []
        self.skipped: Counter[str] = Counter()  # of a live stream's lines, by cause
        self.stopped = False
        self._checked = 0.0

    def stop(self) -> None:
        self.stopped = True
        self.hurry(STOP_WITHIN)

    def hurry(self, seconds: float) -> None:
        """Make `close` give up within `seconds`, or at once if no center is there."""
        for node in self.nodes:
            node.hurry(seconds)
        if self._recovery is not None:
            self._recovery.hurry(seconds)

    def close(self) -> list[Summary]:
        for node in self.nodes:
            node.end()
        if self.stopped:
            self.stop()
        summaries = []
        waiting: list[Node | SpoolRecovery] = [*self.nodes, *filter(None, [self._recovery])]
        for one in waiting:
            summaries.append(one.close())
            if summaries[-1].undelivered:  # the others have waited just as long
                for other in waiting:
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
        start = first * period
        if settings.connect.startswith(UDP_SCHEME) and settings.speed == 1 and not (track or first):
            start = round(time.time())  # or a second run would be taken for a replay of this one
        terms = agreed(config, Terms(fitting_contract(config, model, period), start))
        node = self._start(terms, settings, unpaced=not settings.speed)
        log.info("no SOURCE is given, so the target is simulated")
        begun = time.monotonic() + (terms.start - time.time() if settings.wall_clock else 0.0)
        with ExitStack() as stack:
            truth = None
            if settings.truth:
                truth = stack.enter_context(closing(TruthSender(settings.truth, settings)))
            for step, (state, reading) in enumerate(itertools.islice(source, settings.steps)):
                if not self._wait_until(
                    begun + step * period / settings.speed if settings.speed else 0
                ):
                    return
                if truth is not None:
                    truth.send(terms.start + step * period, state)
                node.push(step, reading, next_step=step + 1)

    def play_plans(self, plans: Sequence[Plan], speed: float) -> None:
        """All sensors of a log, in the order of their timestamps. Each connects at its start."""
        _check_count(len(plans))
        if speed == 0:
            for plan in plans:
                if not self._play_unpaced(plan):
                    return
            return
        moments = heapq.merge(*itertools.starmap(_moments, enumerate(plans)))
        begun, origin = time.monotonic(), min(plan.terms.start for plan in plans)
        nodes: dict[int, Node] = {}
        for moment, index, row in moments:
            plan = plans[index]
            if not self._wait_until(begun + (moment - origin) / speed):
                return
            if row == _OPEN:
                nodes[index] = self._start(plan.terms, plan.settings)
            elif row == len(plan.steps):
                nodes[index].end(plan.length)
            else:
                following = plan.steps[row + 1] if row + 1 < len(plan.steps) else plan.length
                step = int(plan.steps[row])
                reading = plan.shared.get(step, plan.readings[row])
                nodes[index].push(step, reading, next_step=following)

    def _play_unpaced(self, plan: Plan) -> bool:
        """Push a whole plan as fast as the center takes it. Returns whether to go on."""
        if not self._wait_until(0):
            return False
        node = self._start(plan.terms, plan.settings, unpaced=True)
        for step, reading in pushes(plan, node.repeat):
            if not self._wait_until(0):
                return False
            node.push(step, reading)
        node.end(plan.length)
        return True

    def play_stream(self, stream: Stream, config: Config) -> None:
        if config.model is None and not config.sensors:
            log.warning("no model is given, so a default model serves; `hushlink tune` saves more")
        sensors: list[LiveSensor] = []

        def sensor_for(sensor_id: str | None) -> LiveSensor:
            own = own_config(config, sensor_id)
            review_angles(stream, sensor_id, own)
            names, geographic = stream.names_of(sensor_id), stream.is_geographic(sensor_id)
            own = with_units(own, names, stream.units, geographic=geographic)
            sensor = LiveSensor(
                settings_for(own.sensor, sensor_id),
                partial(agreed_terms, own, names),
                own.source.period,
                geographic=geographic,
                glimpse=True,
                labels=stream.labels_of(sensor_id),
                make_node=partial(self._start, live=True),
            )
            sensors.append(sensor)
            return sensor

        rows = LiveRows(stream, lambda: not self._wait_until(0))
        try:
            feed(rows.arrivals(), sensor_for, config.sensor.steps)
        finally:
            self.skipped = sum((sensor.skipped for sensor in sensors), stream.tally.copy())

    def _start(
        self, terms: Terms, settings: SensorSettings, *, live: bool = False, unpaced: bool = False
    ) -> Node:
        _check_count(len(self.nodes) + 1)
        self.nodes.append(node := open_node(terms, settings, live=live, depot=self._recovery))
        if unpaced and len(self.nodes) == 1:
            node.await_center(1.0)
        return node

    def _wait_until(self, moment: float) -> bool:
        """Wait until a monotonic time. Returns whether to go on."""
        while not self.stopped:
            now = time.monotonic()
            if now > self._checked + 0.1:
                self._checked = now
                for node in self.nodes:
                    node.check()
                if self._recovery is not None:
                    self._recovery.check()
            if now >= moment:
                return True
            time.sleep(min(moment - now, 0.1))
        return False


def _check_count(sensors: int) -> None:
    if sensors > MAX_NODES:
        raise InputError(f"one process serves {MAX_NODES} sensors: split the source by id")
    check_room(sensors)


_OPEN = -1  # in place of a row: the moment at which a plan's sensor connects


def _moments(index: int, plan: Plan) -> Iterator[tuple[float, int, int]]:
    """(time, index, row) for the plan's opening, each of its readings, and its end."""
    start, period = plan.terms.start, plan.terms.contract.period
    yield start, index, _OPEN
    for row, step in enumerate(plan.steps):
        yield start + int(step) * period, index, row
    yield start + (plan.length - 1) * period, index, len(plan.steps)
