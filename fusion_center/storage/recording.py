"""The recording: every hello and message that a center accepted, in one SQLite file."""

import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fusion_center.clock.estimate import Timing
from fusion_center.clock.running import KEPT
from fusion_center.links.journal import REMEMBERED_PACKETS, TAIL, Journal, StoredSession
from fusion_center.links.receiver import Receiver
from fusion_center.links.roster import RESUMABLE_SESSIONS
from fusion_center.storage import packets
from fusion_center.storage.saver import FORMAT as FORMAT
from fusion_center.storage.saver import Saver
from fusion_center.storage.snapshot import Snapshot, connect, has_log, log_of
from fusion_center.tracks.reception import Reception
from fusion_center.tracks.session import Era, Place, SensorTotals, Session
from protocol.encoding.codec import decode
from protocol.encoding.messages import Hello
from protocol.errors import InputError, LinkError, PeerError
from protocol.times import CLOCKLESS

log = logging.getLogger("hushlink")

APPLICATION_ID = int.from_bytes(b"hush")
LOG_BYTES = 2**22  # what the write-ahead log shrinks to: the 1,000 pages between two checkpoints
RESTORED_PACKETS = 500_000  # records of one-way packets, of all sessions, that a restart reads

# The empty table `light` marks a file whose covariances may be simulated with fewer particles.
# Older files lack it, and keep the full number: see `Place.light`.
_SCHEMA = f"""
BEGIN;
CREATE TABLE sessions (
    number INTEGER PRIMARY KEY, name TEXT NOT NULL, track TEXT NOT NULL, hello BLOB NOT NULL,
    founder INTEGER NOT NULL, first_step INTEGER NOT NULL, shift INTEGER NOT NULL,
    next_seq INTEGER NOT NULL, gone INTEGER NOT NULL,
    payload_bytes INTEGER NOT NULL, missing INTEGER NOT NULL);
CREATE TABLE messages (
    session INTEGER NOT NULL, seq INTEGER NOT NULL, payload BLOB NOT NULL,
    PRIMARY KEY (session, seq)) WITHOUT ROWID;
CREATE TABLE light (unused);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
COMMIT;
"""
# Each sensor was at `step` at the Unix `time` of the center. Format 1 allows a file to lack it.
_CLOCKS = """
CREATE TABLE IF NOT EXISTS clocks (
    session INTEGER PRIMARY KEY, step INTEGER NOT NULL, time REAL NOT NULL)
"""
# It has a row while a center has the file open, and so in a bare copy. A file may lack it too.
_WRITER = "CREATE TABLE IF NOT EXISTS writer (since REAL NOT NULL)"
_BACK_UP = "copy a running center's file with `hushlink backup FILE COPY`, not with cp"


class Recording:
    """One center writes, and any number of readers see a snapshot from when they opened it."""

    def __init__(self, path: Path, *, write: bool) -> None:
        self.path = path
        self._last_written = _last_written(path)
        self._lock: sqlite3.Connection | None = None
        self._writing = False
        with self._reading():
            if not write and not path.is_file():
                raise InputError(f"cannot read {path}: there is no such file")
            self._snapshot = None if write else Snapshot(path)
            self._db = self._snapshot.db if self._snapshot else connect(path, "mode=rwc")
        self._saver = Saver(self._db)
        try:
            with self._reading():
                self._open(write)
        except InputError:
            self.close()
            raise

    def _open(self, write: bool) -> None:
        owner, version = self._one("PRAGMA application_id"), self._one("PRAGMA user_version")
        empty = not owner and not self._one("SELECT count(*) FROM sqlite_schema")
        if owner != APPLICATION_ID and not (empty and write):
            why = f". It is empty, as a copy is that lacks its -wal file: {_BACK_UP}"
            raise InputError(f"{self.path} is not a hushlink recording{why if empty else ''}")
        if version > FORMAT:
            raise InputError(
                f"{self.path} has format {version}, and this hushlink reads up to {FORMAT}: upgrade"
            )
        if self._has_writer() and not has_log(self.path):
            log.warning(
                "%s may lack its newest part, as it was in use and has no -wal file: %s",
                self.path,
                _BACK_UP,
            )
        if write:
            self._claim()
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute(f"PRAGMA journal_size_limit = {LOG_BYTES}")
            if empty:
                self._db.executescript(_SCHEMA)
            self._db.execute(_CLOCKS)
            self._db.execute(_WRITER)
            self._db.execute("REPLACE INTO writer (rowid, since) VALUES (1, ?)", (time.time(),))
            self._writing = True
            if not empty:  # a bare copy of a new file is better refused than taken for a recording
                self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    @property
    def _light(self) -> bool:
        with self._reading():
            return bool(self._one("SELECT count(*) FROM sqlite_schema WHERE name = 'light'"))

    def _has_writer(self) -> bool:
        table = self._one("SELECT count(*) FROM sqlite_schema WHERE name = 'writer'")
        return bool(table and self._one("SELECT count(*) FROM writer"))

    def _claim(self) -> None:
        """Keep a second center off this file. The system frees the lock however we end."""
        self._lock = sqlite3.connect(
            f"{self.path.resolve()}-lock", timeout=0, check_same_thread=False
        )
        try:
            self._lock.execute("PRAGMA journal_mode = OFF")
            self._lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise InputError(f"another center is recording to {self.path}") from None

    def close(self) -> None:
        self._saver.close()
        if self._writing:
            self._writing = False
            with suppress(sqlite3.Error):  # as on a full disk, which `save` has reported
                self._db.execute("DELETE FROM writer")
        self._db.close()
        if self._lock is not None:
            self._lock.close()

    def save(self, journal: Journal, *, wait: bool = True) -> None:
        """Store the journal durably, all or nothing, and empty it.

        Without `wait` it returns before the disk is done, and while the disk is still busy it
        leaves the journal for the next call. That call also raises what went wrong meanwhile.
        """
        try:
            self._saver.save(journal, wait=wait)
        except sqlite3.Error as error:
            raise LinkError(
                f"cannot write to {self.path}: {error}. What it held is intact, and the sensors "
                "keep the rest in their backlogs: make room, then start the center again"
            ) from None

    def restore(self, receiver: Receiver, now: float) -> None:
        """Bring a new receiver to where the last one stood."""
        receiver.roster.light = self._light
        eras = "(SELECT max(founder) FROM sessions GROUP BY track)"
        recent = (
            f"founder IN {eras} AND number IN (SELECT number FROM (SELECT number, row_number() "
            "OVER (PARTITION BY name ORDER BY number DESC) AS age FROM sessions) WHERE age <= ?)"
        )
        try:
            for stored in self._sessions(f"number IN {eras}"):
                receiver.roster.found(stored.hello, stored.place.era)
            sessions = self._sessions(recent, RESUMABLE_SESSIONS)
            each = min(max(RESTORED_PACKETS // max(len(sessions), 1), KEPT), REMEMBERED_PACKETS)
            with self._reading():
                receiver.one_way.last_times = packets.last_times(self._db)
                receiver.one_way.left_pending = packets.pending(self._db)
            for stored in sessions:
                number = stored.place.number
                tail = self.payloads(number, stored.next_seq - TAIL)
                session = receiver.restore(stored, tail, now)
                step, moment = self._clock(session)
                session.recall(step, now - max(0.0, time.time() - moment))
                self._saver.known[number] = step
                if stored.reception is not None:
                    with self._reading():
                        receiver.one_way.restore(session, packets.records(self._db, number, each))
            receiver.roster.past_totals = self._totals(f"NOT ({recent})", RESUMABLE_SESSIONS)
        except PeerError as error:
            raise self.damaged(error) from None

    def _totals(self, condition: str, *values: int) -> dict[str, SensorTotals]:
        """Of some sessions, by their sensor's name."""
        messages = "next_seq"
        with self._reading():
            if self._one("SELECT count(*) FROM sqlite_schema WHERE name = 'receptions'"):
                packets_taken = "SELECT in_session FROM receptions WHERE session = number"
                messages = f"coalesce(({packets_taken}), next_seq)"
            query = (
                f"SELECT name, total(max(step + 1 - missing, 0)), total({messages}), "
                "total(payload_bytes) FROM sessions LEFT JOIN clocks ON session = number "
                f"WHERE {condition} GROUP BY name"
            )
            rows = self._db.execute(query, values)
            return {name: SensorTotals(*map(int, counts)) for name, *counts in rows}

    def _clock(self, session: Session) -> tuple[int, float]:
        """The last step that a restored session is known to have reached, and when it did."""
        query = "SELECT step, time FROM clocks WHERE session = ? AND step >= ?"
        with self._reading():
            row = self._db.execute(query, (session.number, session.clock_step)).fetchone()
        if row is not None and type(row[0]) is int and type(row[1]) is float:
            return row[0], row[1]
        # Without an entry, take the earlier of the file's age and the sensor's own time.
        hello, step, moment = session.hello, session.clock_step, self._last_written
        if hello.start > CLOCKLESS and hello.pace == hello.contract.period:
            moment = min(moment, hello.start + step * hello.pace)
        return step, moment

    def tracks(self) -> dict[str, list[StoredSession]]:
        """Every session, by track."""
        tracks: dict[str, list[StoredSession]] = {}
        for stored in self._sessions("true"):
            tracks.setdefault(stored.hello.track, []).append(stored)
        return dict(sorted(tracks.items()))

    def payloads(self, number: int, first: int = 0) -> Iterator[bytes]:
        query = "SELECT payload FROM messages WHERE session = ? AND seq >= ? ORDER BY seq"
        with self._reading():
            for (payload,) in self._db.execute(query, (number, first)):
                if not isinstance(payload, bytes):
                    raise self.damaged("a message is not bytes")
                yield payload

    def payloads_before(self, number: int, end: int) -> Iterator[tuple[int, bytes]]:
        """The messages numbered below `end`, with their numbers, from the last one back."""
        query = "SELECT seq, payload FROM messages WHERE session = ? AND seq < ? ORDER BY seq DESC"
        with self._reading():
            for seq, payload in self._db.execute(query, (number, end)):
                if type(seq) is not int or not isinstance(payload, bytes):
                    raise self.damaged("a message is not numbered bytes")
                yield seq, payload

    def timings(self, number: int) -> list[Timing]:
        """When each packet of a one-way session arrived. An earlier release did not keep that."""
        with self._reading():
            return [record.timing for record in packets.records(self._db, number)]

    def check_unchanged(self) -> None:
        """For a reader, before it vouches for what it has read."""
        if self._snapshot is not None:
            self._snapshot.check()

    def copy_into(self, db: sqlite3.Connection) -> None:
        """Make `db` a recording of all that this reader sees, which no center has open."""
        self._db.backup(db)
        self.check_unchanged()
        db.execute("DROP TABLE IF EXISTS writer")

    def damaged(self, cause: object) -> InputError:
        return InputError(f"{self.path} is damaged ({cause}); it was left as it is")

    def _sessions(self, condition: str, *values: int) -> list[StoredSession]:
        query = (
            "SELECT number, hello, founder, first_step, shift, next_seq, gone, payload_bytes, "
            f"missing FROM sessions WHERE {condition} ORDER BY number"
        )
        sessions, light = [], self._light
        with self._reading():
            for number, packed, *counts in self._db.execute(query, values):
                hello = decode(packed) if isinstance(packed, bytes) else None
                if not isinstance(hello, Hello) or any(type(c) is not int for c in counts):
                    raise self.damaged(f"session {number} cannot be read")
                place = Place(number, Era(*counts[:2]), counts[2], light)
                reception = self._reception(number) if hello.contract.one_way else None
                next_seq, gone, payload_bytes, missing = counts[3:]
                sessions.append(
                    StoredSession(hello, place, next_seq, gone, payload_bytes, missing, reception)
                )
        return sessions

    def _reception(self, number: int) -> Reception:
        row = self._db.execute("SELECT * FROM receptions WHERE session = ?", (number,)).fetchone()
        kinds = list(map(type, Reception()))
        if row is None or list(map(type, row[1:])) != kinds or min(row[2:]) < 0:
            raise self.damaged(f"the packets of session {number} are not counted")
        return Reception(*row[1:])

    def _one(self, query: str) -> Any:
        return self._db.execute(query).fetchone()[0]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot use {self.path}: {error}") from None
        except OSError as error:
            raise InputError(f"cannot use {self.path}: {error.strerror}") from None
        except (sqlite3.DatabaseError, PeerError) as error:
            raise InputError(
                f"{self.path} is damaged, or not a hushlink recording ({error}); "
                f"it was left as it is. If it is a copy: {_BACK_UP}"
            ) from None


def _last_written(path: Path) -> float:
    """Unix time. A reader leaves an empty write-ahead log behind, which does not count."""
    times = []
    for part in (path, log_of(path)):
        with suppress(OSError):
            if (status := part.stat()).st_size:
                times.append(status.st_mtime)
    return max(times, default=time.time())
