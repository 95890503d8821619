import csv
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from hushlink import study
from hushlink.studies import executors
from protocol.errors import InputError

COMMAND = [sys.executable, "-m", "hushlink", "study"]
SMALL = ["--runs", "20", "--steps", "30"]


def run(*arguments):
    environment = os.environ | {"COLUMNS": "80"}
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, env=environment)


def test_json_and_csv_hold_one_entry_for_each_combination(tmp_path):
    flags = "--alpha 5 --alpha 1e-9 --beta 2 --beta inf --estimator auto --estimator kf --json"
    done = run(*SMALL, *flags.split(), "--out", tmp_path / "out.csv")
    rows = json.loads(done.stdout)
    assert [(r["beta"], r["alpha"], r["estimator"]) for r in rows] == [
        (beta, alpha, name)
        for beta in (2, "inf")
        for alpha in (5, 1e-9)
        for name in ("keyframe", "kf")
    ]
    assert (rows[-1]["event_rate"], rows[-1]["silent_zz"]) == (1, None)
    saved = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [float(r["anees"]) for r in saved] == [r["anees"] for r in rows]
    assert {r["version"] for r in saved} == {"1"}


@pytest.mark.slow
def test_a_config_gives_the_model_and_the_heartbeat(tmp_path):
    config = tmp_path / "walk.toml"
    config.write_text(
        "[model]\nA = [[1]]\nQ = [[1]]\nH = [[1]]\nR = [[2]]\n"
        "[trigger]\ntolerance = 1000\nmax_silence = 9\n"
    )
    headline, _, _, _, row, *_ = run(*SMALL, "--config", config).stdout.splitlines()
    assert headline == "20 runs of 30 steps, SODP"
    assert row.split()[:3] == ["inf", "1e+06", "keyframe"]
    assert float(row.split()[3].partition("±")[0]) == 0.1


def test_a_bad_output_is_refused_before_the_work(tmp_path):
    done = run("--runs", "1000000000", "--out", tmp_path / "out.txt")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.endswith("end it in .csv or .json\n")


@pytest.mark.parametrize(
    "number",
    [
        signal.SIGINT,
        *(pytest.param(n, marks=pytest.mark.slow) for n in (signal.SIGTERM, signal.SIGKILL)),
    ],
)
def test_a_signal_ends_the_study_and_all_its_workers(number):
    endless = [*COMMAND, "--steps", "1000000000", "--runs", "1000", "--workers", "2"]
    with subprocess.Popen(endless, stderr=subprocess.PIPE, text=True, process_group=0) as command:
        try:
            while len(children := psutil.Process(command.pid).children()) < 2:
                assert command.poll() is None
                time.sleep(0.02)
            # A terminal sends Ctrl-C to the whole group.
            (os.killpg if number == signal.SIGINT else os.kill)(command.pid, number)
            said = command.communicate(timeout=60)[1]  # until the last child has closed the pipe
        finally:
            command.kill()
    while any(map(alive, children)):
        time.sleep(0.02)
    if number != signal.SIGKILL:
        assert (command.returncode, said) == (128 + number, "")


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers_and_needs_a_worker(monkeypatch):
    distributed = pytest.importorskip("distributed")
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    quiet["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **quiet) as cluster:
        address = cluster.scheduler_address
        monkeypatch.setattr(executors, "PATIENCE", 1)
        with pytest.raises(InputError, match="has no workers"), executors.dask_cluster(address):
            pass
        cluster.scale(2)
        cluster.wait_for_workers(2)
        flags = ["--estimator", "sebkf", "--estimator", "sampling", "--json"]
        done = run(*SMALL, *flags, "--scheduler", address)
    here = study(estimator=["sebkf", "sampling"], runs=20, steps=30)
    assert [row["mse"] for row in json.loads(done.stdout)] == [result.mse for result in here]
    with pytest.raises(InputError, match="Start `dask scheduler`"), executors.dask_cluster(address):
        pass
