"""Installs the released commit from git history, to be run beside this checkout.

Usage: released.py FOLDER. Both versions share this Python and its libraries.
"""

import io
import os
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMIT = "dfd9d1064f0e3b75b92ff1d9aa2b2c8011475c6f"


@dataclass(frozen=True)
class Version:
    source: Path  # the whole tree, with its examples
    packages: Path  # the folder that they are imported from

    @property
    def environment(self) -> dict[str, str]:
        """For a Python process that is to run this version, as will the processes that it starts.

        PYTHONPATH comes before an editable install. Only the current folder, or the script's,
        would come before it, and PYTHONSAFEPATH leaves those out.
        """
        return os.environ | {"PYTHONPATH": str(self.packages), "PYTHONSAFEPATH": "1"}


TODAY = Version(source=ROOT, packages=ROOT)


def in_history() -> bool:
    """False in a shallow clone or an unpacked archive, and without git."""
    try:
        found = subprocess.run(["git", "cat-file", "-e", COMMIT], cwd=ROOT, capture_output=True)
    except FileNotFoundError:
        return False
    return found.returncode == 0


def install(folder: Path) -> Version:
    """Install the release, without its dependencies, into an empty folder."""
    release = Version(folder.resolve() / "source", folder.resolve() / "packages")
    archive = subprocess.check_output(["git", "archive", "--format=zip", COMMIT], cwd=ROOT)
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(release.source)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--disable-pip-version-check", "--no-deps"]
    subprocess.run([*pip, "--target", release.packages, release.source], check=True)
    return release


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if not in_history():
        sys.exit(f"Commit {COMMIT:.7} is not in this checkout: it needs a full git clone.")
    print(install(Path(sys.argv[1])).packages)
