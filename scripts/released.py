"""Installs a released commit from git history, to be run beside this checkout.

Usage: released.py FOLDER installs the first release. All versions share this Python and its
libraries.
"""

import io
import os
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMIT = "dfd9d1064f0e3b75b92ff1d9aa2b2c8011475c6f"  # the first release
SECOND_COMMIT = "02f045cd22918a7845588959fe25db53a98b5e6a"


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


def in_history(commit: str = COMMIT) -> bool:
    """False in a shallow clone or an unpacked archive, and without git."""
    try:
        found = subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True)
    except FileNotFoundError:
        return False
    return found.returncode == 0


def unpack(folder: Path, commit: str) -> Version:
    """Write a release's tree into an empty folder, from where it runs without an install."""
    archive = subprocess.check_output(["git", "archive", "--format=zip", "-0", commit], cwd=ROOT)
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)
    return Version(folder.resolve(), folder.resolve())


def install(folder: Path) -> Version:
    """Install the first release, without its dependencies, into an empty folder."""
    release = Version(unpack(folder / "source", COMMIT).source, folder.resolve() / "packages")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--disable-pip-version-check", "--no-deps"]
    subprocess.run([*pip, "--target", release.packages, release.source], check=True)
    return release


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if not in_history():
        sys.exit(f"Commit {COMMIT:.7} is not in this checkout: it needs a full git clone.")
    print(install(Path(sys.argv[1])).packages)
