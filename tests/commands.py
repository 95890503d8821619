"""Runs the real command in real processes, and waits for conditions instead of for time."""

import json
import re
import socket
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "hushlink"]


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def words(arguments):
    """Strings are split at spaces; paths and numbers are kept whole."""
    return [w for a in arguments for w in (a.split() if isinstance(a, str) else [str(a)])]


def run(*arguments, **options):
    return subprocess.run(COMMAND + words(arguments), capture_output=True, text=True, **options)


def run_json(*arguments):
    done = run(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class Running(subprocess.Popen):
    """A command whose standard error goes to a file, which can be read while it runs."""

    def __init__(self, log_file, arguments, **options):
        self._log_file = log_file
        with log_file.open("w") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            super().__init__(COMMAND + words(arguments), text=True, **pipes, **options)

    @property
    def log(self):
        return self._log_file.read_text()

    def says(self, pattern):
        def found():
            ended = self.poll() is not None
            match = re.search(pattern, self.log)
            assert match or not ended, self.log
            return match

        return until(found)

    def addresses(self):
        """Where a center listens, and where it publishes."""
        return self.says(r"listening on (\S+), publishing on (\S+)\n").groups()

    def result(self):
        output = self.communicate(timeout=100)[0]
        assert self.returncode == 0, self.log
        return json.loads(output)
