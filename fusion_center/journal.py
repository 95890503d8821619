"""What the receiver hands to a recording, and gets back from one."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fusion_center.session import Place, Session
from protocol.messages import Hello

TAIL = 32  # messages of each session from which a restarted center picks up its estimate


class StoredSession(NamedTuple):
    hello: Hello
    place: Place
    next_seq: int
    gone: int
    payload_bytes: int
    missing: int


@dataclass
class Journal:
    """What has been accepted since the last save."""

    sessions: dict[Session, None] = field(default_factory=dict)  # changed ones, in order
    messages: list[tuple[int, int, bytes]] = field(default_factory=list)  # number, seq, payload

    def clear(self) -> None:
        self.sessions.clear()
        self.messages.clear()
