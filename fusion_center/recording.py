"""The recording: every hello and message that a center accepted, in one SQLite file."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fusion_center.journal import TAIL, Journal, StoredSession
from fusion_center.receiver import Receiver
from fusion_center.roster import REMEMBERED
from fusion_center.session import Era, Place
from protocol.codec import decode, encode
from protocol.errors import InputError, LinkError, PeerError
from protocol.messages import Hello

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"hush")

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
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Recording:
    """One center writes, and any number of readers see a snapshot from when they opened it."""

    def __init__(self, path: Path, *, write: bool) -> None:
        self.path = path
        self._known: set[int] = set()
        self._lock: sqlite3.Connection | None = None
        if not write and not path.is_file():
            raise InputError(f"cannot read {path}: there is no such file")
        with self._reading():
            uri = f"{path.resolve().as_uri()}?mode={'rwc' if write else 'ro'}"
            self._db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
        try:
            with self._reading():
                self._open(write)
        except InputError:
            self.close()
            raise

    def _open(self, write: bool) -> None:
        if not write:
            self._db.execute("BEGIN")
        owner, version = self._one("PRAGMA application_id"), self._one("PRAGMA user_version")
        empty = not owner and not self._one("SELECT count(*) FROM sqlite_schema")
        if owner != APPLICATION_ID and not (empty and write):
            raise InputError(f"{self.path} is not a hushlink recording")
        if version > FORMAT:
            raise InputError(
                f"{self.path} has format {version}, and this hushlink reads up to {FORMAT}: upgrade"
            )
        if write:
            self._claim()
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            if empty:
                self._db.executescript(_SCHEMA)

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
        self._db.close()
        if self._lock is not None:
            self._lock.close()

    def save(self, journal: Journal) -> None:
        """Store the journal durably, all or nothing, and empty it."""
        new = [s for s in journal.sessions if s.number not in self._known]
        try:
            self._db.execute("BEGIN IMMEDIATE")
            self._db.executemany(
                "INSERT INTO sessions VALUES (?, ?, ?, ?, ?, ?, ?, 0, 0, 0, 0)",
                [
                    (s.number, s.hello.name, s.track, encode(s.hello), *s.place.era, s.place.shift)
                    for s in new
                ],
            )
            self._db.executemany(
                "UPDATE sessions SET next_seq = ?, gone = ?, payload_bytes = ?, missing = ? "
                "WHERE number = ?",
                [
                    (s.next_seq, s.gone, s.payload_bytes, s.feed.missing, s.number)
                    for s in journal.sessions
                ],
            )
            self._db.executemany("REPLACE INTO messages VALUES (?, ?, ?)", journal.messages)
            self._db.execute("COMMIT")
        except sqlite3.Error as error:
            raise LinkError(
                f"cannot write to {self.path}: {error}. What it held is intact, and the sensors "
                "keep the rest in their backlogs: make room, then start the center again"
            ) from None
        self._known.update(s.number for s in new)
        journal.clear()

    def restore(self, receiver: Receiver, now: float) -> None:
        """Bring a new receiver to where the last one stood."""
        eras = "(SELECT max(founder) FROM sessions GROUP BY track)"
        recent = (
            f"founder IN {eras} AND number IN (SELECT number FROM (SELECT number, row_number() "
            "OVER (PARTITION BY name ORDER BY number DESC) AS age FROM sessions) WHERE age <= ?)"
        )
        try:
            for stored in self._sessions(f"number IN {eras}"):
                receiver.roster.found(stored.hello, stored.place.era)
            for stored in self._sessions(recent, REMEMBERED):
                number = stored.place.number
                self._known.add(number)
                receiver.restore(stored, self.payloads(number, stored.next_seq - TAIL), now)
        except PeerError as error:
            raise self.damaged(error) from None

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

    def damaged(self, cause: object) -> InputError:
        return InputError(f"{self.path} is damaged ({cause}); it was left as it is")

    def _sessions(self, condition: str, *values: int) -> list[StoredSession]:
        query = (
            "SELECT number, hello, founder, first_step, shift, next_seq, gone, payload_bytes, "
            f"missing FROM sessions WHERE {condition} ORDER BY number"
        )
        sessions = []
        with self._reading():
            for number, packed, *counts in self._db.execute(query, values):
                hello = decode(packed) if isinstance(packed, bytes) else None
                if not isinstance(hello, Hello) or any(type(c) is not int for c in counts):
                    raise self.damaged(f"session {number} cannot be read")
                place = Place(number, Era(*counts[:2]), counts[2])
                sessions.append(StoredSession(hello, place, *counts[3:]))
        return sessions

    def _one(self, query: str) -> Any:
        return self._db.execute(query).fetchone()[0]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot use {self.path}: {error}") from None
        except (sqlite3.DatabaseError, PeerError) as error:
            raise InputError(
                f"{self.path} is damaged, or not a hushlink recording ({error}); "
                "it was left as it is"
            ) from None
