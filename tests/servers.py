"""Real servers from Debian's packages, on loopback."""

import os
import shutil
import socket

import pytest

from tests.commands import free_address, until

SEARCH_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])


def installed(program):
    return shutil.which(program, path=SEARCH_PATH) or pytest.skip(f"{program} is not installed")


def free_port():
    return int(free_address().rpartition(":")[2])


def await_server(port):
    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    until(listens)
