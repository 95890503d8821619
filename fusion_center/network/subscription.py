"""The reading end of the published stream, for the dashboard and for programs."""

import contextlib
import logging
import math
import time
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any, NamedTuple

import zmq

from fusion_center.network import topics
from protocol.errors import InputError, PeerError
from protocol.transport import lookup, sockets
from protocol.transport.addresses import PUBLISH_PORT, endpoint
from protocol.transport.handshake import Handshakes
from protocol.transport.keys import Key
from protocol.transport.sockets import Socket

log = logging.getLogger("hushlink")

MOST_THREADS = 32
LOOK_UP_AGAIN = 5.0  # seconds, while a center with a host name is away


class Published(NamedTuple):
    address: str  # of the center
    kind: str
    body: dict[str, Any]


class _Center:
    """The connection to one center. It adds the checks of IPv6 and of keys that ZeroMQ lacks."""

    def __init__(self, socket: Socket, address: str, keys: tuple[Key | None, Key | None]) -> None:
        self.socket, self._keys = socket, keys
        self.link = Handshakes(address, keyed=keys[0] is not None)
        self.monitor = socket.get_monitor_socket(Handshakes.EVENTS)
        self._needs_ipv6: Future[bool | None] | None = None
        self._look_up_at = -math.inf if lookup.is_named(address) else math.inf
        self._served: Future[bool] | None = None
        self._conclusive = math.inf  # failed handshakes that rule out a forwarder as the cause
        sockets.connect(socket, address, *keys)

    def follow(self) -> None:
        for event, _ in sockets.monitor_events(self.monitor):
            self.link.note(event)
            if self.link.connected:
                self._served, self._conclusive = None, math.inf

    def choose_family(self, now: float) -> None:
        """Turn IPv6 on for a name that needs it, and only for such a one."""
        address = self.link.address
        if self.link.connected:
            return
        if self._needs_ipv6 is None and now >= self._look_up_at:
            self._needs_ipv6 = lookup.in_background(lookup.needs_ipv6, address)
        if self._needs_ipv6 is not None and self._needs_ipv6.done():
            ipv6, self._needs_ipv6 = self._needs_ipv6.result(), None
            self._look_up_at = now + LOOK_UP_AGAIN
            if ipv6 is not None and ipv6 != bool(self.socket.ipv6):
                with contextlib.suppress(zmq.ZMQError):  # ZeroMQ may have given it up already
                    self.socket.disconnect(address)
                sockets.connect(self.socket, address, *self._keys, ipv6=ipv6)

    def fault(self) -> str | None:
        """A wrong key and a forwarder with no center both hang up, but only the first greets."""
        link = self.link
        if link.trouble is None or link.refused or link.abandoned:
            return link.trouble
        if self._served is None:
            self._served = lookup.in_background(lookup.is_served, link.address)
        elif self._served.done():
            served, self._served = self._served.result(), None
            self._conclusive = min(self._conclusive, link.failures + 2) if served else math.inf
        return link.trouble if link.failures >= self._conclusive else None


class Subscription:
    """Listens to any number of centers, before they start and across their restarts.

    `center_keys` holds one key for all centers, or one for each.
    """

    def __init__(
        self, addresses: Iterable[str], key: Key | None = None, center_keys: Iterable[Key] = ()
    ) -> None:
        addresses = [endpoint(address, PUBLISH_PORT) for address in addresses]
        centers: list[Key | None] = list(center_keys) or [None]
        if len(centers) not in (1, len(addresses)):
            raise InputError("give one --center-key for all centers, or one for each --connect")
        # A name look-up blocks its thread, so each center gets one of its own.
        threads = min(len(addresses), MOST_THREADS) or 1
        self._context: sockets.Context = zmq.Context(threads)
        self._poller = zmq.Poller()
        self._sockets: dict[Socket, str] = {}
        self._monitors: dict[Socket, _Center] = {}
        try:
            for i, address in enumerate(addresses):
                socket = sockets.open_socket(self._context, zmq.SUB)
                socket.rcvhwm, socket.affinity = 10_000, 1 << i % threads
                # A subscriber sends nothing, so only TCP's probes can notice a dead center.
                socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 5
                socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 7
                socket.tcp_maxrt = 1000 * (5 + 2 * 7)  # longer than the slowest round trip
                center = _Center(socket, address, (key, centers[i % len(centers)]))
                self._sockets[socket] = address
                self._monitors[center.monitor] = center
                self._poller.register(socket, zmq.POLLIN)
                self._poller.register(center.monitor, zmq.POLLIN)
        except BaseException:
            self.close()
            raise

    @property
    def links(self) -> list[Handshakes]:
        """The state of the connection to each center."""
        return [center.link for center in self._monitors.values()]

    def check(self) -> None:
        """Raise `InputError` if a center is there, and will not have us. Call it now and then."""
        for center in self._monitors.values():
            if fault := center.fault():
                raise InputError(fault)

    def subscribe(self, kind: str, track: str | None = None) -> None:
        for socket in self._sockets:
            socket.subscribe(topics.topic(kind, track))

    def unsubscribe(self, kind: str, track: str | None = None) -> None:
        for socket in self._sockets:
            socket.unsubscribe(topics.topic(kind, track))

    def read(self, timeout: float) -> list[Published]:
        """What has come, waiting up to `timeout` seconds for the first of it."""
        received = []
        for center in self._monitors.values():
            center.choose_family(time.monotonic())
        for socket, _ in self._poller.poll(int(timeout * 1000)):
            if socket in self._monitors:
                self._monitors[socket].follow()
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
