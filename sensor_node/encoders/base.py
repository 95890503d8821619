"""What a transmitter asks of an encoder, which turns its events and notices into messages.

An encoder does no I/O, and steps are its clock. The transmitter adds an event or a notice, and
calls `release` on the step on which `due_at` says that messages leave.
"""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from protocol.contract import Contract
from protocol.encoding.messages import Dropouts, Numbered, Reason
from protocol.filters import Rows
from protocol.limits import MAX_DROPOUTS
from protocol.values import Array


class RawEvent(NamedTuple):
    """An event, before it is rounded for the wire."""

    step: int
    reading: Array  # (m,), with the reference in place of each missing component
    present: int  # a bit for each component that was read
    estimate: Array  # (n,)
    H: Rows  # the rows of the model's H, or its h, for the components that were read
    dropouts: Dropouts  # since the last event or notice
    urgent: bool  # whether it must not be held


class Encoder(ABC):
    """The transmitter judges readings with the encoder's `predictor` and `trigger`.

    They are the contract's, unless the coding of events changes what a center predicts.
    """

    observes = False  # whether it needs `observe` and `note_dropouts`, which cost time on each step
    max_dropouts = MAX_DROPOUTS  # the runs of them that one event or notice can carry
    left_out = 0  # how often steps have become unknown for want of room in a packet

    def __init__(self, contract: Contract) -> None:
        self.contract = contract
        self.predictor, self.trigger = contract.predicts, contract.trigger

    @abstractmethod
    def add_event(self, raw: RawEvent) -> Array | None:
        """Returns the predictor's anchor as the center will have it, or None if nothing fits."""

    @abstractmethod
    def add_notice(self, step: int, reason: Reason, dropouts: Dropouts) -> None:
        """Confirm the steps up to this one, without a reading."""

    @property
    @abstractmethod
    def holds(self) -> bool:
        """Whether anything has been added since the last `release`."""

    @property
    @abstractmethod
    def due_at(self) -> float:
        """The step on which `release` is due."""

    @abstractmethod
    def release(self, step: int, idle: int = 0) -> list[Numbered]:
        """All that is held, due or not, as messages that leave `idle` steps after `step`."""

    def finish(self, step: int, dropouts: Dropouts) -> list[Numbered]:
        """All that is held, and the notice that ends the session."""
        self.add_notice(step, Reason.ENDED, dropouts)
        return self.release(step)

    def observe(self, step: int, reading: Array, present: int) -> bool:
        """See a reading (m,), with NaN where it is missing, before any event of its step.

        Returns whether the step must be an event, because a packet leaves on it.
        """
        return False

    def can_miss(self, step: int, reading: Array, most: int) -> int:
        """How many of the `most` steps after this one need no `observe`, if its reading repeats."""
        return 0 if self.observes else most

    def note_dropouts(self, step: int, dropouts: Dropouts) -> None:  # noqa: B027
        """This step lacks all or part of its reading. The next event or notice will carry these."""

    def note_rows(self, offsets: Array) -> None:  # noqa: B027
        """The next reading stands for several rows, which lie at these offsets (j, m) from it."""

    def refused(self) -> None:  # noqa: B027
        """The last message that was released could not be sent, and nothing will resend it."""

    def copy(self) -> Self:
        """One that can be finished without any effect on this one."""
        return copy.copy(self)
