"""The other tests here prove nothing unless each process runs the version that it is meant to."""

import re
import subprocess
from pathlib import Path

import pytest

from scripts.released import COMMIT, ROOT
from tests.commands import COMMAND
from tests.release.running import MARKS
from tests.release.survey import PACKAGES

pytestmark = MARKS


def test_what_is_installed_is_the_released_commit(release):
    def git(*arguments):
        return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).splitlines()

    listed = [line.split()[2:] for line in git("ls-tree", "-r", COMMIT, *PACKAGES)]
    digests, files = zip(*listed, strict=True)
    assert tuple(git("hash-object", *(release.packages / file for file in files))) == digests


@pytest.mark.parametrize(("name", "other"), [("release", "today"), ("today", "release")])
def test_a_command_and_its_workers_load_one_version_whatever_the_path_says(
    name, other, request, monkeypatch
):
    version, decoy = request.getfixturevalue(name), request.getfixturevalue(other).packages
    monkeypatch.setenv("PYTHONPATH", str(decoy))
    monkeypatch.chdir(decoy)
    verbose = version.environment | {"PYTHONVERBOSE": "1"}  # names each file that is loaded
    command = [*COMMAND, "measure", "--steps", "50"]
    log = subprocess.run(command, env=verbose, capture_output=True, text=True, check=True).stderr
    for package in PACKAGES:
        homes = re.findall(rf"(?:matches|code object from) (/[^#\n]*)/{package}/__init__\.py", log)
        assert set(map(Path, homes)) == {version.packages}
        assert len(homes) > 1  # the workers are heard too
