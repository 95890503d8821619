"""Real servers from Debian's packages, on loopback."""

import json
import os
import shutil
import signal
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

    def retain(self, topic, text):
        words = f"-h 127.0.0.1 -p {self.port} -r -t".split()
        subprocess.run([installed("mosquitto_pub"), *words, topic, "-m", text], check=True)

    def save(self):
        """Make it write its retained messages, where its settings give this folder for them."""
        file = self._config.with_name("mosquitto.db")
        file.unlink(missing_ok=True)
        self.process.send_signal(signal.SIGUSR1)
        until(file.exists)

    def comes_to(self, topic, text):
        until(lambda: self.retained(topic) == text)


class InfluxDB:
    def __init__(self, launch, folder):
        self.port, self._launch, self._config = free_port(), launch, folder / "influxdb.conf"
        self.url = f"http://127.0.0.1:{self.port}/write?db=sensors"
        self._config.write_text(
            "reporting-enabled = false\nreporting-disabled = true\n"  # Debian's key, and upstream's
            f'bind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n[monitor]\nstore-enabled = false\n'
            f'[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\n'
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\n'
        )

    def start(self):
        self.process = self._launch("influxd", "-config", self._config, stderr=subprocess.DEVNULL)
        await_server(self.port)

    def query(self, text):
        """The rows of its answer, from the database `sensors`."""
        words = f"-host 127.0.0.1 -port {self.port} -database sensors -format json -execute".split()
        answer = json.loads(subprocess.check_output([installed("influx"), *words, text]))
        return [
            dict(zip(series["columns"], values, strict=True))
            for series in answer["results"][0].get("series", [])
            for values in series["values"]
        ]
