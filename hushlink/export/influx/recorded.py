"""Lines for InfluxDB from a center's recording, which leave no gap after an outage."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from fusion_center.estimators import Choice
from fusion_center.links.journal import StoredSession
from fusion_center.storage.dating import settled_until
from fusion_center.storage.ranges import TimeRange
from fusion_center.storage.rebuild import coverage, rebuild
from fusion_center.storage.recording import Recording
from fusion_center.storage.snapshot import stamp_of
from fusion_center.tracks.estimates import Block
from hushlink.export.following import CenterFollower
from hushlink.export.formats.influx import lines
from hushlink.export.influx.database import BATCH
from hushlink.export.influx.progress import Progress, TrackProgress
from hushlink.export.influx.sources import WARN_EVERY, Batches
from protocol.errors import InputError

log = logging.getLogger("hushlink")

SAVE_EVERY = 5.0  # seconds between two writes of the progress file
OPENING_TIME = 5.0  # seconds for a center that is just creating or recovering its recording
# For tracks that are dated by the arrival of their packets:
RECHECK_EVERY = 600.0  # seconds between two looks at one whose clock has not settled any further
LONGEST_HOLD = 86_400.0  # seconds after which its rows are written all the same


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
        self._settled: dict[str, tuple[float, float]] = {}  # up to which time, and since when
        self._recheck_at = time.monotonic() + RECHECK_EVERY
        self._track_count = 0
        self._check_count_at = time.monotonic() + OPENING_TIME

    def wait(self, seconds: float) -> None:
        self._follower.read(seconds)

    def batches(self) -> Batches:
        if self._settled and time.monotonic() >= self._recheck_at:
            self._recheck_at = time.monotonic() + RECHECK_EVERY
            self._written = {n: own for n, own in self._written.items() if n not in self._settled}
            self._stamps.clear()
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
        reached: dict[str, Block] = {}  # each track's last in the batch
        for name, sessions in chosen.items():
            if self._written.get(name) == sessions:
                continue
            for block in self._due(recording, name, sessions):
                batch += lines(block)
                reached[name] = block
                if len(batch) >= BATCH:
                    yield from self._hand_over(recording, batch, reached)
                    batch, reached = [], {}
        yield from self._hand_over(recording, batch, reached)
        self._written = chosen

    def _due(
        self, recording: Recording, name: str, sessions: list[StoredSession]
    ) -> Iterator[Block]:
        """A track's rows that the database lacks, or has in an earlier form.

        Where packets are dated by their arrival, later ones can move a row in time. A point cannot
        be moved, so such a row waits until its time has settled, and is written only once.
        """
        progress = self._progress.tracks.setdefault(name, TrackProgress())
        replay = partial(rebuild, recording, sessions, self._choice, self._seed)
        until = settled_until(recording, sessions)
        progress.by_time |= until < math.inf
        if not progress.by_time:
            progress.catch_up(coverage(recording, sessions, self._choice))
            return replay(from_step=progress.next_step)
        if name not in self._settled or self._settled[name][0] != until:
            self._settled[name] = until, time.monotonic()
        elif time.monotonic() >= self._settled[name][1] + RECHECK_EVERY / 2:
            until = max(until, time.time() - LONGEST_HOLD)  # the device may be gone for good
        since = -math.inf if progress.next_time is None else progress.next_time
        return replay(times=TimeRange(since, until)) if since <= until else iter(())

    def _hand_over(
        self, recording: Recording, batch: list[str], reached: dict[str, Block]
    ) -> Batches:
        if batch:
            recording.check_unchanged()
            yield batch
        for name, block in reached.items():
            self._progress.tracks[name].note_stored(block)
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
