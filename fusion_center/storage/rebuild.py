"""The confirmed history of a track, rebuilt from all its messages, whenever they arrived."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby

from fusion_center.estimators import Choice, choose
from fusion_center.estimators.evidence import Span
from fusion_center.links.journal import StoredSession
from fusion_center.links.roster import with_shape
from fusion_center.storage.recording import Recording
from fusion_center.tracks.alignment import Alignment
from fusion_center.tracks.estimates import Block, Layout
from fusion_center.tracks.feed import Feed
from protocol.encoding.codec import decode
from protocol.encoding.messages import Event, Hello, Notice
from protocol.errors import PeerError
from protocol.trigger import Shape


def layouts(sessions: list[StoredSession]) -> list[Layout]:
    """How to read one track's estimates, for each of its eras."""
    return [Alignment(_earliest(era)).layout for era in _eras(sessions)]


def rebuild(
    recording: Recording,
    sessions: list[StoredSession],
    choice: Choice = "auto",
    seed: int = 0,
    shapes: Iterable[Shape] = (),
) -> Iterator[Block]:
    """One track's estimates, in flat memory. Its step 0 is that of its earliest sensor."""
    first = 0
    for era in _eras([s._replace(hello=with_shape(s.hello, shapes)) for s in sessions]):
        alignment = Alignment(_earliest(era), first)
        cursor = alignment.cursor(choose(choice, [s.hello.contract for s in era]), seed)
        readers = [
            _Reader(recording, s, Feed(alignment.witness(s.hello, s.place.shift))) for s in era
        ]
        while readers := [reader for reader in readers if reader.fill()]:
            queues = [reader.feed.spans for reader in readers]
            heard, last = _heard(readers, cursor.step + 1)
            history: list[Block] = []
            if not cursor.catch_up(queues, 64) and all(queues):
                cursor.advance(heard, last, 64, history)
            yield from history
        first = cursor.step + 1


def _eras(sessions: list[StoredSession]) -> list[list[StoredSession]]:
    """Within each, in an order that does not depend on which sensor arrived first."""
    ordered = sorted(sessions, key=lambda s: (s.place.era, s.hello.name, s.place.number))
    eras = [list(era) for _, era in groupby(ordered, lambda s: s.place.era)]
    return [part for era in eras for part in _aligned(era)]


def _aligned(era: list[StoredSession]) -> list[list[StoredSession]]:
    """Sensors may be fused only if one step means one time to them all: if their shifts agree."""
    if len({s.hello.name for s in era}) == 1:
        return [era]
    return [
        [s._replace(place=s.place._replace(shift=0)) for s in era if s.place.shift == shift]
        for shift in sorted({s.place.shift for s in era})
    ]


def _heard(readers: list["_Reader"], step: int) -> tuple[list[deque[Span]], int]:
    """The spans that count from `step` on, and the last step for which they are enough.

    Where two sessions of a sensor speak of one step, the later counts: its clock was set back.
    """
    begun = {r.name: r for r in readers if r.feed.witness.offset <= step}
    queues = [reader.feed.spans for reader in begun.values()]
    starts = [r.feed.witness.offset for r in readers if r.feed.witness.offset > step]
    return queues, min([queue[-1].last for queue in queues] + [start - 1 for start in starts])


def _earliest(era: list[StoredSession]) -> Hello:
    return min(era, key=lambda s: (s.place.shift > 0, s.hello.start)).hello


class _Reader:
    """Keeps one session's feed supplied from the recording."""

    def __init__(self, recording: Recording, stored: StoredSession, feed: Feed) -> None:
        self.feed, self.name = feed, stored.hello.name
        self._recording = recording
        self._payloads = recording.payloads(stored.place.number)
        self._next_seq = 0

    def fill(self) -> bool:
        """Whether the session has any steps left."""
        while not self.feed.spans:
            payload = next(self._payloads, None)
            if payload is None:
                return False
            self._add(payload)
        return True

    def _add(self, payload: bytes) -> None:
        try:
            message = decode(payload)
        except PeerError as error:
            raise self._recording.damaged(error) from None
        if not isinstance(message, Event | Notice):
            raise self._recording.damaged("a message is neither an event nor a notice")
        try:
            if message.seq == self._next_seq:
                self.feed.add(message)
            else:
                self.feed.add_after_gap(message)
        except PeerError:
            return  # stored from beyond a gap, before it could be checked; it counts as lost
        self._next_seq = message.seq + 1
        self.feed.unfold()
