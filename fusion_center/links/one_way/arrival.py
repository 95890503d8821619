"""A one-way packet as a carrier hands it over, and the contract under which it is read."""

import zlib
from contextlib import suppress
from typing import NamedTuple

from fusion_center.clock.estimate import TimeSource
from fusion_center.tracks.session import Session
from protocol.contract import Contract
from protocol.encoding.one_way_packets import OneWayPacket, fingerprint, read_packet
from protocol.errors import PeerError
from protocol.packing import Cells
from protocol.transport.costs import LinkCost, Udp

UNNAMED_CARRIER = b"one-way"


class Arrival(NamedTuple):
    """`time` is in Unix seconds. If `exact`, it came with the packet; else it is the arrival's."""

    name: str
    track: str
    contract: Contract
    payload: bytes
    time: float
    exact: bool
    cost: LinkCost
    frame: int | None = None  # a LoRaWAN server's count of the device's uplinks
    by_gateway: bool = False  # whether `time` is by a gateway's clock
    current: bool = False  # whether `time` agrees with the center's own clock
    waited: float = 0.0  # seconds from `time` until a broker handed it to the center
    kept: bool = False  # whether a broker may have kept it, for a time that nothing tells
    carrier: bytes = UNNAMED_CARRIER

    @property
    def source(self) -> TimeSource:
        if self.exact:
            return TimeSource.SENDER
        return TimeSource.GATEWAY if self.by_gateway else TimeSource.SERVER

    @property
    def sealed(self) -> bool:
        """If so, `time` is surely the sensor's own, and it alone guards against replays."""
        return is_sealed(self.cost)

    @property
    def checksum(self) -> int:
        return zlib.crc32(self.payload)


class Decoded(NamedTuple):
    arrival: Arrival  # with the contract under which the packet was read
    packet: OneWayPacket
    buffered: bool = False  # as in `Timing`
    seen: bool = False  # whether the same bytes have come before

    @property
    def values(self) -> list[Cells]:
        """Those of its events."""
        return [entry.body for entry in self.packet.entries if isinstance(entry.body, tuple)]


def is_sealed(link: LinkCost | None) -> bool:
    return isinstance(link, Udp) and link.sealed


def decodings_of(arrival: Arrival, session: Session | None) -> list[Decoded]:
    """The packet under each contract that it fits. Raises `PeerError` if there is none.

    A device goes on under the contract of its session until it is updated, so that is tried too,
    and comes last.
    """
    tries = [arrival]
    if session is not None and uses_other_contract(session, arrival.contract):
        tries.append(arrival._replace(contract=session.hello.contract, track=session.track))
    found, errors = [], []
    for each in tries:
        try:
            found.append(Decoded(each, read_packet(each.contract, each.payload)))
        except PeerError as error:
            errors.append(error)
    if not found and (twin := arrival.contract.released_twin):
        with suppress(PeerError):
            found.append(
                Decoded(arrival._replace(contract=twin), read_packet(twin, arrival.payload))
            )
    if not found:
        raise errors[0]
    return found


def uses_other_contract(session: Session, contract: Contract) -> bool:
    """Whether it is a one-way session whose packets do not fit that contract."""
    own = session.hello.contract
    return own.one_way is not None and fingerprint(own) != fingerprint(contract)
