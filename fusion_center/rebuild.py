"""The confirmed history of a track, rebuilt from all its messages, whenever they arrived."""

from collections.abc import Iterable, Iterator

from fusion_center.estimates import Block
from fusion_center.estimators import Choice, choose
from fusion_center.feed import Feed
from fusion_center.grid import Grid
from fusion_center.journal import StoredSession
from fusion_center.recording import Recording
from fusion_center.roster import with_shape
from protocol.codec import decode
from protocol.errors import PeerError
from protocol.messages import Event, Hello, Notice
from protocol.trigger import Shape


def founder_of(sessions: list[StoredSession]) -> Hello:
    """The hello of the sensor that started first by its timestamps, not by its arrival."""
    return min(sessions, key=lambda s: (s.shift > 0, s.hello.start, s.hello.name, s.number)).hello


def rebuild(
    recording: Recording,
    sessions: list[StoredSession],
    choice: Choice = "auto",
    seed: int = 0,
    shapes: Iterable[Shape] = (),
) -> Iterator[Block]:
    """One track's estimates, in flat memory. Its step 0 is that of its earliest sensor."""
    sessions = [s._replace(hello=with_shape(s.hello, shapes)) for s in sessions]
    sessions.sort(key=lambda s: (s.hello.name, s.number))
    grid = Grid(founder_of(sessions))
    cursor = grid.cursor(choose(choice, [s.hello.contract for s in sessions]), seed)
    readers = [_Reader(recording, s, Feed(grid.witness(s.hello, s.shift))) for s in sessions]
    while readers := [reader for reader in readers if reader.fill()]:
        queues = [reader.feed.spans for reader in readers]
        history: list[Block] = []
        if not cursor.catch_up(queues, 64) and all(queues):
            cursor.advance(queues, min(queue[-1].last for queue in queues), 64, history)
        yield from history


class _Reader:
    """Keeps one session's feed supplied from the recording."""

    def __init__(self, recording: Recording, stored: StoredSession, feed: Feed) -> None:
        self.feed = feed
        self._recording = recording
        self._payloads = recording.payloads(stored.number)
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
