"""What a center asks of a transport."""

from collections.abc import Container
from typing import Protocol

from protocol.encoding.messages import Reply
from protocol.transport.costs import LinkCost


class Intake(Protocol):
    """Moves messages between one listening address and the receiver, within the center's loop."""

    address: str  # with its port filled in
    cost: LinkCost
    replies: list[tuple[bytes, Reply]]  # they gather here, so that the recording is saved first

    @property
    def watched(self) -> list[object]:
        """The ZeroMQ sockets or file descriptors whose input should wake the loop."""

    @property
    def pending(self) -> bool:
        """Whether it has work even without new input."""

    @property
    def owes_replies(self) -> bool:
        """Whether `answer` has anything to send."""

    def knows(self, peer: bytes) -> bool:
        """Whether that peer came in here."""

    def serve(self, ready: Container[object]) -> None:
        """Hand the receiver a bounded share of what has come. `ready` is what has input."""

    def answer(self) -> None:
        """Send the gathered replies."""
