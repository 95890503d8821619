"""The README's commands do what it says, and the manual's links lead somewhere."""

import csv
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.commands import free_address

ROOT = Path(__file__).parents[1]
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
(_, SET_UP), (_, STEPS), (_, PRINTED), (_, FIRMWARE) = BLOCKS


def shell(script, folder):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["sh", "-ec", script], cwd=folder, process_group=0, **pipes) as process:
        try:
            assert process.wait(800) == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
        return process.stdout.read()


@pytest.mark.slow
def test_the_three_steps_run_and_print_what_the_readme_shows(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    bind, publish = free_address(), free_address()  # the default ports may be taken
    script = (
        STEPS.replace("hushlink center", f"hushlink center --bind {bind} --publish {publish}")
        .replace("hushlink sensor", f"hushlink sensor --connect {bind}")
        .replace("hushlink watch", f"hushlink watch --connect {publish}")
    )
    output = shell(script, tmp_path)
    assert " ".join(PRINTED.split()) in " ".join(output.split())
    assert len((tmp_path / "estimates.csv").read_text().splitlines()) == 1 + 1440
    assert re.search(r'"track": ?"greenhouse".*"status": ?"silent".*"temperature"', output)

    if shutil.which("cc") is None:
        pytest.skip("the last block needs a C compiler")
    shell(f". .venv/bin/activate\n{FIRMWARE}", tmp_path)
    sent, received = (
        [float(row["temperature"]) for row in csv.DictReader(path.read_text().splitlines())]
        for path in (ROOT / "examples" / "simulated_greenhouse.csv", tmp_path / "radio.csv")
    )
    assert received == pytest.approx(sent, abs=0.2 * 1.01)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_in_a_fresh_clone_the_first_command_installs_and_ends_with_the_savings(tmp_path):
    subprocess.run(["git", "clone", "-q", ROOT, tmp_path / "a clone"], check=True)
    assert re.search(
        r"Saved .* messages and .* bytes \([89]\d\.\d%\)",
        shell(SET_UP.splitlines()[0], tmp_path / "a clone"),
    )


def test_the_readme_leads_to_every_page():
    for page in ROOT.glob("docs/**/*.md"):
        assert f"({page.relative_to(ROOT)})" in (ROOT / "README.md").read_text()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_to_a_heading_finds_it():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text()):
            assert anchor in anchors(page.parent / file if file else page), f"{page.name}: {anchor}"


def test_every_link_in_the_manual_leads_to_a_file():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
