"""What the receiver hands to a recording."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fusion_center.clock.estimate import Timing
from fusion_center.tracks.session import Session
from fusion_center.tracks.session import StoredSession as StoredSession

TAIL = 32  # messages of each session from which a restarted center picks up its estimate
REMEMBERED_PACKETS = 1024  # of each one-way sensor, which are known when they come again


class PacketRecord(NamedTuple):
    """How the one-way packet arrived that became a session's message number `seq`."""

    seq: int
    timing: Timing
    counter: int = 0
    frame: int | None = None
    checksum: int = 0


class PendingPacket(NamedTuple):
    """A one-way packet whose place among its sensor's steps is not known yet."""

    payload: bytes
    time: float
    source: int  # a `TimeSource`
    frame: int | None


@dataclass
class Journal:
    """What has been accepted since the last save."""

    sessions: dict[Session, None] = field(default_factory=dict)  # changed ones, in order
    messages: list[tuple[int, int, bytes]] = field(default_factory=list)  # number, seq, payload
    packets: list[tuple[int, PacketRecord]] = field(default_factory=list)  # by session's number
    pending: dict[str, list[PendingPacket]] = field(default_factory=dict)  # all of each sensor's

    def clear(self) -> None:
        self.packets.clear()
        self.pending.clear()
        self.sessions.clear()
        self.messages.clear()
