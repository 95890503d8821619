"""The commands of docs/lorawan.md, as they stand."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.one_way import START, walk

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def blocks(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"```sh\n(.*?)```", text, re.DOTALL)


def statuses_after(script, folder, result):
    script = script.replace("hushlink center", "hushlink center --bind :0")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    with (folder / result).open() as file:
        return [row["status"] for row in csv.DictReader(file)]


def test_the_way_from_a_log_to_lorawan_ends_in_a_whole_history(tmp_path):
    rows = [f"{START + 60 * step:.0f},{level:.3f}" for step, (level,) in enumerate(walk(1500))]
    (tmp_path / "log.csv").write_text("\n".join(["time,level", *rows]))
    statuses = statuses_after("".join(blocks("lorawan.md")), tmp_path, "rehearsal.csv")
    assert len(statuses) == 1500 and set(statuses) == {"measured", "silent"}
