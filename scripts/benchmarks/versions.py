"""The release, for the rows that set today's code beside it."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

from scripts import released


@cache
def release() -> released.Version:
    """Installed once for a run of the benchmarks."""
    if not released.in_history():
        raise SystemExit(f"this part runs commit {released.COMMIT:.7}: it needs a full git clone")
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return released.install(Path(folder))
