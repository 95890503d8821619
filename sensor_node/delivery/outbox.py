"""The sensor's side of the link: the backlog, and what to send next. No I/O."""

import math
from typing import Self

from protocol.encoding.codec import decode, encode
from protocol.encoding.messages import (
    Gone,
    Hello,
    Notice,
    Numbered,
    Reason,
    Refusal,
    Resume,
    Wait,
    Who,
)
from protocol.errors import NameTakenError, PeerError, RefusedError, refusal_from
from sensor_node.settings import DEFAULT_BACKLOG

RETRY = 3.0  # seconds until an unanswered hello is said again; doubles up to LONGEST_RETRY
LONGEST_RETRY = 60.0
LOST = b""  # stands for a message that a damaged spool has lost


class Outbox:
    """Keeps the last `capacity` messages, and sends from wherever the center asks.

    Nothing is dropped for being delivered: a center that restarts without a recording gets the
    whole backlog again.
    """

    def __init__(self, hello: Hello, capacity: int = DEFAULT_BACKLOG) -> None:
        self.step = -1  # how far the sensor has come, for the next hello
        self.refused: RefusedError | None = None
        self.overflowed = 0  # messages that the center asked for too late
        self.welcomed = False
        self.hello, self._capacity = hello, capacity
        self._ring: list[bytes] = []
        self._total = 0
        self._ended = False
        self._cursor = 0  # the next message to hand to the socket
        self._confirmed = 0
        self._gone = 0
        self._connected = self._sending = False
        self._hello_due = math.inf
        self._retry = RETRY
        self._lag = 0.0
        self._name_was_taken = False
        self._checkpoint_from = math.inf  # see `recovered`
        self.is_recovered = False
        self._resumed_at = -math.inf

    @classmethod
    def recovered(
        cls, hello: Hello, payloads: list[bytes], first: int, checkpoint_from: int, step: int
    ) -> Self:
        """The ended session of a sensor that was killed. Its `payloads` are numbered from `first`.

        Those from `checkpoint_from` on are its last checkpoint, and were never sent. After a power
        cut the center may have the real messages of those numbers. It is then sent none of these.
        """
        outbox = cls(hello, len(payloads))
        rotation = -first % len(payloads)
        outbox._ring, outbox._total = (
            payloads[rotation:] + payloads[:rotation],
            first + len(payloads),
        )
        outbox._checkpoint_from, outbox.step = checkpoint_from, step
        outbox._ended = outbox.is_recovered = True
        return outbox

    def add(self, message: Numbered) -> None:
        if len(self._ring) < self._capacity:
            self._ring.append(encode(message))
        else:
            self._ring[self._total % self._capacity] = encode(message)
        self._total += 1
        self.step = message.step
        self._ended = isinstance(message, Notice) and message.reason is Reason.ENDED

    @property
    def refusal(self) -> str | None:
        """The center's reason, if it has refused this session."""
        return None if self.refused is None else str(self.refused)

    @property
    def unsent(self) -> int:
        return self._total - self._cursor

    @property
    def unconfirmed(self) -> int:
        return self._total - self._confirmed

    @property
    def delivered(self) -> bool:
        """Whether the center has confirmed everything up to the closing notice."""
        return self._ended and self._confirmed == self._total

    @property
    def wake_at(self) -> float:
        """When an unanswered hello is due again."""
        return self._hello_due

    def connected(self, lag: float = 0.0) -> None:
        """`lag` is the seconds that an answer may take on this connection."""
        self._connected, self._sending = True, False
        self._hello_due, self._retry = -math.inf, RETRY + lag
        self._lag = lag

    def disconnected(self) -> None:
        self._connected = self._sending = self.welcomed = False
        self._hello_due = math.inf

    def receive(self, payload: bytes, now: float) -> None:
        """Take the center's reply. Raises `PeerError` for anything else."""
        match decode(payload):
            case Resume(next_seq=wanted) if wanted > self._checkpoint_from:
                self._cursor = self._confirmed = self._total
            case Resume(next_seq=wanted) if wanted <= self._total:
                # On a slow link the center asks again while what it wants is on its way.
                again = self._sending and wanted == self._confirmed < self._cursor
                crossed = again and now < self._resumed_at + self._lag
                # A late copy of an old answer cannot undo delivery.
                if self._connected and not self.delivered and not crossed:
                    self._resumed_at = now
                    self._cursor = self._confirmed = wanted
                    self._sending = self.welcomed = True
                    self._hello_due = math.inf
            case Wait():
                if self._sending:
                    self._sending, self._hello_due = False, now + 10 * RETRY
            case Who():
                if self._connected:
                    self._hello_due = -math.inf
            case Refusal(reason=reason):
                self._take_refusal(refusal_from(reason))
            case _:
                raise PeerError("unexpected", "not an answer that a center gives")

    def take(self, now: float) -> bytes | None:
        """The next payload to send, if there is one."""
        if not self._connected or self.refused is not None or self.delivered:
            return None
        if now >= self._hello_due:
            self._await_answer(now)
            return encode(self.hello.replace(step=self.step, next_seq=self._total))
        if not self._sending or self._cursor == self._total:
            return None
        oldest = self._total - len(self._ring)
        if self._cursor < oldest:
            self.overflowed += oldest - max(self._cursor, self._gone)
            self._cursor = self._gone = oldest
            return encode(Gone(before=oldest))
        if self._ring[self._cursor % self._capacity] == LOST:
            while self._ring[self._cursor % self._capacity] == LOST:  # the closing notice never is
                self._cursor += 1
            return encode(Gone(before=self._cursor))
        self._cursor += 1
        if self._cursor > self._checkpoint_from:
            self._checkpoint_from = math.inf  # the center had nothing in their place
        if self._ended and self._cursor == self._total:
            self._await_answer(now)
        return self._ring[(self._cursor - 1) % self._capacity]

    def _take_refusal(self, error: RefusedError) -> None:
        if not isinstance(error, NameTakenError) or self._name_was_taken:
            self.refused = error
            return
        # The other sensor may have died just after its last message, so ask once more.
        self._name_was_taken = True
        if self._connected:
            self._hello_due = -math.inf

    def _await_answer(self, now: float) -> None:
        self._hello_due = now + self._retry
        if not self.welcomed:
            self._retry = min(2 * self._retry, LONGEST_RETRY)
