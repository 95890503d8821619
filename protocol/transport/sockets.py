"""ZeroMQ sockets as every part of hushlink needs them."""

import contextlib
import math
import struct
import sys
import threading
from collections.abc import Iterator
from typing import TypeAlias

import zmq

from protocol.errors import InputError
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.transport.addresses import host_of
from protocol.transport.keys import Key

Socket: TypeAlias = "zmq.Socket[bytes]"
Context: TypeAlias = "zmq.Context[Socket]"

ROUND_TRIP = 10  # seconds, on the slowest link that works
DEAD_PATH_MS = 4_000 * ROUND_TRIP  # unacknowledged data for this long ends a connection
CONNECT_MS = 1_400 * ROUND_TRIP
HANDSHAKE_MS = 6_000 * ROUND_TRIP  # with keys it takes four round trips
# Seconds of quiet before TCP probes a connection. The center waits as long as Linux allows, and a
# sensor a little less: it then replaces one that a NAT forgot, before the center takes it for lost.
LONGEST_KEEPALIVE = 32_767
DEFAULT_KEEPALIVE = 32_400


def open_socket(context: Context, kind: int) -> Socket:
    """No ZMTP heartbeats and no routing id: both lose messages or peers in ways TCP does not."""
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = MAX_MESSAGE_BYTES
    socket.tcp_maxrt = DEAD_PATH_MS
    socket.connect_timeout, socket.handshake_ivl = CONNECT_MS, HANDSHAKE_MS
    socket.reconnect_ivl, socket.reconnect_ivl_max = 100, 500
    return socket


def bind(socket: Socket, address: str, key: Key | None = None, domain: str = "") -> str:
    """Listen, and return the address with its port filled in."""
    if key is not None:
        socket.curve_server, socket.curve_secretkey = True, key.secret
        socket.zap_domain = domain.encode()
    socket.ipv6 = "[" in address
    socket.backlog = 4096
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            cause = "the port is in use; stop the other program, or choose another port"
        else:
            cause = f"{error.strerror}; give an IP address of this machine, or * for all"
        raise InputError(f"cannot listen on {address}: {cause}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def check_target(address: str, key: Key | None, center: Key | None) -> None:
    """Raise `InputError` for what no connection could be made with."""
    if (key is None) != (center is None):
        raise InputError("--key and --center-key go together: give both, or neither")
    if host_of(address) is not None and "*" in address:
        raise InputError(f"cannot connect to {address}: * is for listening; name a host and a port")


def connect(
    socket: Socket,
    address: str,
    key: Key | None = None,
    center: Key | None = None,
    *,
    ipv6: bool = False,
) -> None:
    """`ipv6` is for a host name that only IPv6 leads to."""
    check_target(address, key, center)
    if key is not None and center is not None:
        socket.curve_publickey, socket.curve_secretkey = key.public, key.secret
        socket.curve_serverkey = center.public
    # With IPv6 on, a dual-stack name would never reach a center that listens on IPv4 alone.
    socket.ipv6 = ipv6 or "[" in address
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {address}: {error.strerror}") from None


def release(context: Context) -> None:
    """Close its sockets. ZeroMQ first finishes any name look-up, which must not hold up an exit."""
    closing = threading.Thread(target=context.destroy, args=(0,), daemon=True)
    closing.start()
    closing.join(0.2)


def monitor_events(monitor: Socket) -> Iterator[tuple[int, int]]:
    """Each waiting (event, value). A monitor that is not drained stalls its socket."""
    with contextlib.suppress(zmq.Again):
        while True:
            event, value = struct.unpack("=HI", monitor.recv_multipart(zmq.NOBLOCK)[0])
            yield event, value


def raise_descriptor_limit() -> float:
    """Each connection takes a descriptor, and the usual soft limit is 1,024. Returns the limit."""
    if sys.platform != "win32":
        import resource

        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        with contextlib.suppress(ValueError, OSError):
            wanted = 1 << 20 if hard == resource.RLIM_INFINITY else hard
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        if (limit := resource.getrlimit(resource.RLIMIT_NOFILE)[0]) != resource.RLIM_INFINITY:
            return limit
    return math.inf
