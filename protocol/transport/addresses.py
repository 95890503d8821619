"""TCP and UDP addresses as people type them."""

import re
import socket
from typing import NamedTuple, Self

from protocol.errors import InputError

UPLINK_PORT, PUBLISH_PORT = 5555, 5556
UDP_SCHEME = "udp://"
LONGEST_DATAGRAM = 65_535

_ADDRESS = re.compile(r"(?:tcp://)?(?P<host>\[[0-9a-fA-F:.%\w]+\]|[\w.*-]*)(?::(?P<port>\d+|\*))?")


def endpoint(address: str, default_port: int) -> str:
    """`host`, `host:port`, `:port` or a full address, as ZeroMQ spells it."""
    if address.startswith("ipc://"):
        return address
    match = _ADDRESS.fullmatch(address.strip())
    port = (match["port"] or str(default_port)) if match else ""
    if match is None or (port != "*" and int(port) > 65535) or match["host"].isdigit():
        raise InputError(f"{address!r} is not an address: write it as tcp://HOST:PORT")
    host = match["host"] if match["host"] not in ("", "localhost") else "127.0.0.1"
    return f"tcp://{host}:{port}"


def host_of(address: str) -> str | None:
    """The host of a TCP or UDP endpoint."""
    has_host = address.startswith(("tcp://", "udp://"))
    return address[6:].rpartition(":")[0].strip("[]") if has_host else None


def is_local(address: str) -> bool:
    host = host_of(address)
    return host is None or host == "::1" or re.fullmatch(r"127(\.\d+){3}", host) is not None


def resolves(address: str) -> bool:
    """ZeroMQ retries a name that does not resolve without a word, so ask the socket."""
    try:
        socket.getaddrinfo(host_of(address), 0)
    except (OSError, UnicodeError):
        return False
    return True


class UdpAddress(NamedTuple):
    host: str
    port: int

    @classmethod
    def named(cls, address: str) -> Self:
        """From `udp://[HOST][:PORT]`. As with TCP, no host is loopback and `*` is any."""
        try:
            spelled = endpoint(f"tcp://{address.removeprefix(UDP_SCHEME)}", UPLINK_PORT)
        except InputError:
            raise InputError(f"{address!r} is not an address: write udp://HOST:PORT") from None
        port = spelled.rpartition(":")[2]
        return cls(host_of(spelled) or "", 0 if port == "*" else int(port))

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{UDP_SCHEME}{host}:{self.port}"
