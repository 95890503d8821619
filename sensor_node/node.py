"""The sensor node: a transmitter and a delivery, safe to feed from any thread, on any link."""

import logging
import math
import os
import time
import zlib
from collections.abc import Sequence
from functools import reduce

import numpy as np

from protocol.values import Array
from sensor_node.columns import ValueReader, with_labels
from sensor_node.delivery.base import Delivery, refuse_if_forked
from sensor_node.delivery.base import Summary as Summary
from sensor_node.delivery.base import Terms as Terms
from sensor_node.delivery.outlets import OneWayDelivery, Outlet
from sensor_node.delivery.recovery import SpoolRecovery
from sensor_node.delivery.reliable import ReliableDelivery
from sensor_node.dropouts import DeadColumns
from sensor_node.settings import SensorSettings
from sensor_node.settings import name_of as name_of
from sensor_node.simulation import generator
from sensor_node.transmitter import FEWEST_REPEATS, Transmitter

log = logging.getLogger("hushlink")

SHORTEST_STALL = 2.0  # seconds without a reading, before a live source is said to have stopped


def noise_name(settings: SensorSettings) -> str:
    """The name that goes into a sensor's random seed. Sensors of one track must not draw alike."""
    return name_of(settings) if settings.track else ""


def transmitter_for(terms: Terms, settings: SensorSettings, boot: int = 0) -> Transmitter:
    rng = generator(settings.seed, "trigger", noise_name(settings))
    return Transmitter(terms.contract, rng, terms.max_dropout, terms.frame, boot)


class Node:
    """It gives the transmitter its readings and the time, and the delivery its messages.

    With `live`, readings that stop coming are announced, as a long dropout is. With an `outlet`
    the delivery is one-way. Otherwise it is reliable, and if a `SpoolRecovery` is given as `depot`,
    the backlog is also kept in its spool on disk.
    """

    def __init__(
        self,
        terms: Terms,
        settings: SensorSettings,
        outlet: Outlet | None = None,
        *,
        live: bool = False,
        depot: SpoolRecovery | None = None,
    ) -> None:
        self.name = name_of(settings)
        self._settings, self._live, self._pid = settings, live, os.getpid()
        self._delivery: Delivery = (
            ReliableDelivery(settings, depot, live)
            if outlet is None
            else OneWayDelivery(self.name, outlet)
        )
        self._values = ValueReader(self.name)
        self._ended = False
        self._earlier = Summary()  # the steps of the sessions before this one
        self._begin(terms)
        self._lock = self._delivery.lock
        self._delivery.set_timer(self._send_what_is_due)

    def _begin(self, terms: Terms, first_step: int = 0) -> None:
        self._terms, self._first_step = terms, first_step  # the caller's number for step 0
        period, speed = terms.contract.period, 1.0 if self._live else self._settings.speed
        pace = min(max(period / speed, 1e-6), 1e9) if speed else period
        # A radio may drop a packet's time, so a live sensor's runs have to differ in another way.
        boot = zlib.crc32(str(terms.start).encode()) if self._live else 0
        self._transmitter = transmitter_for(terms, self._settings, boot)
        columns = terms.contract.model.reading_names
        stands = [seconds / period for seconds in terms.stands_for]
        self._dead_columns = DeadColumns(self.name, columns, terms.max_dropout, stands)
        self._pace = pace if speed else math.inf  # real seconds for each step
        self._stall = max(terms.max_dropout * period, SHORTEST_STALL) if self._live else math.inf
        self._read_at = self._stepped_at = time.monotonic()
        self._gap = math.inf  # the most steps that can pass before the next reading
        self._delivery.begin(terms, self._transmitter, pace)

    def restart(self, terms: Terms) -> None:
        """End this session and begin another, which is delivered after it."""
        with self._lock:
            self._restart(terms, 0)

    def _restart(self, terms: Terms, first_step: int) -> None:
        if self._ended:
            return
        earlier = self._transmitter
        self._delivery.post(earlier.finish())
        self._earlier = self._steps_so_far()
        try:
            self._delivery.commit()
        finally:
            self._begin(terms, first_step)
            if earlier.guard is not None and self._transmitter.guard is not None:
                self._transmitter.guard.go_on_from(earlier.guard)

    @property
    def step(self) -> int:
        return self._first_step + self._transmitter.step

    @property
    def trouble(self) -> str | None:
        """Why there is no connection, where that is known."""
        return self._delivery.trouble

    def push(self, step: int, reading: Array, *, next_step: float = math.inf) -> bool:
        """Take the reading of `step`; any steps before it had none. Returns whether it is an event.

        While a connected center is slower than the source, this waits for it. If a radio raises,
        the reading has been taken, and the next one is sent for certain.

        Rows that share the step come together, as in `Transmitter.push`.

        A replay knows the `next_step` with a reading. If it falls behind, the time that passes is
        then not taken for a gap in the log, so it sends the same packets on a slow machine.
        """
        self.check_process()
        with self._lock:
            transmitter, delivery = self._transmitter, self._delivery
            delivery.await_room()
            if self._ended:
                return False
            events = transmitter.events
            try:
                if (gap := step - self._first_step - transmitter.step - 1) > 0:
                    delivery.post(transmitter.skip(gap))
                delivery.post(transmitter.push(reading))
            except BaseException:
                # A closing notice after a step that was cut short would pass it off as silent.
                self._ended = True
                delivery.post(transmitter.flush())
                delivery.abort()
                raise
            self._dead_columns.take(reading if reading.ndim == 1 else reading[0])
            self._stepped_at, self._gap = time.monotonic(), next_step - step - 1
            if self._live and not np.isnan(reading).all():
                self._read_at = self._stepped_at
            event = transmitter.events > events
            delivery.commit(event=event)
            return event

    def push_values(self, step: int, values: Sequence[object], *others: Sequence[object]) -> bool:
        """`push` for a source's own values, such as a state's label, with None for a missing one.

        `others` are the rows that share the step.
        A new label begins a new session, whose hello lists it. The caller's steps go on as before.
        """
        self.check_process()
        with self._lock:
            terms = reduce(with_labels, (values, *others), self._terms)
            if terms is not self._terms and not self._ended:
                self._delivery.post(self._transmitter.skip(step - self.step - 1))
                start = terms.start + (step - self._first_step) * terms.contract.period
                self._restart(terms._replace(start=start), step)
                log.info("%s: a state has a new label, so a new session begins", self.name)
            rows = [self._values.numbers(self._terms, row) for row in (values, *others)]
            return self.push(step, np.array(rows) if others else rows[0])

    def repeat(self, values: Array | Sequence[object], most: int) -> int:
        """As `Transmitter.repeat`. `values` are as for `push`, or a list as for `push_values`."""
        with self._lock:
            if self._ended or most < FEWEST_REPEATS:
                return 0
            if not isinstance(values, np.ndarray):
                values = self._values.numbers(self._terms, values)
            if steps := self._transmitter.repeat(values, most):
                self._delivery.commit()
            return steps

    def pause(self) -> None:
        """Announce now that the readings have stopped, without waiting for `max_dropout` steps."""
        with self._lock:
            if not self._ended:
                self._delivery.post(self._transmitter.pause())
                self._delivery.commit()

    def await_center(self, timeout: float) -> None:
        """Wait briefly for the first answer, so that a fast source cannot overflow the backlog."""
        self._delivery.await_center(timeout)

    def end(self, length: int = 0) -> None:
        """End the session, after any steps without a reading that make up `length`."""
        self.check_process()
        with self._lock:
            if not self._ended:
                self._ended = True
                self._delivery.post(self._transmitter.skip(length - 1 - self.step))
                self._delivery.post(self._transmitter.finish())
            self._delivery.commit()

    def hurry(self, seconds: float) -> None:
        """Make `close` give up within `seconds`, or at once if no center is there.

        Safe in a signal handler.
        """
        self._delivery.hurry(seconds)

    def close(self) -> Summary:
        """End, and wait until the center has everything or `give_up` passes without progress."""
        self.check_process()
        try:
            self.end()
        except BaseException:
            self.hurry(0.0)
            raise
        finally:
            delivered = self._delivery.close()
        self.check()
        return self._steps_so_far() + delivered

    def check(self) -> None:
        """Raise `InputError` if the center has refused this sensor, or what else has failed."""
        self._delivery.check()

    def check_process(self) -> None:
        """Raise `InputError` in a child of `fork`."""
        refuse_if_forked(self._pid)

    def _steps_so_far(self) -> Summary:
        transmitter = self._transmitter
        return self._earlier + Summary(
            transmitter.step + 1, transmitter.missing, transmitter.events
        )

    def _send_what_is_due(self, now: float) -> float:
        """Announce a stall, and send held events whose time is up. Returns when to call again."""
        if self._ended:
            return math.inf
        transmitter = self._transmitter
        if now > self._read_at + self._stall and not transmitter.paused:
            log.warning("%s: no reading for %.0f s", self.name, now - self._read_at)
            self._delivery.post(transmitter.pause())
        idle = int((now - self._stepped_at) / self._pace)
        self._delivery.post(transmitter.wait(int(min(idle, self._gap))))
        due = (now if transmitter.paused else self._read_at) + self._stall
        if transmitter.contract.holding is not None:
            due = min(due, self._stepped_at + (idle + 1) * self._pace)
        return due
