"""The sensor node: a transmitter, its outbox and its uplink, safe to feed from any thread."""

import logging
import math
import secrets
import time
from typing import NamedTuple

import numpy as np

from protocol.contract import Contract
from protocol.encoding.messages import Hello, Numbered, session_after
from protocol.frame import Frame
from protocol.values import Array
from sensor_node.courier import Courier, refuse_if_forked
from sensor_node.dead_columns import DeadColumns
from sensor_node.depot import Depot
from sensor_node.one_way import OneWayTransmitter
from sensor_node.outbox import Outbox
from sensor_node.settings import SensorSettings
from sensor_node.settings import name_of as name_of
from sensor_node.simulation import generator
from sensor_node.sources.steps.grid import YEAR
from sensor_node.summary import Summary as Summary
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT, Transmitter

log = logging.getLogger("hushlink")

SHORTEST_STALL = 2.0  # seconds
PARTING_EVERY = 1.0  # seconds of silent steps that a killed sensor's spool may lack


class Terms(NamedTuple):
    """What a sensor states in its hello besides its name, and when it announces a dropout."""

    contract: Contract
    start: float = 0.0
    frame: Frame | None = None
    max_dropout: int = DEFAULT_MAX_DROPOUT


def noise_name(settings: SensorSettings) -> str:
    """Sensors of one track need their own random numbers; a lone one's depend on the seed alone."""
    return name_of(settings) if settings.track else ""


def transmitter_for(terms: Terms, settings: SensorSettings, boot: int = 0) -> Transmitter:
    rng = generator(settings.seed, "trigger", noise_name(settings))
    if terms.contract.one_way is not None:
        return OneWayTransmitter(terms.contract, terms.max_dropout, terms.frame, boot)
    return Transmitter(terms.contract, rng, terms.max_dropout)


class Node:
    """With `live`, readings that stop coming are announced, as a long dropout is.

    With a `depot`, the backlog is also kept in its spool.
    """

    def __init__(
        self,
        terms: Terms,
        settings: SensorSettings,
        *,
        live: bool = False,
        depot: Depot | None = None,
    ) -> None:
        self.name = name_of(settings)
        self._settings, self._live = settings, live
        self._spool = depot.spool if depot else None
        self._window = max(1, min(settings.backlog // 2, 5000))
        self._ended = False
        self._earlier = Summary()  # the steps of the sessions before this one
        self._begin(terms, secrets.token_bytes(8))
        inherited = depot.hand_over(self.name) if depot else None
        self._follows = inherited is not None  # whether another session went before this one
        self._courier = inherited or Courier(self._outbox, settings, self._spool)
        self._changed = self._courier.changed
        if inherited is not None:
            inherited.add(self._outbox)
        self._courier.on_turn = self._on_turn

    def _begin(self, terms: Terms, session: bytes) -> None:
        settings, period = self._settings, terms.contract.period
        self._session = session
        speed = 0 if self._live else settings.speed
        hello = Hello.of(
            name=self.name,
            track=settings.track or self.name,
            session=session,
            contract=terms.contract,
            start=terms.start,
            pace=min(max(period / speed, 1e-6), 1e9) if speed else period,
            frame=terms.frame,
        )
        self._transmitter = transmitter_for(terms, settings)
        columns = terms.contract.model.reading_names
        self._dead_columns = DeadColumns(self.name, columns, terms.max_dropout)
        self._outbox = Outbox(hello, settings.backlog)
        self._stall = max(terms.max_dropout * period, SHORTEST_STALL) if self._live else math.inf
        self._pushed = self._stepped = time.monotonic()
        self._pace = hello.pace if self._live or speed else math.inf
        self._clock_unset = self._live and terms.start < YEAR
        self._spooled_step, self._spooled_at = -1, -math.inf
        if self._spool is not None:
            self._spool.begin(hello)

    def restart(self, terms: Terms) -> None:
        """End this session and begin another, which goes out when the center has this one."""
        with self._changed:
            if not self._ended:
                self._post(self._transmitter.finish())
                self._earlier = self._steps_so_far()
                self._follows = True
                self._begin(terms, session_after(self._session))
                self._courier.add(self._outbox)

    @property
    def step(self) -> int:
        return self._transmitter.step

    @property
    def trouble(self) -> str | None:
        """Why there is no connection, where that is known."""
        return self._courier.uplink.trouble

    def push(self, step: int, reading: Array) -> bool:
        """Take the reading of `step`; any steps before it had none. Returns whether it was sent.

        While a connected center is slower than the source, this waits for it.
        """
        self.check_process()
        with self._changed:
            transmitter = self._transmitter
            while self._outbox.unsent >= self._window and self._must_wait():
                self.check()
                self._changed.wait(0.1)
            if self._ended:
                return False
            events, spooled = transmitter.events, self._spooled_step >= transmitter.step
            try:
                if step > transmitter.step + 1:
                    self._post(transmitter.skip(step - transmitter.step - 1))
                self._post(transmitter.push(reading))
            except BaseException:
                # A last word after a step that was cut short would pass it off as silent.
                self._ended = True
                self._post(transmitter.flush())
                self.hurry(1.0)
                raise
            self._dead_columns.take(reading)
            self._stepped = time.monotonic()
            if self._stall < math.inf and not np.isnan(reading).all():
                self._pushed = self._stepped
            fired = transmitter.events > events
            if fired or self._stepped >= self._spooled_at + PARTING_EVERY:
                self._keep_parting()  # an event may be held, and so not be in a message yet
            elif spooled:
                self._courier.uplink.wake()  # to learn when this step is due in the spool
            return fired

    def await_center(self, timeout: float) -> None:
        """Wait briefly for the first answer, so that a fast source cannot overflow the backlog."""
        with self._changed:
            self._changed.wait_for(lambda: self._outbox.welcomed or self._courier.failed, timeout)

    def end(self, length: int = 0) -> None:
        """Say the last word, after any steps without a reading that make up `length`."""
        self.check_process()
        with self._changed:
            if not self._ended:
                self._ended = True
                self._post(self._transmitter.skip(length - 1 - self._transmitter.step))
                self._post(self._transmitter.finish())

    def hurry(self, seconds: float) -> None:
        """Make `close` give up within `seconds`, or at once if no center is there.

        Safe in a signal handler.
        """
        self._courier.hurry(seconds)

    def close(self) -> Summary:
        """End, and wait until the center has everything or `give_up` passes without progress."""
        self.check_process()
        try:
            self.end()
        except BaseException:
            self.hurry(0.0)
            raise
        finally:
            delivery = self._courier.close()
        self._clock_unset = False  # it will not be set any more
        self.check()
        return self._steps_so_far() + delivery

    def check(self) -> None:
        """Raise `InputError` if the center has refused this sensor.

        A live source whose clock says 1970 is given time to set it.
        """
        self._courier.check(clock_may_be_set=self._clock_unset)

    def check_process(self) -> None:
        """Raise `InputError` in a child of `fork`."""
        refuse_if_forked(self._courier.pid)

    def _must_wait(self) -> bool:
        """Whether a center is taking this node's messages, or is about to take the next session."""
        courier = self._courier
        handed_over = self._follows and not courier.uplink.deserted(time.monotonic())
        expected = handed_over and courier.refusal is None
        return (courier.outboxes[0].welcomed or expected) and courier.deadline == math.inf

    def _steps_so_far(self) -> Summary:
        transmitter = self._transmitter
        return self._earlier + Summary(
            transmitter.step + 1, transmitter.missing, transmitter.events
        )

    def _post(self, messages: list[Numbered]) -> None:
        for message in messages:
            if self._spool is not None:
                self._spool.add(self._outbox.hello, message)
                self._spooled_step = message.step
            self._outbox.add(message)
        self._outbox.step = self._transmitter.step
        if messages:
            self._courier.uplink.wake()

    def _keep_parting(self) -> None:
        """Have the spool tell of the steps since the last message."""
        if self._spool is not None and self._transmitter.step > self._spooled_step:
            self._spool.keep_parting(self._outbox.hello, self._transmitter.parting())
            self._spooled_step, self._spooled_at = self._transmitter.step, time.monotonic()

    def _on_turn(self, now: float) -> float:
        """Do what time alone makes due. Returns when that may next be, whatever is pushed."""
        if self._ended:
            return math.inf
        transmitter = self._transmitter
        if now > self._pushed + self._stall and not transmitter.paused:
            log.warning("%s: no reading for %.0f s", self.name, now - self._pushed)
            self._post(transmitter.pause())
        idle = int((now - self._stepped) / self._pace)
        self._post(transmitter.wait(idle))
        if now >= self._spooled_at + PARTING_EVERY:
            self._keep_parting()
        due = [(now if transmitter.paused else self._pushed) + self._stall]
        if transmitter.contract.holding is not None:
            due.append(self._stepped + (idle + 1) * self._pace)
        if self._spool is not None and transmitter.step > self._spooled_step:
            due.append(self._spooled_at + PARTING_EVERY)
        return min(due)
