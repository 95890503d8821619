"""A user's mistake gives one message and exit status 2; a signal leaves nothing behind."""

import signal
import socket
import subprocess
import sys

import psutil
import pytest
from typer.main import get_command

from hushlink.__main__ import main
from hushlink.cli.app import app
from tests.commands import free_address, until

PROMPTLY = 20  # far below any wait for a peer; scripts/benchmark holds the time itself to 2 s
MODEL = "[model]\nA = [[1]]\nQ = [[1]]\nH = [[1]]\n"


@pytest.fixture
def mistake(monkeypatch, capsys, tmp_path):
    def mistake(line, config=""):
        (tmp_path / "c.toml").write_text(config)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        monkeypatch.setattr(sys, "argv", ["hushlink", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        output, error = capsys.readouterr()
        assert (ended.value.code, output, error.count("\n")) == (2, "", 1)
        return error

    return mistake


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("measure --beta 1.5", "--beta must be at least 2"),
        ("measure --alpha nan", "--alpha"),
        ("measure --alpha -1", "--alpha"),
        ("measure --tolerance 0", "--tolerance"),
        ("measure --alpha 1 --tolerance 1", "both give the size"),
        ("measure --steps 0", "--steps"),
        ("measure --max-silence -1", "--max-silence"),
        ("measure --predictor sod --estimator keyframe", "only SODP events carry"),
        ("measure absent.gpx", "absent.gpx"),
        ("measure --config absent.toml", "cannot read absent.toml"),
        ("measure --out no/such.csv", "there is no folder no"),
        ("sensor --connect 5555", "not an address"),
        ("sensor --name a\x1b[2J", r"\x1b[2J"),
        ("sensor --key absent.key", "cannot read absent.key"),
        ("sensor --column level", "no SOURCE"),
        ("export r.db --out r.xlsx", "cannot write .xlsx"),
        ("center --key c.key", "--sensor-keys"),
        ("export absent.db", "no such file"),
    ],
)
def test_a_bad_flag_is_named(mistake, line, named):
    assert named in mistake(line)


@pytest.mark.parametrize(
    ("config", "named"),
    [
        (MODEL + "R = 1", "c.toml: model.R must be a matrix"),
        (MODEL + "R = [[-0.2]]", "model.R is not positive definite (smallest eigenvalue -0.2)"),
        (MODEL + "R = [[nan]]", "model.R holds nan"),
        (MODEL + "R = [[1, 0], [0, 1]]", "model.R is 2 x 2"),
        (MODEL, "model.R is required"),
        ("[trigger]\nZ = [[1]]", "trigger.Z is 1 x 1"),
        ("[trigger]\nZ = [[1, 2], [2, 1]]", "trigger.Z is not positive definite"),
        ("[trigger]\nalfa = 1", "trigger.alfa is not a known key"),
        ("[trigger\n", "line 1"),
        ("version = 2", "upgrade"),
    ],
)
def test_a_bad_config_is_named_with_its_field(mistake, config, named):
    assert named in mistake("measure --config c.toml", config)


def test_a_port_in_use_is_named(mistake):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert f"{address}: the port is in use" in mistake(f"center --bind {address}")


def test_a_package_that_the_image_leaves_out_is_named(mistake, monkeypatch):
    monkeypatch.delitem(sys.modules, "hushlink.reproduction.figures", raising=False)
    monkeypatch.delattr("hushlink.reproduction.figures", raising=False)
    for name in ["matplotlib", *(name for name in sys.modules if name.startswith("matplotlib."))]:
        monkeypatch.setitem(sys.modules, name, None)
    assert "needs the package matplotlib" in mistake("reproduce --redraw")


def test_every_commands_help_has_an_example_of_it():
    for name, command in get_command(app).commands.items():
        assert f"hushlink {name}" in command.help.partition("Example")[2]


def test_a_sensor_imports_neither_scipy_nor_matplotlib():
    arguments = ["sensor", "--steps", "1", "--give-up", "0", "--connect", free_address()]
    command = [sys.executable, "-X", "importtime", "-m", "hushlink", *arguments]
    imported = subprocess.run(command, capture_output=True, text=True).stderr
    assert "sensor_node.delivery.zeromq" in imported
    assert "scipy" not in imported and "matplotlib" not in imported


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_signal_ends_measure_and_all_its_children(start, number):
    measure = start("measure --steps 200000 --estimator sampling")
    until(lambda: len(psutil.Process(measure.pid).children()) == 4)
    children = psutil.Process(measure.pid).children()
    if number != signal.SIGKILL:
        until(lambda: any(child.net_connections() for child in children))
    measure.send_signal(number)
    assert measure.wait(PROMPTLY) != 0

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(ended, children)), 30 if number == signal.SIGKILL else 0)
    assert "Traceback" not in measure.log


def test_a_signal_ends_a_center_and_sensors_with_unsent_messages_and_no_peer(start):
    address = free_address()
    commands = ["sensor", "sensor --speed 0", "sensor --speed 0 --steps 50", "sensor -"]
    sensors = [start(command, "--connect", address) for command in commands]
    print("value\n1.5", file=sensors[-1].stdin, flush=True)
    center = start("center --bind :0")
    center.addresses()
    for sensor, number in zip(sensors, [signal.SIGINT, signal.SIGTERM] * 2, strict=True):
        sensor.says("no center answers")
        sensor.send_signal(number)
    for sensor in sensors:
        assert sensor.wait(PROMPTLY) == 1
        assert "undelivered" in sensor.log and "Traceback" not in sensor.log
    center.terminate()
    assert center.wait(PROMPTLY) == 0
