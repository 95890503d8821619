"""The reading end of the published stream, for the dashboard and for programs."""

import logging
from collections.abc import Iterable
from typing import Any, NamedTuple

import zmq

from fusion_center.network import topics
from protocol.errors import InputError, PeerError
from protocol.transport import sockets
from protocol.transport.handshake import Handshakes
from protocol.transport.keys import Key
from protocol.transport.sockets import PUBLISH_PORT, Socket

log = logging.getLogger("hushlink")

MOST_THREADS = 32


class Published(NamedTuple):
    address: str  # of the center
    kind: str
    body: dict[str, Any]


class Subscription:
    """Listens to any number of centers, before they start and across their restarts.

    `center_keys` holds one key for all centers, or one for each.
    """

    def __init__(
        self, addresses: Iterable[str], key: Key | None = None, center_keys: Iterable[Key] = ()
    ) -> None:
        addresses = [sockets.endpoint(address, PUBLISH_PORT) for address in addresses]
        centers: list[Key | None] = list(center_keys) or [None]
        if len(centers) not in (1, len(addresses)):
            raise InputError("give one --center-key for all centers, or one for each --connect")
        # A name look-up blocks its thread, so each center gets one of its own.
        threads = min(len(addresses), MOST_THREADS) or 1
        self._context: sockets.Context = zmq.Context(threads)
        self._poller = zmq.Poller()
        self._sockets: dict[Socket, str] = {}
        self._monitors: dict[Socket, Handshakes] = {}
        try:
            for i, address in enumerate(addresses):
                socket = sockets.open_socket(self._context, zmq.SUB)
                socket.rcvhwm, socket.affinity = 10_000, 1 << i % threads
                # A subscriber sends nothing, so only TCP's probes can notice a dead center.
                socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 5
                socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 3
                monitor = socket.get_monitor_socket(Handshakes.EVENTS)
                self._sockets[socket] = address
                self._monitors[monitor] = Handshakes(address, keyed=key is not None)
                self._poller.register(socket, zmq.POLLIN)
                self._poller.register(monitor, zmq.POLLIN)
                sockets.connect(socket, address, key, centers[i % len(centers)])
        except BaseException:
            self.close()
            raise

    @property
    def links(self) -> list[Handshakes]:
        """The state of the connection to each center."""
        return list(self._monitors.values())

    def subscribe(self, kind: str, track: str | None = None) -> None:
        for socket in self._sockets:
            socket.subscribe(topics.topic(kind, track))

    def unsubscribe(self, kind: str, track: str | None = None) -> None:
        for socket in self._sockets:
            socket.unsubscribe(topics.topic(kind, track))

    def read(self, timeout: float) -> list[Published]:
        """What has come, waiting up to `timeout` seconds for the first of it."""
        received = []
        for socket, _ in self._poller.poll(int(timeout * 1000)):
            if socket in self._monitors:
                for event, _ in sockets.monitor_events(socket):
                    self._monitors[socket].note(event)
                continue
            for _ in range(1000):
                try:
                    topic, *rest = socket.recv_multipart(zmq.NOBLOCK)
                    body = topics.unpack(rest[0] if rest else b"")
                except zmq.Again:
                    break
                except PeerError as error:
                    log.debug("skipped a published message: %s", error)
                    continue
                kind = topic.partition(b"/")[0].decode(errors="replace")
                received.append(Published(self._sockets[socket], kind, body))
        return received

    def close(self) -> None:
        sockets.release(self._context)
