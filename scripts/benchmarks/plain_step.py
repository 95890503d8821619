"""A plain one-column sensor pays nothing for features that it does not use."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from scripts import released
from scripts.benchmarks.timing import Row

# For each line of input, it prints the events and the processor seconds of 1,000 steps.
_WORKER = """
import sys, time, numpy as np, hushlink
from hushlink.sending.plan import terms_for
from sensor_node.node import transmitter_for
config = hushlink.Config.load(trigger={"tolerance": 1})
terms = terms_for(config, ("level",), 1.0, 0.0, None, np.zeros(1))
readings = list(np.random.default_rng(0).normal(0, 0.3, (1000, 1)).cumsum(axis=0))
for _ in sys.stdin:
    sensor, begun = transmitter_for(terms, config.sensor), time.process_time()
    for reading in readings:
        sensor.push(reading)
    print(sensor.events, time.process_time() - begun, flush=True)
"""


def _round(worker: "subprocess.Popen[str]") -> tuple[int, float]:
    assert worker.stdin is not None and worker.stdout is not None
    print(file=worker.stdin, flush=True)
    events, seconds = worker.stdout.readline().split()
    return int(events), float(seconds)


def rows(quick: bool) -> Iterator[Row]:
    """The two versions take turns, and each counts its quickest round."""
    if not released.in_history(released.SECOND_COMMIT):
        print("plain_step needs a full git clone, and is left out", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        command, pipe = [sys.executable, "-c", _WORKER], subprocess.PIPE
        workers = [
            stack.enter_context(
                subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=one.environment)
            )
            for one in (released.TODAY, released.unpack(Path(folder), released.SECOND_COMMIT))
        ]
        rounds = [[_round(worker) for worker in workers] for _ in range(40 if quick else 200)]
    (events, today), (before, release) = map(min, zip(*rounds, strict=True))
    detail = f"{today * 1e3:.2f} µs, against {release * 1e3:.2f} µs; {events} and {before} events"
    yield Row(
        "a plain sensor's step, against the last release", today / release, 1.05, detail, True
    )
