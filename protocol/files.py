"""Making changes to files durable."""

import contextlib
import os
from pathlib import Path


def sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut. Windows and some file systems cannot, and need not."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
