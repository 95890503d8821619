"""Starts the real command as a process, for the benchmarks that measure it from outside."""

import contextlib
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import psutil


@contextlib.contextmanager
def running(*arguments: object, module: str = "hushlink", **options: Any) -> Iterator[psutil.Popen]:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-m", module, *map(str, arguments)]
    process = psutil.Popen(command, **(quiet | options))
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def until(condition: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit("the benchmark waited in vain for a process")
        time.sleep(0.005)


def peak_memory(process: psutil.Popen, done: Callable[[], object]) -> int:
    """The most resident bytes seen until `done`."""
    sizes = [0]

    def sample() -> object:
        with contextlib.suppress(psutil.NoSuchProcess):
            sizes.append(process.memory_info().rss)
        return done()

    until(sample, 600)
    return max(sizes)
