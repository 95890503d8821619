"""A signal ends a command even where Python would discard or wrap its exception."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import signal, threading
from hushlink.runtime.interruption import exit_on_signals

class Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def wrapper():
    try:
        signal.raise_signal(signal.SIGTERM)
    except BaseException as error:
        raise ImportError from error

with exit_on_signals():
    try:
        {}
        threading.Event().wait(20)
    finally:
        print("cleaned up")
"""


def run(line):
    command = [sys.executable, "-c", PROGRAM.format(line)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("line", ["Finaliser()", "wrapper()"])
def test_the_exit_is_quiet_and_cleans_up(line):
    done = run(line)
    assert (done.returncode, done.stdout, done.stderr) == (128 + signal.SIGTERM, "cleaned up\n", "")


def test_an_error_without_a_signal_is_still_shown():
    done = run("1 / 0")
    assert done.returncode == 1 and "ZeroDivisionError" in done.stderr
