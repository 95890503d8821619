"""One center, 5,000 sensors, a recording, a dashboard and a subscriber to every estimate."""

import fcntl
import os
import pty
import sqlite3
import struct
import tempfile
import termios
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from fusion_center.network import topics
from fusion_center.network.subscription import Subscription
from scripts.benchmarks.commands import free_port, running, until
from scripts.benchmarks.crowd import Crowd, crowd
from scripts.benchmarks.timing import Row, agree, peak_memory

SENSORS = 5000
MEMORY_LIMIT = 1e9  # bytes
# Every sensor sends its first reading, so the first step brings ten times the usual load.
OPENING = 2.0  # seconds that are reported apart


@dataclass(frozen=True)
class Spell:
    """What was seen while the fleet ran."""

    latencies: np.ndarray  # seconds from an event's due time until its estimate was received
    expected: int  # events
    opening: float  # the largest latency among the events of the opening
    cpu: float  # the center's, in cores
    memory: int

    def percentile(self, share: float) -> float:
        """An event whose estimate did not come in time counts as infinitely late."""
        missing = np.full(max(0, self.expected - len(self.latencies)), np.inf)
        return float(np.percentile([*self.latencies, *missing], share, method="higher"))


class Fleet:
    def __init__(self, stack: ExitStack, steps: int, pace: float) -> None:
        self._stack, self._ports = stack, (free_port(), free_port())
        self.recording = Path(stack.enter_context(tempfile.TemporaryDirectory()), "fleet.db")
        self.center = self.start_center()
        self.dashboard = stack.enter_context(_dashboard(self._ports[1]))
        address = f"tcp://127.0.0.1:{self._ports[0]}"
        self.crowd: Crowd = stack.enter_context(crowd(address, SENSORS, steps, pace))
        until(lambda: sum(self.crowd.welcomed) == SENSORS)

    def start_center(self) -> psutil.Popen:
        flags = ("--bind", f":{self._ports[0]}", "--publish", f":{self._ports[1]}")
        return self._stack.enter_context(running("center", *flags, "--record", self.recording))

    def watch(self, steps: int) -> Spell:
        """Set the sensors off, and time the events of their first `steps` steps."""
        crowd, latencies, opening = self.crowd, [], [0.0]
        first = round(OPENING / crowd.pace)
        with closing(Subscription([f":{self._ports[1]}"])) as subscription:
            subscription.subscribe(topics.CONFIRMED)
            until(lambda: subscription.read(0.1) or subscription.links[0].connected)
            crowd.begun.value = time.monotonic() + 1
            self.center.cpu_percent()
            while time.monotonic() < crowd.due(0, steps) + 1:
                received, now = subscription.read(0.1), time.monotonic()
                for _, _, body in received:
                    if body["status"] == "measured" and body["first"] < steps:
                        late = now - crowd.due(int(body["track"]), body["first"])
                        (opening if body["first"] < first else latencies).append(late)
            cpu, memory = self.center.cpu_percent() / 100, peak_memory(self.center.pid)
        agree("whether the dashboard runs", self.dashboard.poll() is None)
        events = [sum(first <= m.step < steps for m in script[:-1]) for script in crowd.scripts]
        return Spell(
            np.array(latencies), sum(events) * SENSORS // len(events), max(opening), cpu, memory
        )


@contextmanager
def _dashboard(port: int) -> Iterator[psutil.Popen]:
    ours, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 40, 120, 0, 0))

    def drain() -> None:
        with suppress(OSError):
            while os.read(ours, 65536):
                pass

    threading.Thread(target=drain, daemon=True).start()
    screen = {"stdin": terminal, "stdout": terminal, "env": os.environ | {"TERM": "xterm-256color"}}
    with running("dashboard", "--connect", f":{port}", **screen) as process:
        os.close(terminal)
        yield process


def rows(quick: bool) -> Iterator[Row]:
    steps = 10 if quick else 25
    with ExitStack() as stack:
        fleet = Fleet(stack, steps + 10, pace=1.0)
        spell, crowd = fleet.watch(steps), fleet.crowd
        fleet.center.kill()
        until(lambda: sum(crowd.welcomed) == 0)
        begun = time.monotonic()
        fleet.center = fleet.start_center()
        until(lambda: sum(crowd.welcomed) == SENSORS)
        resumed = time.monotonic() - begun
        until(lambda: sum(crowd.delivered) == SENSORS)
        memory = max(spell.memory, peak_memory(fleet.center.pid))
        with closing(sqlite3.connect(fleet.recording)) as db:
            (stored,) = db.execute("SELECT count(*) FROM messages").fetchone()
    detail = f"median {spell.percentile(50) * 1e3:.1f} ms over {spell.expected:,} events"
    detail += f"; the center uses {spell.cpu:.0%} of a core"
    yield Row("fleet: 99th percentile, ms", spell.percentile(99) * 1e3, 100, detail, at_most=True)
    detail = f"all {SENSORS:,} send their first reading within a second"
    yield Row("fleet: slowest event of the opening, ms", spell.opening * 1e3, None, detail)
    limit = MEMORY_LIMIT / 1e6
    yield Row("fleet: center's peak memory, MB", memory / 1e6, limit, "resident", at_most=True)
    detail = f"of {crowd.messages:,}, across a SIGKILL of the center"
    yield Row("fleet: messages lost", abs(crowd.messages - stored), 0, detail, at_most=True)
    yield Row("fleet: seconds to resume", resumed, None, "from the restart until all are welcomed")
