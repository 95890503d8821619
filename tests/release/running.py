"""Runs a version, which is the release or today's checkout, in a process of its own."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.commands import words

# Whichever test comes first also waits for the install.
MARKS = [pytest.mark.slow, pytest.mark.timeout(300)]


def python(version, *arguments, **options):
    """The standard output of a run that must succeed."""
    command = [sys.executable, *words(arguments)]
    options = {"env": version.environment, "timeout": 200} | options
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def hushlink(version, *arguments, **options):
    return python(version, "-m hushlink", *arguments, **options)


def side_by_side(job, *subjects):
    with ThreadPoolExecutor() as pool:
        return list(pool.map(job, subjects))
