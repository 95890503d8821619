"""What a node asks of a delivery, and the values that pass between them."""

import operator
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from protocol.contract import Contract
from protocol.encoding.messages import Numbered
from protocol.errors import InputError
from protocol.geo.frame import Frame
from protocol.transport.costs import Traffic
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT, Transmitter

# Called with the monotonic time, to do what has fallen due. Returns when to call it again.
Timer: TypeAlias = Callable[[float], float]


class Terms(NamedTuple):
    """What a sensor states in its hello besides its name, and when it announces a dropout."""

    contract: Contract
    start: float = 0.0
    frame: Frame | None = None
    max_dropout: int = DEFAULT_MAX_DROPOUT
    stands_for: tuple[float, ...] = ()  # seconds for which each component stays valid, if any do
    corrects: bool = False  # whether it replaces what the last session said from `start` on


@dataclass(frozen=True)
class Summary:
    """What a sensor has done, for its user."""

    steps: int = 0
    missing: int = 0
    events: int = 0
    traffic: Traffic = field(default_factory=Traffic)
    undelivered: int = 0  # messages that the center has not confirmed
    overflowed: int = 0  # messages that left the backlog before the center asked for them

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(*map(operator.add, vars(self).values(), vars(other).values()))

    @property
    def problem(self) -> str | None:
        if self.undelivered:
            return f"gave up with {self.undelivered} messages undelivered, or not yet confirmed"
        if self.overflowed:
            return (
                f"{self.overflowed} messages overflowed the backlog and are lost: raise --backlog"
            )
        return None


class Delivery(ABC):
    """Serves one node. From the first `begin` on, the node holds `lock` to take a step."""

    lock: threading.Condition

    @abstractmethod
    def begin(self, terms: Terms, transmitter: Transmitter, pace: float) -> None:
        """Open a session, after any earlier one has ended. A step takes `pace` real seconds."""

    @abstractmethod
    def set_timer(self, timer: Timer) -> None:
        """Call it on another thread with `lock` held, to within a fifth of a second."""

    @abstractmethod
    def post(self, messages: list[Numbered]) -> None:
        """Queue the transmitter's messages. It does not fail, so it is safe within a step."""

    @abstractmethod
    def commit(self, *, event: bool = False) -> None:
        """A step is complete, and was an `event` or not: send or store what has been posted."""

    @abstractmethod
    def check(self) -> None:
        """Raise `InputError` if the center has refused the sensor, or what has failed meanwhile."""

    @abstractmethod
    def close(self) -> Summary:
        """Deliver what is left and stop. The summary counts no steps."""

    # A delivery that hears nothing from its center has no use for the rest.

    @property
    def trouble(self) -> str | None:
        """Why there is no connection, where that is known."""
        return None

    def await_center(self, timeout: float) -> None:  # noqa: B027
        """Wait for the center's first answer."""

    def await_room(self) -> None:  # noqa: B027
        """Wait while the center is slower than the source."""

    def hurry(self, seconds: float) -> None:  # noqa: B027
        """Make `close` give up within `seconds`. Safe in a signal handler."""

    def abort(self) -> None:  # noqa: B027
        """A step was cut short, so nothing may confirm it, and `close` should not wait long."""


def refuse_if_forked(pid: int) -> None:
    """Threads and sockets stay with the process that started them."""
    if os.getpid() != pid:
        raise InputError(
            "this sensor was started in another process and came here by fork, so it cannot send: "
            "make a new one in this process"
        )
