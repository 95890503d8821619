"""The spool's file: appended to, and written anew whenever it has doubled.

A record is handed to the system at once, so that it survives the process. The system gathers
these writes, which spares an SD card: only a rewrite and the end of a session wait for the disk.
"""

import contextlib
import logging
import math
import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterable
from io import FileIO
from pathlib import Path

from protocol.encoding.codec import encode
from protocol.encoding.messages import Hello, Numbered
from protocol.errors import InputError
from protocol.files import sync_folder
from sensor_node.delivery.spool import records
from sensor_node.delivery.spool.contents import Kept, Spooled
from sensor_node.delivery.spool.records import Added, Begun, Checkpoint, Done, Owner, Record

log = logging.getLogger("hushlink")

SLACK = 128 * 1024  # bytes by which the file may grow, beyond twice its size at the last rewrite
TRY_AGAIN = 60.0  # seconds after a write has failed


class Spool:
    """One process holds it, for all its sensors, from any thread."""

    def __init__(self, path: Path, name: str, track: str | None, backlog: int) -> None:
        self.path = path
        self._target = path.resolve()
        self._contents = Spooled(Owner(name, track, backlog))
        self._mutex = threading.Lock()
        self._file: FileIO | None = None
        self._size = self._limit = 0
        self._retry_at = math.inf
        self._lock: sqlite3.Connection | None = None
        try:
            self._read(len(records.FIRST_LINE) + 9)  # leave no lock beside another's file
            self._claim()
            self._open(self._read())
        except BaseException as error:
            self._release()
            if isinstance(error, OSError | sqlite3.Error):
                cause = getattr(error, "strerror", None) or error
                raise InputError(f"cannot use {path} as --spool: {cause}") from None
            raise

    @property
    def sessions(self) -> list[Kept]:
        """Those that the center has not confirmed, oldest first."""
        with self._mutex:
            return list(self._contents.sessions.values())

    def begin(self, hello: Hello) -> None:
        self._write(Begun(encode(hello)))

    def add(self, hello: Hello, message: Numbered) -> None:
        self._write(Added(hello.session, message.seq, encode(message)))

    def checkpoint(self, hello: Hello, messages: Iterable[Numbered]) -> None:
        """What to send after the last message added, if the sensor is killed before the next."""
        self._write(Checkpoint(hello.session, tuple(map(encode, messages))))

    keep_parting = checkpoint  # its name in earlier releases

    def drop(self, hello: Hello) -> None:
        """The center has the whole session, or never will."""
        self._write(Done(hello.session))

    def close(self) -> None:
        with self._mutex:
            if self._file is None and self._retry_at < math.inf:
                with contextlib.suppress(OSError):
                    self._rewrite()
            if self._file is not None:
                with contextlib.suppress(OSError):
                    os.fsync(self._file.fileno())
            self._release()

    def _read(self, size: int = -1) -> bytes:
        if not self._target.exists():
            return b""
        data = None
        if self._target.is_file():
            with self._target.open("rb") as file:
                data = file.read(size)
        if data is None or (version := records.version_of(data)) is None:
            raise InputError(
                f"{self.path} is not a hushlink spool, and was left as it is: "
                "give --spool the name of a new file"
            )
        if version != records.FORMAT:
            raise InputError(
                f"{self.path} has format {version}, and this hushlink reads {records.FORMAT}: "
                "upgrade"
            )
        return data

    def _claim(self) -> None:
        """Keep a second process off this file. The system frees the lock however we end."""
        self._lock = sqlite3.connect(f"{self._target}-lock", timeout=0, check_same_thread=False)
        try:
            self._lock.execute("PRAGMA journal_mode = OFF")
            self._lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise InputError(
                f"another sensor is using {self.path}: give each its own --spool"
            ) from None

    def _open(self, data: bytes) -> None:
        contents, ours, whole = self._contents, self._contents.owner, len(records.FIRST_LINE)
        for record, start, end in records.unpack(data):
            with contextlib.suppress(ValueError, LookupError, TypeError):
                contents.apply(record)
                whole += end - start
        theirs, contents.owner = contents.owner, ours
        undelivered = any(kept.payloads or kept.checkpoint for kept in contents.sessions.values())
        if undelivered and (theirs.name, theirs.track) != (ours.name, ours.track):
            raise InputError(
                f"{self.path} holds undelivered messages of {_described(theirs)}, but this is "
                f"{_described(ours)}: run once more with the former --name and --track, "
                "or give another --spool"
            )
        if whole < len(data):
            copy = Path(f"{self._target}-damaged")
            copy.write_bytes(data)
            log.warning(
                "%d bytes of %s cannot be read, as after a power cut: their steps will be "
                "unknown, unless the center has them. %s is a copy",
                *(len(data) - whole, self.path, copy),
            )
        if whole != len(data) or theirs is ours or theirs != ours:
            self._rewrite()
        else:
            self._append_from_here(len(data), len(self._snapshot()))

    def _write(self, record: Record) -> None:
        with self._mutex:
            if self._lock is None:
                return
            self._contents.apply(record)
            try:
                self._store(record)
            except OSError as error:
                if self._file is not None:
                    self._file.close()
                    log.warning(
                        "cannot write to %s: %s. Until that mends, the backlog is only in memory",
                        *(self.path, error.strerror),
                    )
                self._file, self._retry_at = None, time.monotonic() + TRY_AGAIN

    def _store(self, record: Record) -> None:
        if self._file is None:
            if time.monotonic() >= self._retry_at:
                self._rewrite()
                log.info("%s is up to date again", self.path)
        elif self._size > self._limit or not self._contents.sessions:
            self._rewrite()
        else:
            rest = packed = records.pack(record)
            while rest:
                rest = rest[self._file.write(rest) :]
            self._size += len(packed)
            if isinstance(record, Done):
                os.fsync(self._file.fileno())

    def _snapshot(self) -> bytes:
        return records.FIRST_LINE + b"".join(map(records.pack, self._contents.records()))

    def _rewrite(self) -> None:
        """Put a new file in the old one's place, so that one of them is whole at any moment."""
        data, new = self._snapshot(), Path(f"{self._target}-new")
        try:
            with new.open("wb") as file:
                if self._target.exists():
                    shutil.copymode(self._target, new)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if self._file is not None:
                self._file.close()  # Windows replaces no open file
            new.replace(self._target)
        finally:
            new.unlink(missing_ok=True)
        sync_folder(self._target.parent)
        self._append_from_here(len(data), len(data))

    def _append_from_here(self, size: int, needed: int) -> None:
        self._file = FileIO(self._target, "ab")
        self._size, self._limit = size, 2 * needed + SLACK

    def _release(self) -> None:
        for held in (self._file, self._lock):
            if held is not None:
                held.close()
        self._file = self._lock = None
        self._retry_at = math.inf


def _described(owner: Owner) -> str:
    return f"sensor {owner.name!r}" + (f" on track {owner.track!r}" if owner.track else "")
