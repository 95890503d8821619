"""What a node asks of a transport."""

from typing import Protocol

from protocol.transport.costs import Traffic


class Uplink(Protocol):
    """Moves messages between an outbox and a center, on a thread of its own.

    It is made with the outbox, a condition and a function. It holds the condition to touch the
    outbox, and notifies it on progress. It calls the function with the monotonic time, also with
    the condition held, and again by the time that this returns, give or take a fifth of a second.
    """

    traffic: Traffic
    failure: BaseException | None  # what ended its thread

    @property
    def trouble(self) -> str | None:
        """Why no center is reached, where that is known."""

    @property
    def refused(self) -> bool:
        """Whether the center has turned our key away, so that trying on is no use."""

    def deserted(self, now: float) -> bool:
        """Whether no center is about to answer."""

    def wake(self) -> None:
        """The outbox has something new."""

    def hasten(self) -> None:
        """The sensor is about to give up, so try as often as at the start of an outage."""

    def close(self, deadline: float) -> None:
        """Stop, and wait for that briefly, but no more than that past `deadline`."""
