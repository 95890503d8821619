"""One try to reach a center, and the connection that it may become: a DEALER used once."""

import contextlib
import itertools
import math
import socket
import struct
import sys
from typing import Self

import zmq

from protocol.transport import costs, sockets
from protocol.transport.addresses import host_of
from protocol.transport.costs import HEADERS
from protocol.transport.handshake import Handshakes
from protocol.transport.keys import Key

STALLED_AFTER = 2  # timeouts in a row, which TCP scales to the round trip: a second on a LAN

# Of `struct tcp_info`: retransmits, total_retrans, bytes_received and bytes_retrans.
_INFO = struct.Struct("=2xB97xI24xQ72xQ")

PROBE_AGAIN = 15  # seconds between keepalive probes that go unanswered
PROBES = 3

_NEVER_MS = 1 << 29
_EVENTS = Handshakes.EVENTS | zmq.EVENT_CONNECTED | zmq.EVENT_CONNECT_RETRIED
_numbers = itertools.count()


class TcpState:
    """What Linux knows of a TCP connection that ZeroMQ has made, and ZeroMQ does not tell.

    It holds a descriptor of its own, as ZeroMQ's may be closed and reused at any moment.
    """

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection

    @classmethod
    def of(cls, descriptor: int, port: str) -> Self | None:
        """None on other systems, and if the connection has gone already."""
        if sys.platform != "linux":
            return None
        try:
            connection = socket.fromfd(descriptor, socket.AF_INET6, socket.SOCK_STREAM)
        except OSError:
            return None
        with contextlib.suppress(OSError):
            peer = connection.getpeername()
            if isinstance(peer, tuple) and peer[1] == int(port):
                return cls(connection)
        connection.close()
        return None

    @property
    def stalled(self) -> bool:
        """Whether what was sent goes unacknowledged."""
        return self._read()[0] >= STALLED_AFTER

    @property
    def heard_anything(self) -> bool:
        return self._read()[2] > 1  # a FIN counts as a byte

    @property
    def resent_bytes(self) -> int:
        _, packets, _, payload = self._read()
        return packets * HEADERS + payload

    def give_up_after(self, seconds: float) -> None:
        self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(seconds * 1e3))

    def close(self) -> None:
        if self.stalled:  # with one reset, or TCP would go on sending into the void
            self._connection.setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
            )
        self._connection.close()

    def _read(self) -> tuple[int, ...]:
        info = self._connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
        return _INFO.unpack(info.ljust(_INFO.size, b"\0"))  # older kernels give fewer fields


class Connection:
    """It is `reached` when TCP has connected, and `ready` after ZeroMQ's handshake."""

    def __init__(
        self,
        context: sockets.Context,
        address: str,
        keys: tuple[Key | None, Key | None],
        keepalive: int,
        now: float,
    ) -> None:
        self.address, self.began = address, now
        self.reached = self.ready = self.failed = False
        self.lag = 0.0  # seconds that the handshake took, which is a round trip or more
        self._curve, self._keepalive = keys[0] is not None, keepalive
        self._reached_at = math.inf
        self._tcp: TcpState | None = None
        self.socket = socket = sockets.open_socket(context, zmq.DEALER)
        try:
            # Only the backlog may hold messages: a hidden queue would send them before the hello.
            socket.immediate = True
            socket.reconnect_ivl, socket.reconnect_ivl_max = _NEVER_MS, 0
            socket.connect_timeout = 0
            socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, keepalive
            # Linux leaves this long after any probe, even one that is answered.
            socket.tcp_keepalive_intvl = min(PROBE_AGAIN, keepalive)
            socket.tcp_keepalive_cnt = PROBES
            self.monitor = socket.get_monitor_socket(_EVENTS, f"inproc://uplink{next(_numbers)}")
        except BaseException:
            socket.close(0)
            raise
        try:
            sockets.connect(socket, address, *keys)
        except BaseException:
            self.close()
            raise

    @property
    def stalled(self) -> bool:
        return self._tcp is not None and self._tcp.stalled

    def follow(self, link: Handshakes, now: float) -> None:
        """Take in what has happened, and pass on to `link` how a handshake has ended."""
        for event, value in sockets.monitor_events(self.monitor):
            if event == zmq.EVENT_CONNECTED:
                self.reached, self._reached_at = True, now
                self._watch(value)
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.ready, self.lag = True, now - self._reached_at
                link.note(event)
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self.failed = True
            else:
                self.failed |= event == zmq.EVENT_DISCONNECTED
                link.note(event)

    def cost(self, now: float) -> int:
        """The wire bytes so far, but for its messages."""
        waited = min(now, self._reached_at) - self.began
        if not self.reached:
            return costs.unanswered(waited) + (costs.RESET if self.failed else 0)
        tcp, repeats = self._tcp, costs.unanswered(waited) - costs.SYN
        if not self.ready and not (tcp and tcp.heard_anything):
            return costs.HUNG_UP + repeats
        resent = tcp.resent_bytes if tcp and tcp.stalled else 0
        return costs.SET_UP[self._curve] + max(repeats, resent)

    def close(self) -> None:
        if self._tcp is not None:
            self._tcp.close()
        self.socket.disable_monitor()
        self.monitor.close(0)
        self.socket.close(0)

    def _watch(self, descriptor: int) -> None:
        if host_of(self.address) is not None:
            self._tcp = TcpState.of(descriptor, self.address.rpartition(":")[2])
        if self._tcp is not None:
            # Linux counts the quiet before a probe as waiting, so one lost probe would end it.
            self._tcp.give_up_after(self._keepalive + PROBES * PROBE_AGAIN)
