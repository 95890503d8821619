"""What the receiver hands to a recording."""

from dataclasses import dataclass, field

from fusion_center.tracks.session import Session
from fusion_center.tracks.session import StoredSession as StoredSession

TAIL = 32  # messages of each session from which a restarted center picks up its estimate


@dataclass
class Journal:
    """What has been accepted since the last save."""

    sessions: dict[Session, None] = field(default_factory=dict)  # changed ones, in order
    messages: list[tuple[int, int, bytes]] = field(default_factory=list)  # number, seq, payload

    def clear(self) -> None:
        self.sessions.clear()
        self.messages.clear()
