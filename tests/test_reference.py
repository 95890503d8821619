"""docs/reference.md is what the code defines."""

import re

import pytest

from hushlink.cli.app import COMMANDS, _command
from hushlink.config import Config
from scripts import reference

PAGE = reference.PAGE.read_text(encoding="utf-8")


def test_the_page_is_current():
    if reference.page() != PAGE:
        pytest.fail("docs/reference.md is stale: run `.venv/bin/python scripts/reference.py`")


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_stands_under_its_command(name):
    section = PAGE.partition(f"### hushlink {name}\n")[2].partition("\n##")[0]
    flags = {flag for p in _command(name).params for flag in p.opts if flag.startswith("--")}
    assert section and flags <= set(re.findall(r"`(--[\w-]+)", section))


def test_no_description_outlives_its_key():
    assert [key for key, meaning in reference.MEANINGS.items() if meaning not in PAGE] == []


def test_the_opening_example_means_what_its_flags_do(tmp_path):
    (tmp_path / "a.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    flags = {"trigger": {"tolerance": 0.2}, "sensor": {"name": "greenhouse"}}
    assert Config.load(tmp_path / "a.toml") == Config.load(**flags)
