"""Writes journals into a recording. A thread waits for the disk, so that the tracks need not."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain
from operator import attrgetter, itemgetter
from typing import TypeAlias

from fusion_center.links.journal import Journal
from fusion_center.storage import packets
from fusion_center.tracks.session import Session
from protocol.encoding.codec import encode

FORMAT = 3  # the newest. A file keeps the lowest format that suits it, for older releases to read
FEWEST_PAGES, MOST_PAGES = 500, 16_000  # in SQLite's cache
MOST_ROWS = 1024  # in one statement

# The columns after `session` are those of a `Reception`.
_RECEPTIONS = """
CREATE TABLE IF NOT EXISTS receptions (
    session INTEGER PRIMARY KEY, time REAL NOT NULL, counter INTEGER NOT NULL,
    in_session INTEGER NOT NULL, received INTEGER NOT NULL, lost INTEGER NOT NULL,
    recent_lost REAL NOT NULL, recent_sent REAL NOT NULL)
"""
_COUNTS = """
UPDATE sessions SET next_seq = column2, gone = column3, payload_bytes = column4, missing = column5
FROM (VALUES {}) WHERE number = column1
"""

Statement: TypeAlias = tuple[str, Sequence[object]]


class Saver:
    """While a write is under way, the connection belongs to its thread."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self.known: dict[int, int | None] = {}  # each stored session's step in `clocks`
        self._db = db
        self._thread = ThreadPoolExecutor(1, "save")
        self._writing: Future[None] | None = None  # the last write that was left to the thread

    def save(self, journal: Journal, *, wait: bool) -> None:
        """Raises `sqlite3.Error`. Once a write on the thread has failed, it does so for good."""
        if self._writing is not None:
            if not wait and not self._writing.done():
                return
            self._writing.result()
        if not (journal.sessions or journal.messages or journal.pending):
            return
        transaction = list(self._transaction(journal))
        if wait or not self._write_on_thread(transaction):
            self._write(transaction)
        self.known.update((s.number, s.clock_step) for s in journal.sessions)
        journal.clear()

    def close(self) -> None:
        self._thread.shutdown()

    def _write_on_thread(self, transaction: list[Statement]) -> bool:
        try:
            self._writing = self._thread.submit(self._write, transaction)
        except RuntimeError:  # Python is shutting down, and has ended such threads
            return False
        return True

    def _write(self, transaction: list[Statement]) -> None:
        for statement, values in transaction:
            self._db.execute(statement, values)

    def _transaction(self, journal: Journal) -> Iterator[Statement]:
        sessions = sorted(journal.sessions, key=attrgetter("number"))  # the order of the pages
        new = [s for s in sessions if s.number not in self.known]
        moved = [s for s in sessions if s.clock_step != self.known.get(s.number)]
        now = time.time()
        # Each sensor's messages end on a page of their own, which its next event changes.
        pages = min(FEWEST_PAGES + 2 * len(self.known), MOST_PAGES)
        yield f"PRAGMA cache_size = {pages}", ()
        yield "BEGIN IMMEDIATE", ()
        needed = max((s.hello.version for s in new), default=1)
        if journal.packets or journal.pending:
            needed = max(needed, packets.FORMAT)
        if needed > 1:
            stored = self._db.execute("PRAGMA user_version").fetchone()[0]
            yield f"PRAGMA user_version = {max(stored, needed)}", ()
        yield from _in_bulk("INSERT INTO sessions VALUES {}", list(map(_first_row, new)))
        counts = [(s.number, s.next_seq, s.gone, s.payload_bytes, s.feed.missing) for s in sessions]
        yield from _in_bulk(_COUNTS, counts)
        messages = sorted(journal.messages, key=itemgetter(0))
        yield from _in_bulk("REPLACE INTO messages VALUES {}", messages)
        clocks = [(s.number, s.clock_step, now) for s in moved]
        yield from _in_bulk("REPLACE INTO clocks VALUES {}", clocks)
        if receptions := [(s.number, *s.reception) for s in sessions if s.reception]:
            yield _RECEPTIONS, ()
            yield from _in_bulk("REPLACE INTO receptions VALUES {}", receptions)
        for statement, rows in packets.writes(journal):
            yield from [(statement, ())] if rows is None else _in_bulk(statement, rows)
        yield "COMMIT", ()


def _first_row(s: Session) -> tuple[object, ...]:
    """A new session's, with nothing counted yet."""
    place = (*s.place.era, s.place.shift)
    return (s.number, s.hello.name, s.track, encode(s.hello), *place, 0, 0, 0, 0)


def _in_bulk(statement: str, rows: Sequence[Sequence[object]]) -> Iterator[Statement]:
    """The statement with placeholders for many rows in place of its {}, until all are used.

    `executemany` would take the interpreter's lock from the tracks for each row. The counts are
    powers of two, so that few statements are ever prepared.
    """
    first = 0
    while first < len(rows):
        count = min(MOST_ROWS, 2 ** ((len(rows) - first).bit_length() - 1))
        row = "(" + ", ".join("?" * len(rows[first])) + ")"
        values = list(chain.from_iterable(rows[first : first + count]))
        yield statement.format(", ".join([row] * count)), values
        first += count
