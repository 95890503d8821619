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

from protocol import keys
from protocol.contract import Contract
from protocol.errors import InputError, LinkError
from protocol.frame import Frame
from protocol.messages import Hello, Numbered
from protocol.sockets import UPLINK_PORT, endpoint
from protocol.values import Array
from protocol.wire import Traffic
from sensor_node.outbox import Outbox
from sensor_node.settings import SensorSettings
from sensor_node.simulation import generator
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT, Transmitter
from sensor_node.uplink import Uplink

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
        period, speed = terms.contract.period, settings.speed
        hello = Hello.of(
            name=self.name,
            track=settings.track or self.name,
            session=secrets.token_bytes(8),
            contract=terms.contract,
            start=terms.start,
            pace=period if live or not speed else min(max(period / speed, 1e-6), 1e9),
            frame=terms.frame,
        )
        self._settings = settings
        self._transmitter = transmitter_for(terms, settings)
        self._outbox = Outbox(hello, settings.backlog)
        self._changed = threading.Condition()
        self._window = max(1, min(settings.backlog // 2, 5000))
        self._stall = max(terms.max_dropout * period, SHORTEST_STALL) if live else math.inf
        self._pushed = time.monotonic()
        self._ended = False
        self._deadline = math.inf
        own = keys.read_secret(settings.key) if settings.key else None
        center = keys.read_public(settings.center_key) if settings.center_key else None
        address = endpoint(settings.connect, UPLINK_PORT)
        self._uplink = Uplink(self._outbox, self._changed, address, (own, center), self._on_turn)

    @property
    def step(self) -> int:
        return self._transmitter.step

    @property
    def trouble(self) -> str | None:
        """Why there is no connection, where that is known."""
        return self._uplink.link.trouble

    def push(self, step: int, reading: Array) -> bool:
        """Take the reading of `step`; any steps before it had none. Returns whether it was sent.

        While a connected center is slower than the source, this waits for it.
        """
        with self._changed:
            outbox, transmitter = self._outbox, self._transmitter
            while outbox.unsent >= self._window and outbox.welcomed and self._deadline == math.inf:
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
                self.hurry(1.0)
                raise
            if self._stall < math.inf and not np.isnan(reading).all():
                self._pushed = time.monotonic()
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
                outbox, best, since = self._outbox, math.inf, time.monotonic()
                while not outbox.delivered and not self._failed:
                    now = time.monotonic()
                    if (left := outbox.unsent + outbox.unconfirmed) < best:
                        best, since = left, now
                    if now >= min(since + self._settings.give_up, self._deadline):
                        break
                    if self._deadline < math.inf and self._uplink.deserted(now):
                        break
                    self._changed.wait(0.05)
        finally:
            self._uplink.close(self._deadline)
        self.check()
        transmitter = self._transmitter
        return Summary(
            transmitter.step + 1,
            transmitter.missing,
            transmitter.events,
            self._uplink.traffic,
            self._outbox.unconfirmed,
            self._outbox.overflowed,
        )

    def check(self) -> None:
        """Raise `InputError` if the center has refused this sensor."""
        if self._outbox.refusal is not None:
            raise InputError(f"the center refused sensor {self.name!r}: {self._outbox.refusal}")
        if self._uplink.link.refused:
            raise InputError(self._uplink.link.trouble)
        if self._uplink.failure is not None:
            raise LinkError(f"the uplink failed: {self._uplink.failure!r}")

    @property
    def _failed(self) -> bool:
        uplink = self._uplink
        return self._outbox.refusal is not None or uplink.link.refused or bool(uplink.failure)

    def _post(self, messages: list[Numbered]) -> None:
        for message in messages:
            self._outbox.add(message)
        self._outbox.step = self._transmitter.step
        if messages:
            self._uplink.wake()

    def _on_turn(self, now: float) -> None:
        if now > self._pushed + self._stall and not self._ended:
            for notice in self._transmitter.pause():
                log.warning("%s: no reading for %.0f s", self.name, now - self._pushed)
                self._outbox.add(notice)
