"""A recording's SQLite file as a reader sees it, also in a folder that it may not write to."""

import os
import sqlite3
from pathlib import Path

from protocol.errors import InputError

_NOT_WRITABLE = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
_NO_LOCKS = "win32-none" if os.name == "nt" else "unix-none"


def connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def log_of(path: Path) -> Path:
    """The write-ahead log, which holds the newest part of a recording until its center stops."""
    return Path(f"{path.resolve()}-wal")


def has_log(path: Path) -> bool:
    """A reader leaves an empty log behind, which does not count."""
    return _stamp(log_of(path)) is not None


def stamp_of(path: Path) -> object:
    """Changes whenever the recording is written to."""
    return _stamp(path), _stamp(log_of(path))


class Snapshot:
    """`db` shows the file as it was when this was made.

    SQLite's readers and writers meet in a file beside the recording. Where that is absent and
    cannot be made, no center is running, so the file is read without locks. A center might start
    meanwhile, which `check` finds out.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._unlocked_at: object = None
        try:
            self.db = _begun(path, "mode=ro")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF not in _NOT_WRITABLE:
                raise
            self._unlocked_at = stamp_of(self._path)
            self.db = self._unlocked()

    def check(self) -> None:
        """Raise `InputError` unless all that was read so far belongs to one state of the file."""
        if self._unlocked_at not in (None, stamp_of(self._path)):
            raise InputError(f"{self._path} was written to while it was read: try again")

    def _unlocked(self) -> sqlite3.Connection:
        logged = has_log(self._path)
        for part in [self._path, log_of(self._path)] if logged else [self._path]:
            if not os.access(part, os.R_OK, effective_ids=os.access in os.supports_effective_ids):
                raise InputError(f"cannot read {part}: permission denied")
        if not logged:
            return _begun(self._path, "mode=ro&immutable=1")  # which would ignore a log
        # In this locking mode SQLite keeps the log's index in memory.
        return _begun(self._path, f"mode=ro&vfs={_NO_LOCKS}", "PRAGMA locking_mode = EXCLUSIVE")


def _begun(path: Path, options: str, *settings: str) -> sqlite3.Connection:
    db = connect(path, options)
    try:
        # The snapshot is taken by the first statement that reads.
        for statement in (*settings, "BEGIN", "PRAGMA user_version"):
            db.execute(statement).fetchall()
    except sqlite3.Error:
        db.close()
        raise
    return db


def _stamp(path: Path) -> tuple[int, int] | None:
    """Size and time of change. None for a file that is absent or empty."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_size, status.st_mtime_ns) if status.st_size else None
