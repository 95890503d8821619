"""`--help` is for people who know no Python."""

import re

import pytest
import typer
from typer.testing import CliRunner

from hushlink.cli.app import app

COMMANDS = typer.main.get_command(app).commands


def page(name):
    return CliRunner().invoke(app, [name, "--help"]).output


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_explained_without_python_types(name):
    text = page(name)
    assert not re.search(r"<\w|list\[|\[x|\{|\[\[|\bFLOAT\b|\bINTEGER\b", text)
    for parameter in COMMANDS[name].params:
        assert parameter.help and not parameter.help.startswith("Default"), parameter.opts
        if parameter.param_type_name == "option" and not parameter.hidden:
            assert f"  {parameter.opts[0]}" in text


def test_a_sensors_flags_stand_in_groups():
    sections = dict(re.findall(r"^(\w+):\n((?:  .*\n)+)", page("sensor"), re.MULTILINE))
    assert "--column COLUMN" in sections["Source"]
    assert "--predictor sod|sodp" in sections["Trigger"]
    assert "--connect ADDRESS" in sections["Link"]
    assert "--center-key FILE" in sections["Keys"]
    left_over = re.findall(r"^  (--[\w-]+)", sections["Options"], re.MULTILINE)
    assert set(left_over) <= {"--config", "--seed"}
