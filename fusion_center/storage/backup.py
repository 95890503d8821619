"""A copy of a recording that is whole, though its center goes on writing."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from fusion_center.storage.recording import Recording
from fusion_center.storage.snapshot import log_of
from protocol.errors import InputError
from protocol.files import sync_folder


def back_up(path: Path, copy: Path) -> None:
    """The copy is one file, and appears under its name only once it is complete."""
    for taken in (copy, log_of(copy)):
        if os.path.lexists(taken):
            raise InputError(f"{taken} exists, and a backup replaces nothing: give another name")
    if not copy.parent.is_dir():
        raise InputError(f"cannot write {copy}: there is no folder {copy.parent}")
    draft = copy.absolute().with_name(f".{copy.name[:100]}.{os.getpid()}.part")
    with closing(Recording(path, write=False)) as recording:
        try:
            with closing(sqlite3.connect(draft, isolation_level=None)) as db:
                recording.copy_into(db)
                db.execute("PRAGMA journal_mode = DELETE")
                if (finding := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise recording.damaged(finding)
            draft.replace(copy)
            sync_folder(copy.parent)
        except (sqlite3.OperationalError, OSError) as error:
            raise InputError(f"cannot write {copy}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise recording.damaged(error) from None
        finally:
            for ending in ("", "-wal", "-shm", "-journal"):
                if os.path.lexists(leftover := f"{draft}{ending}"):
                    Path(leftover).unlink()
