"""Follows a page of the manual as a reader would, in a folder that stands for a fresh clone.

- The `sh` blocks run in order in one shell, which stops at the first command that fails.
- A block whose first line is a file's name in a comment, such as `# node.toml`, is saved there.
- A `text` block shows output: the `sh` block before it must print each of its lines, in that order.
  Spacing does not count, and `...` stands for anything.
- A block is left out if the line before it is `<!-- not run: REASON -->`.
- Blocks of other kinds are left alone.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(r"^(<!-- not run: .+? -->\n+)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
_FILE_NAME = re.compile(r"(?:#|//) ([\w./-]+\.\w+)\n")
_END_OF_BLOCK = "-- the block ends here --"


class Block(NamedTuple):
    language: str
    text: str


def blocks(page):
    """The blocks of a page, given as its path from the root, without those marked as not run."""
    found = _BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))
    return [Block(language, text) for not_run, language, text in found if not not_run]


def follow(page, folder, replace=None, seconds=550):
    """Run the page in `folder`, check the output that it shows, and return each `sh` block's.

    `replace` maps text in the blocks to what stands in for it, such as a free port for a fixed one.
    Standard error counts as output. Whatever still runs in the background at the end is stopped.
    """
    script, shown = [], []
    for language, text in blocks(page):
        for old, new in (replace or {}).items():
            text = text.replace(old, str(new))
        if file := _FILE_NAME.match(text):
            script.append(f"printf %s {shlex.quote(text)} > {file[1]}")
        elif language == "sh":
            script.append(f"{text}\necho '{_END_OF_BLOCK}'")
            shown.append([])
        elif language == "text":
            shown[-1] += text.splitlines()
    printed = _shell("\n".join(script), _as_clone(folder), seconds).split(_END_OF_BLOCK)[:-1]
    for lines, output in zip(shown, printed, strict=True):
        _check(lines, output)
    return printed


def _as_clone(folder):
    for name, target in {"examples": ROOT / "examples", ".venv": Path(sys.prefix)}.items():
        if not (folder / name).exists():
            (folder / name).symlink_to(target)
    return folder


def _shell(script, folder, seconds):
    """With the environment active. Output goes to a file, which no background job can hold open."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "COLUMNS": "100", "PYTHONUNBUFFERED": "1"}
    log = folder / "printed.log"
    with log.open("a") as file:
        pipes = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
        shell = subprocess.Popen(
            ["sh", "-ec", script], cwd=folder, env=env, process_group=0, **pipes
        )
    try:
        status = shell.wait(seconds)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGTERM)
    output = log.read_text(encoding="utf-8")
    assert status == 0, f"a command failed with status {status}, after this output:\n{output}"
    return output


def _check(lines, output):
    rest = " ".join(output.split())
    for line in lines:
        for piece in (" ".join(piece.split()) for piece in line.split("...")):
            assert piece in rest, f"the page shows {line!r}, but the commands print:\n{output}"
            rest = rest[rest.index(piece) + len(piece) :]
