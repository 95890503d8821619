"""UDP addresses as people type them."""

from typing import NamedTuple, Self

from protocol.errors import InputError
from protocol.transport.sockets import UPLINK_PORT, endpoint, host_of

SCHEME = "udp://"
LONGEST_DATAGRAM = 65_535


class UdpAddress(NamedTuple):
    host: str
    port: int

    @classmethod
    def named(cls, address: str) -> Self:
        """From `udp://[HOST][:PORT]`. As with TCP, no host is loopback and `*` is any."""
        try:
            spelled = endpoint(f"tcp://{address.removeprefix(SCHEME)}", UPLINK_PORT)
        except InputError:
            raise InputError(f"{address!r} is not an address: write udp://HOST:PORT") from None
        port = spelled.rpartition(":")[2]
        return cls(host_of(spelled) or "", 0 if port == "*" else int(port))

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{SCHEME}{host}:{self.port}"
