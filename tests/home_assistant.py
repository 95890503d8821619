"""Installs Home Assistant's core from PyPI, once for each machine, and runs it."""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.commands import until

CORE = Path(__file__).parent / "hushlink" / "export" / "home_assistant_core.py"
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "hushlink")
# Each release needs a Python of its time: from the first version, to below the second.
RELEASES = {"2026.12.2": ((3, 14, 2), (3, 15)), "2025.4.4": ((3, 13), (3, 14))}
# Its MQTT integration would install these itself, in the versions of its own constraints file.
FOR_MQTT = ["paho-mqtt", "aiohasupervisor"]


def pythons():
    """HUSHLINK_HOME_ASSISTANT_PYTHON names one; or else those on the path, and pyenv's."""
    if given := os.environ.get("HUSHLINK_HOME_ASSISTANT_PYTHON"):
        return [given]
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    on_path = filter(None, map(shutil.which, ("python3.14", "python3.13")))
    return [*on_path, *sorted(pyenv.glob("versions/3.1[34]*/bin/python"), reverse=True)]


def installed_python():
    """The Python of an environment that has Home Assistant."""
    for python in pythons():
        said = subprocess.run([python, "--version"], capture_output=True, text=True).stdout
        version = tuple(map(int, re.findall(r"\d+", said)))
        for release, (lowest, above) in RELEASES.items():
            if lowest <= version < above:
                return install(python, release)
    pytest.skip("Home Assistant needs Python 3.13 or 3.14, and neither is installed")


def install(python, release):
    folder = CACHE / f"home-assistant-{release}"
    own, done = folder / "bin" / "python", folder / "installed"
    if not (done.exists() and own.exists()):
        uv = [sys.executable, "-m", "uv", "--quiet", "--no-config"]
        subprocess.run([*uv, "venv", "--clear", "--python", python, folder], check=True)
        pip = [*uv, "pip", "install", "--python", own]
        subprocess.run([*pip, f"homeassistant=={release}"], check=True)
        (constraints,) = folder.glob("lib/*/site-packages/homeassistant/package_constraints.txt")
        subprocess.run([*pip, "--constraints", constraints, *FOR_MQTT], check=True)
        done.touch()
    return own


class HomeAssistant(subprocess.Popen):
    def __init__(self, python, folder, broker_port):
        self._folder = folder
        folder.mkdir()
        (folder / "configuration.yaml").touch()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        super().__init__([python, "-I", CORE, folder, str(broker_port)], text=True, **pipes)

    def report(self):
        print(file=self.stdin, flush=True)
        return json.loads(self.stdout.readline())

    def entity(self, name):
        """Its `state` and its attributes."""
        return self.report()["entities"].get(name, {"state": None})

    def comes_to(self, name, state, seconds=60):
        try:
            return until(lambda: (e := self.entity(name))["state"] == state and e, seconds)
        except AssertionError:
            pytest.fail(f"{name} did not become {state!r}: {json.dumps(self.report(), indent=1)}")

    def history(self, name):
        """The states in its recorder's database, one for each row."""
        query = (
            "SELECT state FROM states JOIN states_meta USING (metadata_id) "
            "WHERE states_meta.entity_id = ? ORDER BY state_id"
        )
        with closing(sqlite3.connect(self._folder / "home-assistant_v2.db")) as db:
            return [state for (state,) in db.execute(query, (name,))]
