"""The sensor's DEALER socket: a thread that moves messages between the outbox and the network."""

import logging
import socket as system
import threading
import time
from collections.abc import Callable
from typing import Any

import zmq

from protocol.errors import PeerError
from protocol.transport import sockets
from protocol.transport.costs import Traffic
from protocol.transport.handshake import Handshakes
from protocol.transport.keys import Key
from sensor_node.outbox import Outbox

log = logging.getLogger("hushlink")

POLL = 0.2
CLOSING = 0.5
DESERTED = 1.5
PATIENCE = 3.0  # seconds without a center before the user is told
REBUILD_AFTER = 15.0  # seconds without a connection before the socket is made anew


class ZeromqUplink:
    """Hold `changed` to touch the outbox, then call `wake`. `changed` is notified on progress.

    `on_turn` is called with the time about five times a second, with `changed` held.
    """

    def __init__(
        self,
        outbox: Outbox,
        changed: threading.Condition,
        address: str,
        keys: tuple[Key | None, Key | None],
        on_turn: Callable[[float], None],
    ) -> None:
        self.traffic = Traffic()
        self.failure: BaseException | None = None
        self.link = Handshakes(address, keyed=keys[0] is not None)
        self._outbox, self._changed, self._on_turn = outbox, changed, on_turn
        self._address, self._keys, self._curve = address, keys, keys[0] is not None
        self._context: sockets.Context = zmq.Context()
        self._bell, self._ringer = system.socketpair()
        self._rung = self._closing = False
        self._unsent: bytes | None = None
        self._alone_since = self._built = time.monotonic()
        self._told: str | None = None
        try:
            self._build()
        except BaseException:
            self._release()
            raise
        self._thread = threading.Thread(target=self._run, name="hushlink uplink", daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str | None:
        return self.link.trouble

    @property
    def refused(self) -> bool:
        return self.link.refused

    def deserted(self, now: float) -> bool:
        """Whether several tries to connect have failed, so that no center is about to answer."""
        return not self.link.connected and now > self._alone_since + DESERTED

    def wake(self) -> None:
        if not self._rung and not self._closing:
            self._rung = True
            self._ringer.send(b"!")

    def close(self, deadline: float) -> None:
        """Stop the thread, and wait for it briefly, but no more than that past `deadline`."""
        with self._changed:
            self.wake()
            self._closing = True
        # The thread may be inside a slow name look-up, which must not hold up an exit.
        self._thread.join(CLOSING + min(0.0, deadline - time.monotonic()))

    def _build(self) -> None:
        self._socket = sockets.open_socket(self._context, zmq.DEALER)
        # Only the backlog may hold messages: a hidden queue would send them before the hello.
        self._socket.immediate = True
        self._monitor = self._socket.get_monitor_socket(Handshakes.EVENTS)
        sockets.connect(self._socket, self._address, *self._keys)
        self._built, self.link.abandoned = time.monotonic(), False

    def _run(self) -> None:
        try:
            if not sockets.resolves(self._address):
                host = sockets.host_of(self._address)
                self._tell(f"the host name {host!r} does not resolve; trying until it does")
            while not self._closing:
                self._turn()
        except BaseException as error:
            self.failure = error
        finally:
            with self._changed:
                self._closing = True
                self._changed.notify_all()
            self._release()

    def _release(self) -> None:
        self._bell.close()
        self._ringer.close()
        self._context.destroy(linger=0)

    def _turn(self) -> None:
        wanted = zmq.POLLIN | (zmq.POLLOUT if self._unsent is not None else 0)
        watched: list[tuple[Any, int]] = [
            (self._socket, wanted),
            (self._monitor, zmq.POLLIN),
            (self._bell, zmq.POLLIN),
        ]
        zmq.zmq_poll(watched, int(POLL * 1000))
        with self._changed:
            now = time.monotonic()
            if self._rung:
                self._bell.recv(16)
                self._rung = False
            self._follow_connection(now)
            self._read(now)
            self._on_turn(now)
            self._write(now)
            self._changed.notify_all()
        if not self.link.connected and not self.link.refused and not self._closing:
            self._mend(now)

    def _follow_connection(self, now: float) -> None:
        for event, _ in sockets.monitor_events(self._monitor):
            was_connected = self.link.connected
            self.link.note(event)
            self._unsent = None
            if self.link.connected:
                self.traffic.count_connection(curve=self._curve)
                self._outbox.connected()
                if self._told is not None:
                    log.info("connected to %s", self._address)
                self._told = None
            elif was_connected:
                self._outbox.disconnected()
                self._alone_since = self._built = now

    def _read(self, now: float) -> None:
        for _ in range(100):
            try:
                payload = self._socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            self.traffic.count(len(payload), curve=self._curve)
            try:
                self._outbox.receive(payload, now)
            except PeerError as error:
                log.debug("ignored a reply: %s", error)

    def _write(self, now: float) -> None:
        for _ in range(1000):
            payload, self._unsent = self._unsent or self._outbox.take(now), None
            if payload is None:
                return
            try:
                self._socket.send(payload, zmq.NOBLOCK)
            except zmq.Again:
                self._unsent = payload
                return
            self.traffic.count(len(payload), curve=self._curve)
        self.wake()

    def _mend(self, now: float) -> None:
        """Say why there is no connection, and start over in case ZeroMQ has given up on it."""
        if self.link.trouble is not None:
            self._tell(self.link.trouble)
        elif self._told is None and now > self._alone_since + PATIENCE:
            self._tell(f"no center answers at {self._address}; events wait in the backlog")
        if now > self._built + (1.0 if self.link.abandoned else REBUILD_AFTER):
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close(0)
            self._build()

    def _tell(self, trouble: str) -> None:
        if trouble != self._told:
            self._told = trouble
            log.warning("%s", trouble)
