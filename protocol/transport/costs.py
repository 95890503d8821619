"""What messages cost on each link, derived from what is counted at the socket."""

from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

from protocol.transport.lorawan import Lorawan

LinkName: TypeAlias = Literal["tcp", "udp", "lorawan"]

HEADERS = 66  # Ethernet, IPv4, and TCP with timestamps
SEGMENT = 1448
CURVE_BOX = 33
SET_UP = {False: 1100, True: 1850}  # one connection opened, greeted and closed; True is CURVE
SYN, RESET = 74, 54
SYN_TIMES = (0, 1, 2, 3, 4, 5, 7, 11, 19)  # seconds into a try; Linux before 6.5 sends fewer
HUNG_UP = 550  # a connection that is accepted and closed, as by a forwarder with no center behind
LOOK_UP = 400  # two questions to a name server and their answers, typically
KEEPALIVE = 2 * HEADERS
UDP_HEADERS = 42  # Ethernet, IPv4 and UDP
ENVELOPE = 7  # a datagram's form and time
SEAL = 17  # the rest of the key's id, and the cipher's tag


def unanswered(seconds: float) -> int:
    """The wire bytes of a try to connect that has had no answer for so long."""
    return SYN * sum(moment <= seconds for moment in SYN_TIMES)


def wire_bytes(payload: int, *, curve: bool = False) -> int:
    """One message of `payload` bytes with its ZMTP framing, its packets and their ACK."""
    body = payload + (CURVE_BOX if curve else 0)
    framed = body + (2 if body < 256 else 9)
    return framed + HEADERS * (-(-framed // SEGMENT) + 1)


class LinkCost(Protocol):
    """All that tuning, budgets and reports need to know of a transport."""

    @property
    def set_up_messages(self) -> int:
        """Of each sensor, beside its events and notices."""

    def message(self, payload: int) -> int:
        """The wire bytes, in both directions, of one message of `payload` bytes."""


@dataclass(frozen=True)
class Tcp:
    """ZeroMQ over TCP, IPv4 and Ethernet, with `curve` for keys.

    It assumes what a deployment has: messages so far apart that each travels in its own packet
    and draws its own acknowledgement.
    """

    curve: bool = False

    @property
    def set_up_messages(self) -> int:
        """The hello, the center's two answers, and the last word."""
        return 4

    def message(self, payload: int) -> int:
        return wire_bytes(payload, curve=self.curve)


@dataclass(frozen=True)
class Udp:
    """Datagrams over IPv4 and Ethernet. A `sealed` one leaves out the name that is on its key."""

    sealed: bool = False
    name_bytes: int = 0

    @property
    def set_up_messages(self) -> int:
        return 0

    def message(self, payload: int) -> int:
        name = self.name_bytes + 1 if self.name_bytes else 0
        return UDP_HEADERS + ENVELOPE + (SEAL if self.sealed else 0) + name + payload


@dataclass(frozen=True)
class Bare:
    """A radio of the user's, of which only the payload is known."""

    @property
    def set_up_messages(self) -> int:
        return 0

    def message(self, payload: int) -> int:
        return payload


DEFAULT_COST: LinkCost = Tcp()


def cost_of(link: LinkName) -> LinkCost:
    """For planning. UDP is taken as deployed, with keys."""
    costs: dict[LinkName, LinkCost] = {"tcp": Tcp(), "udp": Udp(sealed=True), "lorawan": Lorawan()}
    return costs[link]


@dataclass
class Traffic:
    """Totals over both directions, set-up included."""

    messages: int = 0
    payload_bytes: int = 0
    wire_bytes: int = 0
    packets: int = 0  # the messages that the sensor sent

    def count(self, payload: int, *, curve: bool = False, sent: bool = False) -> None:
        self.messages += 1
        self.packets += sent
        self.payload_bytes += payload
        self.wire_bytes += wire_bytes(payload, curve=curve)

    def count_connection(self, *, curve: bool = False) -> None:
        self.wire_bytes += SET_UP[curve]

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(
            self.messages + other.messages,
            self.payload_bytes + other.payload_bytes,
            self.wire_bytes + other.wire_bytes,
            self.packets + other.packets,
        )
