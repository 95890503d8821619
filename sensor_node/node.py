"""The sensor node: a transmitter, its outbox and its uplink, safe to feed from any thread."""

import logging
import math
import operator
import secrets
import threading
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from protocol.contract import Contract
from protocol.encoding.messages import Hello, Numbered, session_after
from protocol.errors import InputError, LinkError
from protocol.frame import Frame
from protocol.transport import keys
from protocol.transport.costs import Traffic
from protocol.values import Array
from sensor_node.courier import Courier
from sensor_node.outbox import Outbox
from sensor_node.settings import SensorSettings
from sensor_node.simulation import generator
from sensor_node.sources.steps.grid import YEAR
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT, Transmitter

log = logging.getLogger("hushlink")

SHORTEST_STALL = 2.0  # seconds


class Terms(NamedTuple):
    """What a sensor states in its hello besides its name, and when it announces a dropout."""

    contract: Contract
    start: float = 0.0
    frame: Frame | None = None
    max_dropout: int = DEFAULT_MAX_DROPOUT


@dataclass(frozen=True)
class Summary:
    steps: int = 0
    missing: int = 0
    events: int = 0
    traffic: Traffic = field(default_factory=Traffic)
    undelivered: int = 0  # messages that the center has not confirmed
    overflowed: int = 0  # messages that left the backlog before the center asked for them

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(*map(operator.add, vars(self).values(), vars(other).values()))

    @property
    def problem(self) -> str | None:
        if self.undelivered:
            return f"gave up with {self.undelivered} messages undelivered, or not yet confirmed"
        if self.overflowed:
            return (
                f"{self.overflowed} messages overflowed the backlog and are lost: raise --backlog"
            )
        return None


def name_of(settings: SensorSettings) -> str:
    return settings.name or (keys.read_public(settings.key).name if settings.key else "sensor")


def noise_name(settings: SensorSettings) -> str:
    """Sensors of one track need their own random numbers; a lone one's depend on the seed alone."""
    return name_of(settings) if settings.track else ""


def transmitter_for(terms: Terms, settings: SensorSettings) -> Transmitter:
    rng = generator(settings.seed, "trigger", noise_name(settings))
    return Transmitter(terms.contract, rng, terms.max_dropout)


class Node:
    """With `live`, readings that stop coming are announced, as a long dropout is."""

    def __init__(self, terms: Terms, settings: SensorSettings, *, live: bool = False) -> None:
        self.name = name_of(settings)
        self._settings, self._live = settings, live
        self._changed = threading.Condition()
        self._window = max(1, min(settings.backlog // 2, 5000))
        self._ended = self._told_of_clock = False
        self._deadline = math.inf
        self._earlier = Summary()  # the steps of the sessions before this one
        self._begin(terms, secrets.token_bytes(8))
        with self._changed:
            self._courier = Courier(self._outbox, self._changed, settings, self._on_turn)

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
        self._outbox = Outbox(hello, settings.backlog)
        self._stall = max(terms.max_dropout * period, SHORTEST_STALL) if self._live else math.inf
        self._pushed = self._stepped = time.monotonic()
        self._pace = hello.pace if self._live or speed else math.inf
        self._clock_unset = self._live and terms.start < YEAR

    def restart(self, terms: Terms) -> None:
        """End this session and begin another, which goes out when the center has this one."""
        with self._changed:
            if not self._ended:
                self._post(self._transmitter.finish())
                self._earlier = self._steps_so_far()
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
        with self._changed:
            transmitter = self._transmitter
            while self._outbox.unsent >= self._window and self._must_wait():
                self.check()
                self._changed.wait(0.1)
            if self._ended:
                return False
            events = transmitter.events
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
            self._stepped = time.monotonic()
            if self._stall < math.inf and not np.isnan(reading).all():
                self._pushed = self._stepped
            return transmitter.events > events

    def await_center(self, timeout: float) -> None:
        """Wait briefly for the first answer, so that a fast source cannot overflow the backlog."""
        with self._changed:
            self._changed.wait_for(lambda: self._outbox.welcomed or self._failed, timeout)

    def end(self, length: int = 0) -> None:
        """Say the last word, after any steps without a reading that make up `length`."""
        with self._changed:
            if not self._ended:
                self._ended = True
                self._post(self._transmitter.skip(length - 1 - self._transmitter.step))
                self._post(self._transmitter.finish())

    def hurry(self, seconds: float) -> None:
        """Make `close` give up within `seconds`, or at once if no center is there.

        Safe in a signal handler.
        """
        self._deadline = min(self._deadline, time.monotonic() + seconds)

    def close(self) -> Summary:
        """End, and wait until the center has everything or `give_up` passes without progress."""
        try:
            self.end()
            with self._changed:
                courier, best, since = self._courier, math.inf, time.monotonic()
                courier.uplink.hasten()
                while not self._outbox.delivered and not self._failed:
                    now = time.monotonic()
                    if (left := courier.unsent + courier.unconfirmed) < best:
                        best, since = left, now
                    if now >= min(since + self._settings.give_up, self._deadline):
                        break
                    if self._deadline < math.inf and courier.uplink.deserted(now):
                        break
                    self._changed.wait(0.05)
        finally:
            self._courier.close(self._deadline)
        self._clock_unset = False  # it will not be set any more
        self.check()
        courier = self._courier
        return self._steps_so_far() + Summary(
            traffic=courier.traffic, undelivered=courier.unconfirmed, overflowed=courier.overflowed
        )

    def check(self) -> None:
        """Raise `InputError` if the center has refused this sensor.

        A live source whose clock says 1970 is given time to set it.
        """
        with self._changed:
            courier, uplink = self._courier, self._courier.uplink
            if courier.refusal is not None:
                story = f"the center refused sensor {self.name!r}: {courier.refusal}"
                if not (self._clock_unset and courier.wrong_clock):
                    raise InputError(story)
                if not self._told_of_clock:
                    self._told_of_clock = True
                    log.warning("%s; waiting for that", story)
        if uplink.refused:
            raise InputError(uplink.trouble)
        if failure := uplink.failure or courier.failure:
            raise LinkError(f"the uplink failed: {failure!r}")

    @property
    def _failed(self) -> bool:
        courier, uplink = self._courier, self._courier.uplink
        refused = courier.refusal is not None or uplink.refused
        return refused or bool(uplink.failure or courier.failure)

    def _must_wait(self) -> bool:
        """Whether a center is taking this node's messages, or is about to take the next session."""
        courier = self._courier
        handed_over = self._earlier.steps > 0 and not courier.uplink.deserted(time.monotonic())
        expected = handed_over and courier.refusal is None
        return (courier.outboxes[0].welcomed or expected) and self._deadline == math.inf

    def _steps_so_far(self) -> Summary:
        transmitter = self._transmitter
        return self._earlier + Summary(
            transmitter.step + 1, transmitter.missing, transmitter.events
        )

    def _post(self, messages: list[Numbered]) -> None:
        for message in messages:
            self._outbox.add(message)
        self._outbox.step = self._transmitter.step
        if messages:
            self._courier.uplink.wake()

    def _on_turn(self, now: float) -> None:
        if self._ended:
            return
        transmitter, messages = self._transmitter, []
        if now > self._pushed + self._stall and not transmitter.paused:
            log.warning("%s: no reading for %.0f s", self.name, now - self._pushed)
            messages = transmitter.pause()
        for message in messages + transmitter.wait(int((now - self._stepped) / self._pace)):
            self._outbox.add(message)
