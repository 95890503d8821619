"""A setting is the same thing as a flag, as a key of the config, and as a keyword in Python."""

import ast
import re
from pathlib import Path
from typing import Annotated, Literal

import pytest
import typer
from typer.testing import CliRunner

from hushlink import Config, InputError, config
from hushlink.cli import flags
from hushlink.cli.app import app
from hushlink.config import TABLES
from protocol.flags import Flag, settings_of
from protocol.values import Frozen

ROOT = Path(__file__).parents[3]
COMMANDS = typer.main.get_command(app).commands


def flags_of(command):
    return {flag for p in COMMANDS[command].params for flag in p.opts + p.secondary_opts}


def given_to(line, *names):
    """What a command with the flags of these tables receives."""
    received, alone = [], typer.Typer()

    @alone.command()
    @flags.with_settings(*names)
    def command(given):
        received.append(given)

    done = CliRunner().invoke(alone, line.split(), catch_exceptions=False)
    return received[0] if received else done.output


@pytest.mark.parametrize("command", ["measure", "tune"])
def test_a_log_is_read_and_judged_with_the_same_flags_as_by_the_sensor(command):
    shared = {s.name for t in ("source", "columns", "trigger") for s in config.flags_of(t).values()}
    assert "--max-dropout" in shared and shared <= flags_of("sensor")
    assert shared - flags_of(command) == {"--baud"}


def test_every_setting_that_is_marked_as_a_flag_is_taken_by_some_command():
    taken = set().union(*map(flags_of, COMMANDS))
    assert {s.name for table in TABLES.values() for s in settings_of(table).values()} <= taken


@pytest.mark.parametrize(
    ("table", "line", "key", "text", "value"),
    [
        ("trigger", "--tolerance 1 --tolerance 2", "tolerance", "[1, 2]", [1, 2]),
        ("trigger", "--max-silence 0", "max_silence", "0", 0),
        ("source", "--column a", "columns", "'a'", "a"),
        ("source", "--id-column a", "id_column", "'a'", "a"),
        ("source", "--dates day-first", "dates", "'day-first'", "day-first"),
        ("sensor", "--wall-clock", "wall_clock", "true", True),
        ("center", "--grace 0.5", "grace", "0.5", 0.5),
        ("export", "--since 2024-05-01", "since", "2024-05-01", "2024-05-01"),
    ],
)
def test_a_flag_a_key_and_a_keyword_give_one_config(tmp_path, table, line, key, text, value):
    (file := tmp_path / "c.toml").write_text(f"[{table}]\n{key} = {text}")
    by_flag = given_to(line, "columns", table).load()
    assert by_flag.tables() != Config().tables()
    assert by_flag == Config.load(file) == Config().with_settings({key: value}, table)


def test_a_bad_value_gets_one_complaint_under_the_name_that_it_was_given_by(tmp_path):
    from hushlink.runtime.wording import command_line

    (file := tmp_path / "c.toml").write_text("sensor.give_up = -1")
    complaint = " must be greater than or equal to 0$"
    with command_line(), pytest.raises(InputError, match="^--give-up" + complaint):
        given_to("--give-up -1", "sensor").load()
    with pytest.raises(InputError, match=": sensor.give_up" + complaint):
        Config.load(file)
    with pytest.raises(InputError, match="^`give_up`" + complaint):
        Config.load(sensor={"give_up": -1})


def test_a_flag_that_is_not_given_leaves_the_file_alone(tmp_path):
    (file := tmp_path / "c.toml").write_text("source.missing = ['-']\nexport.smooth = true")
    kept = given_to(f"--config {file}", "source", "export").load()
    assert (kept.source.missing, kept.export.smooth) == (("-",), True)
    assert not given_to(f"--config {file} --no-smooth", "export").load().export.smooth


def test_one_marked_field_is_all_that_a_new_flag_needs(monkeypatch):
    class Lamp(Frozen):
        light_colour: Annotated[Literal["red", "green"], Flag("Its colour.")] = "red"
        blink: Annotated[tuple[float, ...], Flag("A pause.", "SECONDS")] = ()

    monkeypatch.setitem(TABLES, "lamp", Lamp)
    given = given_to("--light-colour green --blink 1 --blink 2.5", "lamp")
    assert given.values == {"light_colour": "green", "blink": [1, 2.5]}
    page = given_to("--help", "lamp")
    assert "Its colour. Default: red." in page and "A pause. May repeat." in page


def test_every_flag_that_a_message_names_exists():
    known = set().union(*map(flags_of, COMMANDS)) | {"--version", "--help", "--no-"}
    unknown = [
        (file.name, flag)
        for package in ("hushlink", "protocol", "sensor_node", "fusion_center")
        for file in (ROOT / package).rglob("*.py")
        if " --" in (text := file.read_text()) and "firmware" not in file.parts
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for flag in re.findall(r"(?<= )--[a-z][a-z-]*", node.value)
        if flag not in known
    ]
    assert unknown == []
