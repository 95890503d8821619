"""Installs pinned requirements and this checkout into .venv, unless they are there already.

Usage: environment.py REQUIREMENTS_FILE. It needs nothing but Python.
"""

import hashlib
import os
import subprocess
import sys
import time
import venv
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv"

# Compiling every package takes half a minute, so compile just what hushlink imports.
WARM_UP = """
import hushlink, importlib, pkgutil
for module in pkgutil.walk_packages(hushlink.__path__, "hushlink."):
    importlib.import_module(module.name)
"""


def pins(path: Path) -> list[str]:
    return [line for line in path.read_text().splitlines() if "==" in line]


def install(python: Path, packages: list[str]) -> None:
    """The pins are complete and do not overlap, so several pips can work side by side."""
    pip = [python, "-m", "pip", "install", "-q", "--no-compile", "--no-deps"]
    environment = os.environ | {"PIP_DISABLE_PIP_VERSION_CHECK": "1", "PYTHONDONTWRITEBYTECODE": ""}
    run = partial(subprocess.run, check=True, stdout=sys.stderr, env=environment)
    shares = [packages[0::2], packages[1::2], ["-e", str(ROOT)]]
    begun, already = time.monotonic(), installed()
    with ThreadPoolExecutor() as pool:
        running = [pool.submit(run, [*pip, *share]) for share in shares]
        while wait(running, timeout=1 if sys.stderr.isatty() else 5).not_done:
            done = installed() - already
            show(f"{done} of {len(packages) + 1} packages" if done > 0 else "downloading", begun)
    for share in running:
        share.result()
    show("compiling", begun)
    run([python, "-c", WARM_UP])
    show("done", begun, last=True)


def installed() -> int:
    return len(list(HOME.glob("lib/*/site-packages/*.dist-info")))


def show(stage: str, begun: float, *, last: bool = False) -> None:
    """On a terminal, each line replaces the one before."""
    line = f"  {time.monotonic() - begun:3.0f} s  {stage}"
    print(f"{line:<40}", end="\r" if sys.stderr.isatty() and not last else "\n", file=sys.stderr)


def main(requirements: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("hushlink needs Python 3.11 or later; name one in the PYTHON variable")
    if sys.version_info >= (3, 15):  # pip would try to compile NumPy and SciPy
        sys.exit(
            "The pinned packages are built for Python 3.11 to 3.14: name one in the PYTHON "
            "variable, or install hushlink with newer ones by `pip install .`"
        )
    inputs = [ROOT / name for name in (requirements, "requirements.txt", "pyproject.toml")]
    digest = hashlib.sha256(b"".join([bytes(ROOT), *map(Path.read_bytes, inputs)])).hexdigest()
    stamp, python = HOME / f"{requirements}.installed", HOME / "bin" / "python"
    if python.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing {requirements} into {HOME} ...", file=sys.stderr)
    try:
        if not (HOME / "bin" / "pip").exists():
            venv.create(HOME, with_pip=True, symlinks=True)
        install(python, sorted({pin for path in inputs[:2] for pin in pins(path)}))
    except subprocess.CalledProcessError:
        sys.exit(
            "The install failed. It needs Python's venv module, and a way to download packages."
        )
    stamp.write_text(digest)


if __name__ == "__main__":
    main(sys.argv[1])
