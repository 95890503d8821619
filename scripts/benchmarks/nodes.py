"""Whole processes: memory over a long run, start-up, and how soon a signal ends them."""

import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks.commands import free_port, listening, peak_memory, running, until
from scripts.benchmarks.timing import Row, agree, medians, timed


def _memory(steps: int) -> tuple[int, int]:
    """Of a sensor and of its recording center. The backlog is small, so that it is full."""
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        flags = ("--bind", f":{port}", "--publish", ":0", "--record", Path(folder, "r.db"))
        with running("center", *flags) as center:
            until(lambda: listening(port))
            flags = ("--connect", f":{port}", "--speed", 0, "--steps", steps, "--backlog", 2000)
            with running("sensor", *flags) as sensor:
                peak = peak_memory(sensor, lambda: sensor.poll() is not None)
                agree("delivery", sensor.returncode == 0)
            return peak, center.memory_info().rss


def _start_up() -> float:
    """From starting a sensor to its first connection."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        begun = time.perf_counter()
        with running("sensor", "--connect", f":{server.getsockname()[1]}"):
            server.accept()[0].close()
            return time.perf_counter() - begun


def _stops() -> dict[str, float]:
    """Each command's seconds from a signal to its end, with unsent messages and no peer."""
    nobody = f":{free_port()}"
    commands = {
        "sensor": ("sensor", "--connect", nobody, "--speed", 100),
        "center": ("center", "--bind", ":0"),
        "dashboard": ("dashboard", "--connect", nobody),
        "measure": ("measure", "--steps", 100_000, "--estimator", "sampling"),
        "study": ("study", "--estimator", "sampling"),
        "demo": ("demo",),
    }
    seconds = {}
    for i, (name, arguments) in enumerate(commands.items()):
        with running(*arguments) as process:
            time.sleep(2.5 if name in ("measure", "study", "demo") else 1.5)
            agree(f"whether {name} runs", process.poll() is None)
            begun = time.perf_counter()
            process.send_signal(signal.SIGINT if i % 2 else signal.SIGTERM)
            until(lambda process=process: process.poll() is not None)
            seconds[name] = time.perf_counter() - begun
    return seconds


def rows(quick: bool) -> Iterator[Row]:
    steps = 20_000 if quick else 50_000
    for node, short, long in zip(
        ("sensor", "center"), _memory(steps), _memory(10 * steps), strict=True
    ):
        detail = (
            f"{long / 1e6:.0f} MB after {10 * steps:,} steps; {short / 1e6:.0f} MB after {steps:,}"
        )
        yield Row(
            f"ten times the steps: memory of a {node}", long / short, 1.1, detail, at_most=True
        )
    imports = [sys.executable, "-c", "import msgpack, numpy, zmq; from pydantic import BaseModel"]
    ours, floor = medians(3 if quick else 5, _start_up, timed(lambda: subprocess.run(imports)))
    detail = f"{ours:.2f} s to connect; importing numpy, pyzmq, msgpack and pydantic {floor:.2f} s"
    yield Row("sensor start-up, times the imports", ours / floor, None, detail)
    name, slowest = max(_stops().items(), key=lambda item: item[1])
    yield Row(
        "seconds from a signal to the end", slowest, 2.0, f"the slowest is {name}", at_most=True
    )
