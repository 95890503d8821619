"""What Linux knows of a TCP connection that ZeroMQ has made, and does not tell."""

import contextlib
import socket
import struct
import sys
from typing import Self

from protocol.transport.costs import HEADERS

STALLED_AFTER = 2  # timeouts in a row, which TCP scales to the round trip: a second on a LAN

# Of `struct tcp_info`: retransmits, total_retrans, bytes_received and bytes_retrans.
_INFO = struct.Struct("=2xB97xI24xQ72xQ")


class TcpState:
    """It holds a descriptor of its own, as ZeroMQ's may be closed and reused at any moment."""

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
