"""Runs an estimator over the stored messages of one era of a track."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

from fusion_center.clock.estimate import Timing
from fusion_center.estimators import SpanEstimator
from fusion_center.estimators.evidence import Span, Witness
from fusion_center.hindsight.smoother import ConfirmedPiece, smoothed
from fusion_center.links.journal import StoredSession
from fusion_center.tracks.alignment import Alignment
from fusion_center.tracks.estimates import Block
from fusion_center.tracks.feed import Feed
from protocol.encoding.codec import decode
from protocol.encoding.messages import Numbered
from protocol.errors import InputError, PeerError

SKIP_BEFORE = 100_000  # steps before those that are wanted, from where unknown ones are leapt over


class Messages(Protocol):
    """Where a replay finds the sessions' messages. A `Recording` is one."""

    def payloads(self, number: int, first: int = 0) -> Iterator[bytes]: ...

    def payloads_before(self, number: int, end: int) -> Iterator[tuple[int, bytes]]: ...

    def timings(self, number: int) -> list[Timing]: ...

    def damaged(self, cause: object) -> InputError: ...


@dataclass(frozen=True)
class StoredEra:
    """The sessions of one era, and how to estimate from them."""

    messages: Messages
    sessions: list[StoredSession]
    alignment: Alignment
    estimator: type[SpanEstimator]
    seed: int
    smooth: bool

    @property
    def beginnings(self) -> dict[int, int]:
        """The `starts` of a whole replay."""
        return {stored.place.number: 0 for stored in self.sessions}

    def witness(self, stored: StoredSession, *, midway: bool = False) -> Witness:
        return self.alignment.witness(stored.hello, stored.place, midway=midway)


class Replay:
    """Once its blocks have run out, `cursor` is at the era's last step."""

    def __init__(self, era: StoredEra, starts: Mapping[int, int] | None = None) -> None:
        """With `starts`, only the sessions of those numbers are read, each from that message on."""
        self._era = era
        self.cursor = era.alignment.cursor(era.estimator, era.seed)
        starts = era.beginnings if starts is None else starts
        self._readers = [
            Reader(era, stored, starts[stored.place.number])
            for stored in era.sessions
            if stored.place.number in starts
        ]
        if starts != era.beginnings:
            firsts = [reader.feed.spans[0].first for reader in self._readers if reader.fill()]
            self.cursor.step = max(self.cursor.step, min(firsts, default=0) - 1)

    def blocks(self, wanted_from: float = -math.inf) -> Iterator[Block]:
        pieces = self._pieces(wanted_from)
        if self._era.smooth:
            return smoothed(pieces, self._era.alignment.model, self._era.estimator)
        return (piece.block for piece in pieces)

    def _pieces(self, wanted_from: float) -> Iterator[ConfirmedPiece]:
        cursor, readers = self.cursor, self._readers
        while readers := [reader for reader in readers if reader.fill()]:
            queues = [reader.feed.spans for reader in readers]
            heard, last = _heard(readers, cursor.step + 1)
            if cursor.catch_up(queues, 64) or not all(queues):
                continue
            if last < wanted_from - SKIP_BEFORE:
                cursor.advance(heard, last, 64, None)
                continue
            while cursor.step < last:
                spans = [queue[0] for queue in heard if queue and queue[0].first == cursor.step + 1]
                history: list[Block] = []
                cursor.advance(heard, last, 1, history)
                yield from (ConfirmedPiece(block, spans) for block in history)


def _heard(readers: list["Reader"], step: int) -> tuple[list[deque[Span]], int]:
    """The spans that count from `step` on, and the last step for which they are enough.

    Where two sessions of a sensor speak of one step, the later counts: its clock was set back.
    """
    begun = {r.name: r for r in readers if r.feed.witness.offset <= step}
    queues = [reader.feed.spans for reader in begun.values()]
    starts = [r.feed.witness.offset for r in readers if r.feed.witness.offset > step]
    return queues, min([queue[-1].last for queue in queues] + [start - 1 for start in starts])


class Reader:
    """Keeps one session's feed supplied with its messages from number `first` on."""

    def __init__(self, era: StoredEra, stored: StoredSession, first: int) -> None:
        self.feed, self.name = Feed(era.witness(stored, midway=first > 0)), stored.hello.name
        self._messages = era.messages
        self._payloads = era.messages.payloads(stored.place.number, first)
        self._next_seq = 0

    def fill(self) -> bool:
        """Whether the session has any steps left."""
        while not self.feed.spans:
            if not self.take():
                return False
        return True

    def take(self) -> bool:
        """Whether there was one more message."""
        payload = next(self._payloads, None)
        if payload is not None:
            self._add(payload)
        return payload is not None

    def _add(self, payload: bytes) -> None:
        message = decoded(self._messages, payload)
        try:
            if message.seq == self._next_seq:
                self.feed.add(message)
            else:
                self.feed.add_after_gap(message)
        except PeerError:
            return  # stored from beyond a gap, before it could be checked; it counts as lost
        self._next_seq = message.seq + 1
        self.feed.unfold()


def decoded(messages: Messages, payload: bytes) -> Numbered:
    try:
        message = decode(payload)
    except PeerError as error:
        raise messages.damaged(error) from None
    if not isinstance(message, Numbered):
        raise messages.damaged("a message is neither an event nor a notice")
    return message
