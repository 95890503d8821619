"""From a log to a deployment, through the real commands."""

import pytest
from typer.testing import CliRunner

from hushlink.cli.app import app
from hushlink.config import Config
from hushlink.tuning.report import report
from hushlink.tuning.summary import summary
from hushlink.tuning.tuner import tune
from protocol.errors import InputError
from tests.commands import run, run_json
from tests.hushlink.tuning.logs import wandering, written

CONFIG = """\
version = 1

[model]
A = [[1]]
Q = [[0.01]]
H = [[1]]
R = [[0.0025]]
readings = ["température"]

[trigger]
tolerance = 0.5
beta = inf

[source]
columns = ["température"]
period = 60
"""


@pytest.mark.slow
def test_a_file_and_a_pipe_send_under_the_config_what_measure_counted(tmp_path, start):
    level = wandering(600)
    level[100:103] = level[300:340] = float("nan")
    log, config = written(tmp_path / "log.csv", level=level), tmp_path / "sensor.toml"
    measured = run_json("measure", log, "--tolerance 1")
    tuned = run_json("tune", log, "--tolerance 1 --out", config)
    for key in ("deadband_messages", "dead_reckoning_messages"):
        assert measured[key] - tuned[key] == measured["triggered"]["messages"] - tuned["messages"]
    address, _ = start("center --bind tcp://127.0.0.1:* --publish tcp://127.0.0.1:*").addresses()
    for name, source in (("file", log), ("pipe", "-")):
        flags = f"--speed 0 --connect {address} --name {name} --json --config"
        done = run("sensor", source, flags, config, input=log.read_text())
        assert f'"events": {measured["events"]},' in done.stdout, done.stderr
        assert measured["events"] == tuned["events"]


@pytest.mark.slow
def test_a_limit_on_the_logs_steps_stays_out_of_the_config(tmp_path):
    log, config = written(tmp_path / "log.csv", level=wandering(200)), tmp_path / "sensor.toml"
    done = run("tune", log, "--steps 50 --json --out", config)
    assert '"steps": 50' in done.stdout and "no --tolerance is given: using 5%" in done.stderr
    assert Config.load(config).sensor.steps is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rate 0.1 --tolerance 1", "--rate and --tolerance both"),
        ("--bytes-per-hour 1 --bytes-per-day 1", "--bytes-per-hour and --bytes-per-day both"),
        ("--predictor sod", "only under SODP"),
        ("--rate 0.1 --out nowhere/sensor.toml", "there is no folder nowhere"),
    ],
)
def test_a_mistake_in_the_flags_is_named(flags, message, monkeypatch):
    monkeypatch.setattr("hushlink.cli.app.log_to_stderr", lambda: None)
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, ["tune", *flags.split()], catch_exceptions=False)


def test_a_columns_name_is_not_taken_for_markup(tmp_path):
    from rich.console import Console

    tuning = tune(written(tmp_path / "log.csv", **{"[/bold]": [1, 2, 4]}), tolerance={"[/bold]": 1})
    for text in (summary(tuning), report(tuning.facts)):
        with (console := Console()).capture() as screen:
            console.print(text)
        assert "[/bold]" in screen.get()


@pytest.mark.parametrize(
    "saved",
    [
        CONFIG.encode("utf-8-sig"),
        CONFIG.encode("utf-16"),
        CONFIG.replace("\n", "\r\n").encode(),
        CONFIG.replace("\n", "  \r").encode(),
        CONFIG.replace("inf", '"Inf"').replace("= 0.5", "= [5e-1]").encode(),
        CONFIG.replace('columns = ["température"]', "columns = 'température'").encode(),
    ],
)
def test_a_config_saved_another_way_is_the_same_config(tmp_path, saved):
    (tmp_path / "plain.toml").write_bytes(CONFIG.encode())
    (tmp_path / "other.toml").write_bytes(saved)
    assert Config.load(tmp_path / "other.toml") == Config.load(tmp_path / "plain.toml")


def test_a_config_in_a_legacy_code_page_is_refused_with_its_line(tmp_path):
    (tmp_path / "old.toml").write_bytes(CONFIG.encode("cp1252"))
    with pytest.raises(InputError, match="line 8: not UTF-8"):
        Config.load(tmp_path / "old.toml")
