"""The one-way delivery, and its outlets other than UDP: standard output, and a function."""

import logging
import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

from protocol.encoding.messages import Numbered, Packet
from protocol.errors import LinkError
from protocol.transport.costs import Bare, LinkCost, Traffic
from protocol.transport.lines import Parcel, to_line
from sensor_node.delivery.base import Delivery, Summary, Terms, Timer
from sensor_node.transmitter import Transmitter

log = logging.getLogger("hushlink")

TURN = 0.2  # seconds between two calls of the timer


class Outlet(Protocol):
    """A carrier of one-way packets. It serves one sensor."""

    cost: LinkCost

    def send(self, parcel: Parcel) -> bool:
        """False if it is known not to have left."""

    def close(self) -> None: ...


class OneWayDelivery(Delivery):
    """Hands each packet to the outlet once, dated by its last step. It closes the outlet."""

    def __init__(self, name: str, outlet: Outlet) -> None:
        self.lock = threading.Condition()
        self._name, self._outlet = name, outlet
        self._waiting: deque[Parcel] = deque()
        self._closed = threading.Event()
        self._failure: Exception | None = None  # of the outlet, on the timer's thread
        self._traffic = Traffic()
        self._unsent = 0  # packets since the last one that left

    def begin(self, terms: Terms, transmitter: Transmitter, pace: float) -> None:
        self._terms, self._transmitter = terms, transmitter
        self._told_of_room = False

    def set_timer(self, timer: Timer) -> None:
        if timer(time.monotonic()) < math.inf:  # a replay at full speed needs no thread
            name = "hushlink sensor"
            threading.Thread(target=self._keep_time, args=(timer,), name=name, daemon=True).start()

    def post(self, messages: list[Numbered]) -> None:
        start, period = self._terms.start, self._terms.contract.period
        for packet in messages:
            assert isinstance(packet, Packet)
            self._waiting.append(Parcel(self._name, start + packet.step * period, packet.bits))
        if self._transmitter.left_out and not self._told_of_room:
            self._told_of_room = True
            log.warning(
                "%s: some events find no room in the packets, so their steps will be unknown: "
                "raise --max-payload or --tolerance, or lower --min-interval",
                self._name,
            )

    def commit(self, *, event: bool = False) -> None:
        while self._waiting:
            parcel, left = self._waiting.popleft(), False
            try:
                left = self._outlet.send(parcel)
            finally:
                self._count(len(parcel.packet), left=left)

    def check(self) -> None:
        """Raise what the outlet has raised between two readings, once."""
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    def close(self) -> Summary:
        with self.lock:
            self._closed.set()
            self._outlet.close()
        return Summary(traffic=self._traffic, undelivered=self._unsent)

    def _count(self, size: int, *, left: bool) -> None:
        self._unsent = 0 if left else self._unsent + 1
        if left:
            self._traffic += Traffic(1, size, self._outlet.cost.message(size), 1)
        elif not self._waiting:
            self._transmitter.refused()

    def _keep_time(self, timer: Timer) -> None:
        due = 0.0
        while due < math.inf and not self._closed.wait(TURN):
            try:
                with self.lock:
                    if (due := timer(time.monotonic())) < math.inf:
                        self.commit()
            except Exception as error:
                self._failure = error


class LinesOutlet:
    _printing = threading.Lock()  # the sensors of one process share its output

    def __init__(self) -> None:
        self.cost: LinkCost = Bare()

    def send(self, parcel: Parcel) -> bool:
        if sys.stdout is None:
            raise LinkError("--connect - prints the packets, but there is no standard output")
        line = f"{to_line(parcel)}\n"
        try:
            with self._printing:
                if hasattr(sys.stdout, "buffer"):  # a name is UTF-8, whatever the locale
                    sys.stdout.flush()
                    sys.stdout.buffer.write(line.encode())
                else:
                    sys.stdout.write(line)
                sys.stdout.flush()
        except OSError as error:
            # Or Python would try the same bytes again at its exit, and complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise LinkError(f"cannot print the packets: {error.strerror}") from None
        return True

    def close(self) -> None:
        pass


class FunctionOutlet:
    def __init__(self, function: Callable[[bytes], object]) -> None:
        self.cost: LinkCost = Bare()
        self._function = function

    def send(self, parcel: Parcel) -> bool:
        self._function(parcel.packet)
        return True

    def close(self) -> None:
        pass
