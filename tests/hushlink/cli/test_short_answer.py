"""`measure` and `tune` lead with the answer, and the commands that they suggest work as printed."""

import csv
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from hushlink.cli import next_step
from hushlink.cli.app import app
from hushlink.cli.flags import Given
from hushlink.config import Config
from hushlink.tuning.summary import airtime_row, saving
from hushlink.tuning.verdict import against_baselines
from tests.commands import run
from tests.hushlink.tuning.logs import wandering, written


def suggested(output):
    return output.partition("Next, ")[2].partition("\n")[2].partition("\n\n")[0]


@pytest.fixture
def tuned(tmp_path, monkeypatch):
    monkeypatch.setattr("hushlink.cli.app.log_to_stderr", lambda: None)
    monkeypatch.chdir(tmp_path)
    written(tmp_path / "log.csv", level=wandering(40))
    return lambda flags: (
        CliRunner().invoke(app, ["tune", "log.csv", *flags.split()], catch_exceptions=False).stdout
    )


def test_tune_answers_in_a_few_lines_and_verbose_only_adds_to_them(tuned):
    short, long = tuned("--tolerance 0.5"), tuned("--tolerance 0.5 --verbose")
    labels = [line[:15].strip() for line in short.splitlines()]
    assert labels[:5] == ["Cost", "Saving", "Largest error", "On new data", "Baselines"]
    assert len(labels) <= 10 and "at most 0.5\n" in short and "of the 40 messages" in short
    assert suggested(short).strip() == "hushlink tune log.csv --tolerance 0.5 --out log.toml"
    assert long.startswith(short) and "95% interval" in long and "95% interval" not in short
    assert not re.search(r"\bheld", long.lower())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--tolerance 0.5 --beta 2", "not bounded"),
        ("--tolerance 0.5 --predictor sod", "not bounded"),
        ("--alpha 0.25", "at most 0.5, for the readings that are not sent"),
    ],
)
def test_tune_promises_no_more_than_the_trigger_does(tuned, flags, words):
    assert f"Largest error  {words}" in tuned(flags)


def test_a_baseline_that_wins_only_on_the_log_itself_is_named_too():
    theirs = {"deadband_messages": 21, "dead_reckoning_messages": 28}
    text = against_baselines(theirs | {"held_out": theirs | {"messages": 20}}, 27)
    assert "On the log itself, a deadband wins: hushlink sends 6 more (28.6%)." in text


def test_a_loss_is_not_called_a_saving():
    assert saving(150, 100, "that") == "none: it takes 50.0% more than that"


def test_the_airtime_gives_the_mean_and_the_busiest_day():
    airtime = {"airtime_per_day": 31, "within_allowance": False, "busiest_day_airtime": 44}
    assert airtime_row(airtime, 9, 30)[1].splitlines() == [
        "a mean of 31.0 s a day at SF9, over the allowance of 30 s",
        "44.0 s on the busiest day",
    ]


def test_flags_are_repeated_as_they_were_typed_and_only_of_the_tables_asked_for():
    values = {"tolerance": ["a b=1", "c=5%"], "max_delay": 60.0, "polyline": True, "burst": 3.0}
    words = Given(None, values, ()).words("columns", "trigger")
    assert words == [
        "--tolerance",
        "a b=1",
        "--tolerance",
        "c=5%",
        "--max-delay",
        "60",
        "--polyline",
    ]


def test_the_suggestion_is_quoted_and_overwrites_no_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("$(a) b.toml").touch()
    words = shlex.split(suggested(next_step.write_config("$(a) b.csv", ["--state", "x;y"])))
    assert words == ["hushlink", "tune", "$(a) b.csv", "--state", "x;y", "--out", "$(a) b-2.toml"]


@pytest.mark.slow
@pytest.mark.parametrize("link", ["udp", "lorawan"])
def test_the_suggestions_lead_from_a_log_to_a_recording_within_the_tolerance(tmp_path, link):
    def follow(output):
        path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        ports = "hushlink center --bind 'tcp://127.0.0.1:*' --publish 'tcp://127.0.0.1:*'"
        script = suggested(output).replace("hushlink center", ports)
        options = {"cwd": tmp_path, "env": os.environ | path, "capture_output": True, "text": True}
        done = subprocess.run(["sh", "-ec", script], **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    level = wandering(120)
    log = written(tmp_path / "well.csv", level=level)
    measured = run("measure", log, "--tolerance 0.5 --link", link, cwd=tmp_path).stdout
    assert measured.startswith("Cost") and "with a tolerance of 0.5" in measured
    follow(follow(measured))
    assert Config.load(tmp_path / "well.toml").sensor.link == link
    rows = csv.DictReader(run("export", tmp_path / "tracks.db").stdout.splitlines())
    assert [float(row["level"]) for row in rows] == pytest.approx(level.ravel(), abs=0.505)
