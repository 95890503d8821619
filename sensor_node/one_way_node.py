"""The sensor node of a one-way link: a transmitter, and an outlet for its packets."""

import logging
import math
import os
import threading
import time
import zlib
from collections import deque

import numpy as np

from protocol.encoding.messages import Numbered, Packet
from protocol.transport.costs import Traffic
from protocol.transport.lines import Parcel
from protocol.values import Array
from sensor_node.courier import refuse_if_forked
from sensor_node.dead_columns import DeadColumns
from sensor_node.node import SHORTEST_STALL, Terms
from sensor_node.one_way import OneWayTransmitter
from sensor_node.settings import SensorSettings, name_of
from sensor_node.summary import Summary
from sensor_node.uplinks.outlets import Outlet

log = logging.getLogger("hushlink")

TURN = 0.2  # seconds between two looks at the clock


class OneWayNode:
    """It is used as a `Node` is, but has no center to wait for. It closes its outlet.

    With `live`, a thread sends what falls due between readings, and announces that they stopped.
    """

    trouble = None

    def __init__(
        self, terms: Terms, settings: SensorSettings, outlet: Outlet, *, live: bool = False
    ) -> None:
        self.name = name_of(settings)
        self._outlet, self._live, self._pid = outlet, live, os.getpid()
        self._lock = threading.RLock()
        self._ended = threading.Event()
        self._waiting: deque[Parcel] = deque()
        self._failure: Exception | None = None  # of the outlet, on the thread
        self._traffic = Traffic()
        self._unsent = 0  # packets since the last one that left
        self._earlier = Summary()  # the steps of the sessions before this one
        self._begin(terms)
        if live:
            threading.Thread(target=self._keep_time, name="hushlink sensor", daemon=True).start()

    def _begin(self, terms: Terms) -> None:
        # A live sensor's radio may leave the time behind, so its runs have to differ otherwise.
        boot = zlib.crc32(str(terms.start).encode()) if self._live else 0
        self._terms = terms
        self._transmitter = OneWayTransmitter(terms.contract, terms.max_dropout, terms.frame, boot)
        self._pushed = self._stepped = time.monotonic()
        self._told_of_room = False
        columns = terms.contract.model.reading_names
        self._dead_columns = DeadColumns(self.name, columns, terms.max_dropout)

    def restart(self, terms: Terms) -> None:
        """End this session and begin another."""
        with self._lock:
            if not self._ended.is_set():
                self._post(self._transmitter.finish())
                self._earlier = self._steps_so_far()
                try:
                    self._send()
                finally:
                    self._begin(terms)

    @property
    def step(self) -> int:
        return self._transmitter.step

    def push(self, step: int, reading: Array) -> bool:
        """Take the reading of `step`; any steps before it had none. Returns whether it is an event.

        If the outlet raises, the reading has been taken, and the next one is sent for certain.
        """
        self.check_process()
        with self._lock:
            if self._ended.is_set():
                return False
            transmitter, events = self._transmitter, self._transmitter.events
            try:
                self._post(transmitter.skip(step - transmitter.step - 1))
                self._post(transmitter.push(reading))
            except BaseException:
                # A last word after a step that was cut short would pass it off as silent.
                self._ended.set()
                self._post(transmitter.flush())
                raise
            self._dead_columns.take(reading)
            self._stepped = time.monotonic()
            if not np.isnan(reading).all():
                self._pushed = self._stepped
            self._send()
            return transmitter.events > events

    def await_center(self, timeout: float) -> None:
        """None will answer."""

    def end(self, length: int = 0) -> None:
        """Say the last word, after any steps without a reading that make up `length`."""
        self.check_process()
        with self._lock:
            if not self._ended.is_set():
                self._ended.set()
                self._post(self._transmitter.skip(length - 1 - self._transmitter.step))
                self._post(self._transmitter.finish())
            self._send()

    def hurry(self, seconds: float) -> None:
        """`close` does not wait as it is."""

    def close(self) -> Summary:
        try:
            self.end()
        finally:
            self._outlet.close()
        self.check()
        return self._steps_so_far() + Summary(traffic=self._traffic, undelivered=self._unsent)

    def check(self) -> None:
        """Raise what the outlet has raised between two readings, once."""
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    def check_process(self) -> None:
        refuse_if_forked(self._pid)

    def _steps_so_far(self) -> Summary:
        transmitter = self._transmitter
        return self._earlier + Summary(
            transmitter.step + 1, transmitter.missing, transmitter.events
        )

    def _post(self, packets: list[Numbered]) -> None:
        start, period = self._terms.start, self._terms.contract.period
        for packet in packets:
            assert isinstance(packet, Packet)
            self._waiting.append(Parcel(self.name, start + packet.step * period, packet.bits))
        if self._transmitter.left_out and not self._told_of_room:
            self._told_of_room = True
            log.warning(
                "%s: some events find no room in the packets, so their steps will be unknown: "
                "raise --max-payload or --tolerance, or lower --min-interval",
                self.name,
            )

    def _send(self) -> None:
        while self._waiting:
            parcel, left = self._waiting.popleft(), False
            try:
                left = self._outlet.send(parcel)
            finally:
                self._count(len(parcel.packet), left=left)

    def _count(self, size: int, *, left: bool) -> None:
        self._unsent = 0 if left else self._unsent + 1
        if left:
            self._traffic += Traffic(1, size, self._outlet.cost.message(size), 1)
        elif not self._waiting:
            self._transmitter.refused()

    def _keep_time(self) -> None:
        while not self._ended.wait(TURN):
            try:
                with self._lock:
                    if not self._ended.is_set():
                        self._send_what_is_due(time.monotonic())
            except Exception as error:
                self._failure = error

    def _send_what_is_due(self, now: float) -> None:
        transmitter, period = self._transmitter, self._terms.contract.period
        stall = max(self._terms.max_dropout * period, SHORTEST_STALL)
        if now > self._pushed + stall and not transmitter.paused:
            log.warning("%s: no reading for %.0f s", self.name, now - self._pushed)
            self._post(transmitter.pause())
        self._post(transmitter.wait(math.floor((now - self._stepped) / period)))
        self._send()
