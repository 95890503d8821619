"""The tables in which a recording keeps how one-way packets arrived. Format 3 brought them."""

import sqlite3
from collections.abc import Iterator, Sequence

from fusion_center.clock.estimate import TimeSource, Timing
from fusion_center.links.journal import Journal, PacketRecord, PendingPacket
from protocol.errors import PeerError
from protocol.times import LATEST

FORMAT = 3

_TABLES = (
    """CREATE TABLE IF NOT EXISTS arrivals (
    session INTEGER NOT NULL, seq INTEGER NOT NULL, step INTEGER NOT NULL, time REAL NOT NULL,
    source INTEGER NOT NULL, linked INTEGER NOT NULL, buffered INTEGER NOT NULL,
    counter INTEGER NOT NULL, frame INTEGER, checksum INTEGER NOT NULL,
    PRIMARY KEY (session, seq)) WITHOUT ROWID""",
    """CREATE TABLE IF NOT EXISTS pending (
    name TEXT NOT NULL, position INTEGER NOT NULL, payload BLOB NOT NULL, time REAL NOT NULL,
    source INTEGER NOT NULL, frame INTEGER, PRIMARY KEY (name, position)) WITHOUT ROWID""",
)
_SOURCES = {int(source): source for source in TimeSource}


def writes(journal: Journal) -> Iterator[tuple[str, Sequence[Sequence[object]] | None]]:
    """Statements, each with the rows for its {} if it has one."""
    if journal.packets or journal.pending:
        yield from ((table, None) for table in _TABLES)
        rows = [(number, r.seq, *r.timing, *r[2:]) for number, r in journal.packets]
        yield "REPLACE INTO arrivals VALUES {}", rows
        yield "DELETE FROM pending WHERE name IN (VALUES {})", [(name,) for name in journal.pending]
        yield (
            "INSERT INTO pending VALUES {}",
            [
                (name, position, *packet)
                for name, packets in journal.pending.items()
                for position, packet in enumerate(packets)
            ],
        )


def records(db: sqlite3.Connection, number: int, limit: int = -1) -> list[PacketRecord]:
    """Those of a session's last packets. Raises `PeerError` if one is damaged."""
    if not _has(db, "arrivals"):
        return []
    query = "SELECT * FROM arrivals WHERE session = ? ORDER BY seq DESC LIMIT ?"
    found: list[PacketRecord] = []
    for _, seq, step, time, source, linked, buffered, *facts in db.execute(query, (number, limit)):
        counter, frame, checksum = facts
        counts = seq, step, linked, buffered, counter, frame or 0, checksum
        whole = all(type(count) is int for count in counts)
        if not whole or not _is_time(time, source) or (found and step > found[-1].timing.step):
            raise PeerError("damaged", f"an arrival of session {number} cannot be read")
        timing = Timing(step, time, _SOURCES[source], bool(linked), bool(buffered))
        found.append(PacketRecord(seq, timing, counter, frame, checksum % 2**32))
    return found[::-1]


def pending(db: sqlite3.Connection) -> dict[str, list[PendingPacket]]:
    """By the sensor's name. Raises `PeerError` if one is damaged."""
    found: dict[str, list[PendingPacket]] = {}
    query = "SELECT name, payload, time, source, frame FROM pending ORDER BY name, position"
    for name, payload, time, source, frame in db.execute(query) if _has(db, "pending") else ():
        if type(payload) is not bytes or not _is_time(time, source) or type(frame or 0) is not int:
            raise PeerError("damaged", f"a pending packet of {name!r} cannot be read")
        found.setdefault(name, []).append(PendingPacket(payload, time, source, frame))
    return found


def last_times(db: sqlite3.Connection) -> dict[str, float]:
    """The time of each sensor's last one-way packet, however many sessions it has had since."""
    query = "SELECT name, time FROM receptions JOIN sessions ON number = session ORDER BY number"
    rows = db.execute(query) if _has(db, "receptions") else ()
    return {name: time for name, time in rows if type(time) is float}


def _is_time(time: object, source: object) -> bool:
    return type(time) is float and abs(time) < 2 * LATEST and source in _SOURCES


def _has(db: sqlite3.Connection, table: str) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_schema WHERE name = ?", (table,)).fetchall())
