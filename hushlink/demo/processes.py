"""The demo's processes: a center, and a sensor behind a relay for each file of `configs`."""

import contextlib
import socket
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import IO, Self

from hushlink.demo.lossy_sensor import losses
from hushlink.demo.relay import HOST, Relay
from hushlink.runtime.lossy_relay import LossyRelay
from protocol.errors import LinkError

CONFIGS = Path(__file__).with_name("configs")
FIRST_TRACK = "boat"  # has one sensor, so one cut makes it unknown
# What follows `python -m`. Each of these ends when the demo does.
HUSHLINK = "hushlink.tethered"
OWN_PROGRAMS = {"gauge": ("hushlink.demo.tank", "--tethered")}


class Processes:
    """Starts only what the first track needs, so that a small machine shows it soon."""

    def __init__(self) -> None:
        self._relays: dict[str, dict[str, Relay | LossyRelay]] = {}  # by track, then by sensor
        self._processes: dict[str, tuple[subprocess.Popen[bytes], IO[bytes]]] = {}
        self._later: list[tuple[str, ...]] = []
        uplink, publish, truth = _free_ports(3)
        one_way = _free_udp_port()
        self.publishes_on = f"{HOST}:{publish}"
        self._opened = contextlib.ExitStack()
        with self._opened:
            truth_flag = f"--truth={HOST}:{truth}"
            self._start(
                "center",
                HUSHLINK,
                "center",
                f"--bind={HOST}:{uplink}",
                f"--publish={self.publishes_on}",
                f"--listen=udp://{HOST}:{one_way}",
                f"--contracts={CONFIGS}",
                truth_flag,
            )
            for config in sorted(CONFIGS.glob("*.toml")):
                sensor = tomllib.loads(config.read_text(encoding="utf-8"))["sensor"]
                link = sensor.get("link", "tcp")
                relay = Relay(uplink) if link == "tcp" else LossyRelay(one_way, losses())
                self._opened.callback(relay.close)
                self._relays.setdefault(sensor["track"], {})[sensor["name"]] = relay
                connect = f"--connect={link}://{HOST}:{relay.port}"
                program = OWN_PROGRAMS.get(sensor["name"], (HUSHLINK, "sensor"))
                command = (sensor["name"], *program, f"--config={config}", connect, truth_flag)
                if sensor["track"] == FIRST_TRACK:
                    self._start(*command)
                else:
                    self._later.append(command)
            self._opened = self._opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._opened.close()

    def start_the_rest(self) -> None:
        while self._later:
            self._start(*self._later.pop())

    def toggle(self, track: str) -> None:
        """Cut the track's next link. Once all are cut, restore them."""
        relays, name = self._relays.get(track, {}), self._next_to_cut(track)
        if name is not None:
            relays[name].cut = True
        else:
            for relay in relays.values():
                relay.cut = False

    def hint(self, track: str) -> str:
        """What `toggle` would do."""
        name = self._next_to_cut(track)
        return "restore the link" if name is None else f"cut the link of {name}"

    def check(self) -> None:
        for name, (process, errors) in self._processes.items():
            if process.poll() is not None:
                errors.seek(0)
                said = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise LinkError(f"the demo's {name} ended with status {process.returncode}: {said}")

    def _next_to_cut(self, track: str) -> str | None:
        return next((n for n, relay in self._relays.get(track, {}).items() if not relay.cut), None)

    def _start(self, name: str, *arguments: str) -> None:
        errors = self._opened.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        self._opened.enter_context(process)
        self._opened.callback(process.kill)
        self._processes[name] = process, errors


def _free_ports(count: int) -> list[int]:
    """Chosen beforehand, so that all processes can start at once."""
    with contextlib.ExitStack() as opened:
        servers = [opened.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


def _free_udp_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])
