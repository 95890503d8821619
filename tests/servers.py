"""Real servers from Debian's packages, on loopback."""

import os
import shutil
import socket
import subprocess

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


class Mosquitto:
    def __init__(self, launch, folder, *settings):
        self.port, self._launch = free_port(), launch
        self._config = folder / "mosquitto.conf"
        # Started by root, it would become a user who cannot read the test's files.
        lines = [f"listener {self.port} 127.0.0.1", "user root", *settings]
        self._config.write_text("\n".join(lines) + "\n")

    def start(self):
        self.process = self._launch("mosquitto", "-c", self._config, stderr=subprocess.DEVNULL)
        await_server(self.port)

    def retained(self, topic):
        words = f"-h 127.0.0.1 -p {self.port} -C 1 -W 1 --retained-only -t".split()
        command = [installed("mosquitto_sub"), *words, topic]
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()

    def comes_to(self, topic, text):
        until(lambda: self.retained(topic) == text)
