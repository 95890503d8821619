"""The commands work with the oldest release of each library that pyproject.toml allows."""

import json
import os
import re
import subprocess
import sys
import tomllib
import venv
from itertools import chain
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = list(chain(PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()))

IN_PYTHON = """
import hushlink, pandas
from distributed import LocalCluster
frame = pandas.DataFrame({"a": range(50)}, index=pandas.date_range("2024", periods=50, freq="min"))
assert len(hushlink.to_frame(hushlink.measure(frame, tolerance=1).estimates())) == 50
with LocalCluster(1, processes=False, dashboard_address=None) as cluster:
    with cluster.get_client() as client:
        assert hushlink.study(runs=4, steps=20, executor=client.get_executor())
"""


def test_every_dependency_has_a_lower_bound():
    assert [each for each in DECLARED if not re.fullmatch(r"[\w-]+>=[\d.]+", each)] == []


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    if sys.version_info >= (3, 12):
        pytest.skip("the oldest releases have wheels only for the oldest Python, 3.11")
    folder = tmp_path_factory.mktemp("oldest")
    venv.create(folder, with_pip=True)
    oldest = [each.replace(">=", "==") for each in DECLARED]
    pip = [folder / "bin" / "pip", "install", "-q", "--no-compile", "--only-binary", ":all:"]
    subprocess.run([*pip, *oldest], check=True)
    return folder / "bin" / "python"


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_commands_run_on_the_oldest_libraries(python, tmp_path):
    def call(*arguments, text=None):
        done = subprocess.run(
            [python, *arguments],
            input=text,
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def hushlink(line, text=None):
        return call("-m", "hushlink", *line.split(), text=text)

    rows = "".join(f"2024-05-01 10:{i:02}:00,{i * i / 50},{i // 20}\n" for i in range(60))
    (tmp_path / "log.csv").write_text("time,level,mode\n" + rows)
    (tmp_path / "contracts").mkdir()
    columns = "--column level --column mode --tolerance level=1 --state mode"

    assert "keygen" in hushlink("--help")
    assert "  --steps N " in hushlink("sensor --help")
    assert "secret" in hushlink("keygen center")
    hushlink(f"tune log.csv {columns} --timezone Europe/Berlin --link udp --out contracts/a.toml")
    packets = hushlink("sensor log.csv --config contracts/a.toml --name a --connect - --speed 0")
    hushlink("center --bind :0 --listen - --contracts contracts --record r.db", packets)
    assert len(hushlink("export r.db --smooth").splitlines()) == 61
    hushlink("backup r.db copy.db")
    facts = json.loads(hushlink(f"measure log.csv {columns} --plot p.png --json"))
    assert facts["columns"]["level"]["broken"] == 0 and (tmp_path / "p.png").stat().st_size
    assert json.loads(hushlink("study --runs 4 --steps 20 --workers 1 --json"))
    assert "%" in hushlink("demo --duration 3")
    call("-c", IN_PYTHON)
