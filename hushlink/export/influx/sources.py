"""Where the lines for InfluxDB come from: a center's stream, or its recording."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Protocol, TypeAlias

from fusion_center.estimators import Choice
from fusion_center.links.journal import StoredSession
from fusion_center.network import topics
from fusion_center.storage.rebuild import coverage, rebuild
from fusion_center.storage.recording import Recording
from fusion_center.storage.snapshot import stamp_of
from hushlink.export.following import CenterFollower
from hushlink.export.formats.influx import lines
from hushlink.export.influx.database import BATCH
from hushlink.export.influx.progress import Progress, TrackProgress
from protocol.errors import InputError, LinkError

log = logging.getLogger("hushlink")

MAX_QUEUED = 32_000_000  # characters of the lines that wait for InfluxDB without a recording
WARN_EVERY = 60.0  # seconds
SAVE_EVERY = 5.0  # seconds between two writes of the progress file
OPENING_TIME = 5.0  # seconds for a center that is just creating or recovering its recording

Batches: TypeAlias = Generator[list[str], None, None]


class Source(Protocol):
    def wait(self, seconds: float) -> None:
        """Listen to the center for at most this long."""

    def batches(self) -> Batches:
        """What is due. A batch counts as stored once the next is asked for, or the end."""

    def close(self, write: Callable[[list[str]], bool]) -> None:
        """`write` makes one last try for what would be lost, and says whether it is stored."""


class StreamSource:
    """The steps that the center confirms while we listen. An outage fills a bounded queue."""

    def __init__(self, follower: CenterFollower) -> None:
        self._follower = follower
        self._queue: deque[str] = deque()
        self._size = self._dropped = 0
        self._next_warning = -math.inf
        follower.follow(topics.CONFIRMED)

    def wait(self, seconds: float) -> None:
        for _, block in self._follower.read(seconds):
            for line in lines(block):
                self._queue.append(line)
                self._size += len(line)
                while self._size > MAX_QUEUED:
                    self._size -= len(self._queue.popleft())
                    self._dropped += 1
        if self._dropped and time.monotonic() >= self._next_warning:
            self._warn_of_dropped()

    def batches(self) -> Batches:
        while batch := list(islice(self._queue, BATCH)):
            yield batch
            self._size -= sum(len(self._queue.popleft()) for _ in batch)

    def close(self, write: Callable[[list[str]], bool]) -> None:
        self.wait(0)
        if self._dropped:
            self._warn_of_dropped()
        if not all(map(write, self.batches())):
            raise LinkError(f"{len(self._queue):,} lines did not reach InfluxDB: {_CURE}")

    def _warn_of_dropped(self) -> None:
        log.warning("dropped the oldest %s lines for InfluxDB: %s", f"{self._dropped:,}", _CURE)
        self._dropped, self._next_warning = 0, time.monotonic() + WARN_EVERY


_CURE = "--record FILE fills such gaps from the center's recording"


class RecordingSource:
    """The rows of `hushlink export`, as the recording grows.

    All rows come from the file and none from the stream, so an outage of any part is no special
    case. A row that late messages change is written again, and InfluxDB keeps the later one.
    """

    def __init__(
        self,
        path: Path,
        progress: Progress,
        follower: CenterFollower,
        names: tuple[str, ...],
        choice: Choice,
        seed: int,
    ) -> None:
        self._path, self._progress, self._follower = path, progress, follower
        self._names, self._choice, self._seed = names, choice, seed
        self._written: dict[str, list[StoredSession]] = {}  # the tracks that are up to date
        self._stamps: deque[object] = deque(maxlen=2)  # of the file, at the last two readings
        self._trouble: str | None = None
        self._give_up_at: float | None = None  # infinity once the file has been read
        self._next_save = -math.inf
        self._absent: set[str] = set()  # the chosen tracks that the recording was found to lack
        self._track_count = 0
        self._check_count_at = time.monotonic() + OPENING_TIME

    def wait(self, seconds: float) -> None:
        self._follower.read(seconds)

    def batches(self) -> Batches:
        # A commit shows a little after the file has changed, so it is read twice after a change.
        stamp = stamp_of(self._path)
        if self._stamps.count(stamp) < 2 and (recording := self._open()) is not None:
            with closing(recording):  # also in an outage, or the center's log could not shrink
                yield from self._batches(recording)
            self._stamps.append(stamp)
        else:
            self._check_count()
        self._save_now_and_then()

    def close(self, write: Callable[[list[str]], bool]) -> None:
        self._progress.save()

    def _batches(self, recording: Recording) -> Batches:
        tracks = recording.tracks()
        self._track_count = len(tracks)
        chosen = {name: own for name, own in tracks.items() if name in (self._names or tracks)}
        for name in set(self._names) - tracks.keys() - self._absent:
            log.warning("%s has no track %r so far", self._path, name)
            self._absent.add(name)
        batch: list[str] = []
        reached: dict[str, int] = {}  # each track's next step, once the batch is stored
        for name, sessions in chosen.items():
            if self._written.get(name) == sessions:
                continue
            progress = self._progress.tracks.setdefault(name, TrackProgress())
            progress.catch_up(coverage(recording, sessions, self._choice))
            for block in rebuild(
                recording, sessions, self._choice, self._seed, from_step=progress.next_step
            ):
                batch += lines(block)
                reached[name] = block.last + 1
                if len(batch) >= BATCH:
                    yield from self._hand_over(recording, batch, reached)
                    batch, reached = [], {}
        yield from self._hand_over(recording, batch, reached)
        self._written = chosen

    def _hand_over(
        self, recording: Recording, batch: list[str], reached: dict[str, int]
    ) -> Batches:
        if batch:
            recording.check_unchanged()
            yield batch
        for name, step in reached.items():
            self._progress.tracks[name].next_step = step
        self._save_now_and_then()

    def _open(self) -> Recording | None:
        """A file that is absent is waited for. One that has never been readable is an error."""
        try:
            recording = Recording(self._path, write=False)
        except InputError as error:
            if self._path.exists():
                self._give_up_at = self._give_up_at or time.monotonic() + OPENING_TIME
                if time.monotonic() > self._give_up_at:
                    raise
            if str(error) != self._trouble:
                log.warning("%s; waiting for it", error)
            self._trouble = str(error)
            return None
        self._trouble, self._give_up_at = None, math.inf
        return recording

    def _check_count(self) -> None:
        """A file that stands still while the center has other tracks is likely an old copy."""
        if self._follower.track_count <= self._track_count or self._trouble:
            self._check_count_at = time.monotonic() + OPENING_TIME
        elif time.monotonic() >= self._check_count_at:
            log.warning(
                "the center at %s has more tracks than %s: is that the file of its --record?",
                self._follower.address,
                self._path,
            )
            self._check_count_at += WARN_EVERY

    def _save_now_and_then(self) -> None:
        if time.monotonic() >= self._next_save:
            self._progress.save()
            self._next_save = time.monotonic() + SAVE_EVERY
