"""Installs pinned requirements and this checkout into .venv, unless they are there already.

Usage: environment.py REQUIREMENTS_FILE. It needs nothing but Python.
"""

import hashlib
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv"


def main(requirements: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("hushlink needs Python 3.11 or later; name one in the PYTHON variable")
    inputs = [ROOT / name for name in (requirements, "requirements.txt", "pyproject.toml")]
    digest = hashlib.sha256(b"".join([bytes(ROOT), *map(Path.read_bytes, inputs)])).hexdigest()
    stamp, python = HOME / f"{requirements}.installed", HOME / "bin" / "python"
    if python.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing {requirements} into {HOME} ...", file=sys.stderr)
    try:
        if not (HOME / "bin" / "pip").exists():
            venv.create(HOME, with_pip=True, symlinks=True)
        # The pins are complete, and compiling only what gets imported halves the wait.
        pip = [python, "-m", "pip", "install", "-q", "--disable-pip-version-check"]
        pip += ["--no-compile", "--no-deps", "-r", ROOT / requirements, "-e", ROOT]
        subprocess.run(pip, check=True, stdout=sys.stderr)
    except subprocess.CalledProcessError:
        sys.exit(
            "The install failed. It needs Python's venv module, and a way to download packages."
        )
    stamp.write_text(digest)


if __name__ == "__main__":
    main(sys.argv[1])
