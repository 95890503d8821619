import itertools
import logging
import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import settings

from tests.commands import Running
from tests.servers import SEARCH_PATH, installed

# Before numpy loads: its threads only slow down tests that run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The time limit only ends a hang, so a slow test gets a longer one."""
    for item in items:
        if item.get_closest_marker("slow") and not item.get_closest_marker("timeout"):
            item.add_marker(pytest.mark.timeout(600))


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which the project may not carry."""
    beside = Path(__file__).parents[2] / "shared" / "data" / "recordings"
    folder = Path(os.environ.get("HUSHLINK_RECORDINGS", beside))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; HUSHLINK_RECORDINGS names their folder")
    return folder


@pytest.fixture
def start(tmp_path):
    """Starts `hushlink ARGUMENTS` in the background, and ends it with the test."""
    with ExitStack() as stack:
        numbers = itertools.count()

        def start(*arguments, **options):
            process = Running(tmp_path / f"{next(numbers)}.log", arguments, **options)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture(autouse=True)
def _logging_as_it_was(monkeypatch):
    """A command that is called in-process takes over these loggers."""
    loggers = [logging.getLogger(name) for name in ("hushlink", "sensor_node")]
    for logger in loggers:
        monkeypatch.setattr(logger, "handlers", [])
        monkeypatch.setattr(logger, "propagate", True)
    yield
    for logger in loggers:
        logger.setLevel(logging.NOTSET)


@pytest.fixture
def launch(tmp_path):
    """Starts a program of a Debian package, and ends it with the test."""
    # gpsd would announce its made-up fixes on the machine's own message bus.
    no_bus = f"unix:path={tmp_path / 'no-bus'}"
    env = os.environ | {"PATH": SEARCH_PATH, "DBUS_SYSTEM_BUS_ADDRESS": no_bus}
    with ExitStack() as stack:

        def launch(program, *arguments, **options):
            command = [installed(program), *map(str, arguments)]
            process = stack.enter_context(subprocess.Popen(command, text=True, env=env, **options))
            stack.callback(process.terminate)
            return process

        yield launch
