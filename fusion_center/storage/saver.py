"""Writes journals into a recording. A thread waits for the disk, so that the tracks need not."""

import sqlite3
import time
from concurrent.futures import Future, ThreadPoolExecutor
from operator import attrgetter, itemgetter

from fusion_center.links.journal import Journal
from protocol.encoding.codec import encode

FORMAT = 2  # the newest. A file keeps format 1, which all versions read, until it holds packets
FEWEST_PAGES, MOST_PAGES = 500, 16_000  # in SQLite's cache

# The columns after `session` are those of a `Reception`.
_RECEPTIONS = """
CREATE TABLE IF NOT EXISTS receptions (
    session INTEGER PRIMARY KEY, time REAL NOT NULL, counter INTEGER NOT NULL,
    in_session INTEGER NOT NULL, received INTEGER NOT NULL, lost INTEGER NOT NULL,
    recent_lost REAL NOT NULL, recent_sent REAL NOT NULL)
"""


class Saver:
    """While a commit is under way, the connection belongs to its thread."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self.known: dict[int, int | None] = {}  # each stored session's step in `clocks`
        self._db = db
        self._thread = ThreadPoolExecutor(1, "commit")
        self._commit: Future[sqlite3.Cursor] | None = None  # the last that was left to the thread

    def save(self, journal: Journal, *, wait: bool) -> None:
        """Raises `sqlite3.Error`. Once a commit on the thread has failed, it does so for good."""
        if self._commit is not None:
            if not wait and not self._commit.done():
                return
            self._commit.result()
        if not journal.sessions and not journal.messages:
            return
        self._write(journal)
        if wait or not self._commit_on_thread():
            self._db.execute("COMMIT")
        self.known.update((s.number, s.clock_step) for s in journal.sessions)
        journal.clear()

    def close(self) -> None:
        self._thread.shutdown()

    def _commit_on_thread(self) -> bool:
        try:
            self._commit = self._thread.submit(self._db.execute, "COMMIT")
        except RuntimeError:  # Python is shutting down, and has ended such threads
            return False
        return True

    def _write(self, journal: Journal) -> None:
        sessions = sorted(journal.sessions, key=attrgetter("number"))  # the order of the pages
        new = [s for s in sessions if s.number not in self.known]
        moved = [s for s in sessions if s.clock_step != self.known.get(s.number)]
        now = time.time()
        # Each sensor's messages end on a page of their own, which its next event changes.
        pages = min(FEWEST_PAGES + 2 * len(self.known), MOST_PAGES)
        self._db.execute(f"PRAGMA cache_size = {pages}")
        self._db.execute("BEGIN IMMEDIATE")
        if any(s.hello.contract.packing is not None for s in new):
            self._db.execute(f"PRAGMA user_version = {FORMAT}")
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
            [(s.next_seq, s.gone, s.payload_bytes, s.feed.missing, s.number) for s in sessions],
        )
        messages = sorted(journal.messages, key=itemgetter(0))
        self._db.executemany("REPLACE INTO messages VALUES (?, ?, ?)", messages)
        self._db.executemany(
            "REPLACE INTO clocks VALUES (?, ?, ?)",
            [(s.number, s.clock_step, now) for s in moved],
        )
        if receptions := [(s.number, *s.reception) for s in sessions if s.reception]:
            self._db.execute(_RECEPTIONS)
            self._db.executemany(
                "REPLACE INTO receptions VALUES (?, ?, ?, ?, ?, ?, ?, ?)", receptions
            )
