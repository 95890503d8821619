"""Writes a result file whole or not at all."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from protocol.errors import InputError


def check_output(path: Path | None, *inputs: str | Path | None) -> None:
    """Fail before the work, not after it, and never write over an input."""
    if path is None or str(path) == "-":
        return
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"cannot write {path}: {cause}")
    for source in inputs:
        if source and path.exists() and Path(source).exists() and path.samefile(source):
            raise InputError(f"{path} is the input too: write to another file")


@contextmanager
def writing(path: Path | None) -> Iterator[TextIO]:
    """Standard output for None or "-". A file appears under its name only once it is complete."""
    if path is None or str(path) == "-":
        yield sys.stdout
        return
    check_output(path)
    special = path.exists() and not path.is_file()
    final = path if special else path.resolve()
    draft = final if special else final.with_name(f".{final.name[:100]}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not special:
            draft.replace(final)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not special:
            draft.unlink(missing_ok=True)
