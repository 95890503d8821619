"""The uplink over ZeroMQ: a thread that moves messages between the outbox and the network."""

import errno
import logging
import math
import random
import socket as system
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import zmq

from protocol.errors import PeerError
from protocol.transport import costs, lookup, sockets
from protocol.transport.addresses import UPLINK_PORT, endpoint, host_of
from protocol.transport.costs import Traffic
from protocol.transport.handshake import Handshakes
from protocol.transport.keys import Key
from sensor_node.delivery import descriptors
from sensor_node.delivery.backoff import Backoff
from sensor_node.delivery.connection import Connection
from sensor_node.delivery.dialer import Addresses, Dialer
from sensor_node.delivery.outbox import Outbox
from sensor_node.settings import SensorSettings

log = logging.getLogger("hushlink")

POLL = 0.2  # seconds; the shortest wait of the thread
IDLE_TURNS = 100  # a second, by all the uplinks of a process together, unless a node needs more
TRIES = 50  # a second, by all of them together
CLOSING = 0.5  # seconds that `close` waits for the thread
DESERTED = 1.5  # seconds without a connection, in which several tries have failed
WARN_AFTER = 3.0  # seconds without a center before the user is told


class ZeromqUplink:
    """Hold `changed` to touch the outbox, then call `wake`. `changed` is notified on progress.

    `on_turn` is called with the time, with `changed` held, and returns when it is next due.
    `keepalive` is the seconds of quiet after which TCP probes the connection.
    """

    def __init__(
        self,
        outbox: Outbox,
        changed: threading.Condition,
        address: str,
        keys: tuple[Key | None, Key | None],
        on_turn: Callable[[float], float],
        keepalive: int = sockets.DEFAULT_KEEPALIVE,
    ) -> None:
        sockets.check_target(address, *keys)
        self.traffic = Traffic()
        self.failure: BaseException | None = None
        self.link = Handshakes(address, keyed=keys[0] is not None)
        self._outbox, self._changed, self._on_turn = outbox, changed, on_turn
        self._address, self._keys, self._curve = address, keys, keys[0] is not None
        self._keepalive = keepalive
        self._woken = self._closing = self._hastened = False
        self._connection: Connection | None = None  # the one that the outbox knows of
        self._unsent: bytes | None = None
        self._alone_since = self._quiet_since = self._due = now = time.monotonic()
        self._told: str | None = None
        self._context = descriptors.claim(self)
        self._wake_reader, self._wake_writer = system.socketpair()
        self._backoff = Backoff(random.Random(), now)
        self._addresses = Addresses(address, self._look_up, now)
        self._dialer = Dialer(self._addresses, self._dial, self._backoff, self.link, self.traffic)
        self._thread = threading.Thread(target=self._run, name="hushlink uplink", daemon=True)
        self.wake()
        self._thread.start()

    @property
    def trouble(self) -> str | None:
        return self.link.trouble

    @property
    def refused(self) -> bool:
        """Whether the center has turned our key away, so that trying on is no use."""
        return self.link.refused

    def deserted(self, now: float) -> bool:
        """Whether several tries to connect have failed, so that no center is about to answer."""
        return not self.link.connected and now > self._alone_since + DESERTED

    def wake(self) -> None:
        """The outbox has something new."""
        if not self._woken and not self._closing:
            self._woken = True
            self._wake_writer.send(b"!")

    def hasten(self) -> None:
        """The sensor is about to give up, so try as often as at the start of an outage."""
        self._hastened = True
        self.wake()

    def close(self, deadline: float) -> None:
        """Stop the thread, and wait for it briefly, but no more than that past `deadline`."""
        with self._changed:
            self.wake()
            self._closing = True
        self._thread.join(CLOSING + min(0.0, deadline - time.monotonic()))

    def _look_up(self, address: str) -> Future[list[str]]:
        if not lookup.is_named(address):
            known: Future[list[str]] = Future()
            known.set_result(lookup.resolve(address))
            return known
        answer = lookup.in_background(lookup.resolve, address)
        answer.add_done_callback(self._on_answer)
        return answer

    def _on_answer(self, _: object) -> None:
        with self._changed:
            self.wake()

    def _dial(self, address: str, now: float) -> Connection | None:
        self._backoff.hold_off(now + descriptors.count() / TRIES)
        try:
            return Connection(self._context, address, self._keys, self._keepalive, now)
        except zmq.ZMQError as error:
            if error.errno != errno.EMFILE:
                raise
            self._tell("too many open files: raise the limit (ulimit -n); trying on meanwhile")
            return None

    def _run(self) -> None:
        try:
            while not self._closing:
                self._turn()
        except BaseException as error:
            self.failure = error
        finally:
            with self._changed:
                self._closing = True
                self._changed.notify_all()
            self._dialer.close(time.monotonic())
            self._wake_reader.close()
            self._wake_writer.close()
            descriptors.release(self)

    def _turn(self) -> None:
        self._wait()
        with self._changed:
            now = time.monotonic()
            if self._woken:
                self._wake_reader.recv(16)
                self._woken = False
            if self._hastened:
                self._hastened = False
                self._backoff.restart(now)
            self._read(now)
            self._dialer.turn(now, self._outbox.welcomed)
            self._follow_connection(now)
            self._due = self._on_turn(now)
            self._write(now)
            self._changed.notify_all()
        if self._connection is not None:
            self._count_keepalive(now)
        elif not self.link.refused and not self._closing:
            self._explain(now)

    def _wait(self) -> None:
        watched: list[tuple[Any, int]] = [(self._wake_reader, zmq.POLLIN)]
        watched += [(one.monitor, zmq.POLLIN) for one in self._dialer.tries]
        if self._connection is not None:
            wanted = zmq.POLLIN | (zmq.POLLOUT if self._unsent is not None else 0)
            watched += [(self._connection.socket, wanted), (self._connection.monitor, zmq.POLLIN)]
        rest = min(descriptors.count() / IDLE_TURNS, self._due - time.monotonic())
        zmq.zmq_poll(watched, int(max(POLL, rest) * 1000))

    def _follow_connection(self, now: float) -> None:
        connection = self._dialer.connection
        if connection is self._connection:
            return
        self._connection, self._unsent = connection, None
        self._alone_since = self._quiet_since = now
        self._outbox.disconnected()
        if connection is not None:
            self._outbox.connected(connection.lag)
            if self._told is not None:
                log.info("connected to %s", self._address)
            self._told = None

    def _read(self, now: float) -> None:
        if self._connection is None:
            return
        for _ in range(100):
            try:
                payload = self._connection.socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            self.traffic.count(len(payload), curve=self._curve)
            self._quiet_since = now
            try:
                self._outbox.receive(payload, now)
            except PeerError as error:
                log.debug("ignored a reply: %s", error)

    def _write(self, now: float) -> None:
        if self._connection is None:
            return
        for _ in range(1000):
            payload, self._unsent = self._unsent or self._outbox.take(now), None
            if payload is None:
                return
            try:
                self._connection.socket.send(payload, zmq.NOBLOCK)
            except zmq.Again:
                self._unsent = payload
                return
            self.traffic.count(len(payload), curve=self._curve, sent=True)
            self._quiet_since = now
        self.wake()

    def _count_keepalive(self, now: float) -> None:
        if now >= self._quiet_since + self._keepalive:
            self._quiet_since += self._keepalive
            self.traffic.wire_bytes += costs.KEEPALIVE

    def _explain(self, now: float) -> None:
        """Say why there is no connection."""
        if self.link.trouble is not None:
            self._tell(self.link.trouble)
        elif self._addresses.unknown:
            host = host_of(self._address)
            self._tell(f"the host name {host!r} does not resolve; trying until it does")
        elif self._told is None and now > self._alone_since + WARN_AFTER:
            self._tell(f"no center answers at {self._address}; events wait in the backlog")

    def _tell(self, trouble: str) -> None:
        if trouble != self._told:
            self._told = trouble
            log.warning("%s", trouble)


def open_uplink(
    settings: SensorSettings,
    outbox: Outbox,
    changed: threading.Condition,
    on_turn: Callable[[float], float],
) -> ZeromqUplink:
    """Start an uplink to the address and with the keys that the settings name."""
    own, center = settings.read_keys()
    address = endpoint(settings.connect, UPLINK_PORT)
    keepalive = math.ceil(settings.keepalive or sockets.DEFAULT_KEEPALIVE)
    return ZeromqUplink(outbox, changed, address, (own, center), on_turn, keepalive)
