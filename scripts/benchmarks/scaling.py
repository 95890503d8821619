"""Ten times the steps, the sensors or the file may take twelve times as long at most."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fusion_center.receiver import Receiver
from hushlink.config import Config
from hushlink.plan import plan_log
from protocol.codec import encode
from scripts.benchmarks import workload
from scripts.benchmarks.timing import Row, medians, timed
from sensor_node.sources import read_log


def _steps(count: int) -> Callable[[], object]:
    run = workload.plan(count)
    greeting = encode(workload.hello(run.terms.contract))
    return lambda: workload.receive("auto", greeting, workload.payloads(run), True)


def _sensors(count: int) -> Callable[[], object]:
    run = workload.plan(100)
    peers = [b"%d" % i for i in range(count)]
    hellos = [encode(workload.hello(run.terms.contract, peer.decode())) for peer in peers]
    rounds = [hellos, *([payload] * count for payload in workload.payloads(run))]

    def serve() -> None:
        receiver = Receiver()
        for now, payloads in enumerate(rounds):
            for peer, payload in zip(peers, payloads, strict=True):
                receiver.receive(peer, payload, now)
                while receiver.busy:
                    receiver.advance(now)
            receiver.tick(now)
            while receiver.unswept:
                receiver.tick(now)

    return serve


def _file(count: int, folder: str) -> Callable[[], object]:
    path, walk = Path(folder, f"{count}.csv"), np.random.default_rng(0).normal(size=count).cumsum()
    lines = [f"{1_700_000_000 + 60 * i},{level:.2f}\n" for i, level in enumerate(walk)]
    path.write_text("time,level\n" + "".join(lines))
    config = Config.load(trigger={"tolerance": 4.0})
    return lambda: workload.payloads(*plan_log(read_log(path), config))


def rows(quick: bool) -> Iterator[Row]:
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        cases = {  # the work, its usual size, and how many small runs are timed as one
            "steps": (_steps, 2000, 10),
            "sensors": (_sensors, 100, 10),
            "file size": (lambda count: _file(count, folder), 500 if quick else 10_000, 1),
        }
        for name, (work, usual, runs) in cases.items():
            repeats = 3 if quick or name == "file size" else 15
            sides = timed(work(usual), runs), timed(work(10 * usual))
            small, large = medians(repeats, *sides)
            detail = f"{large:.2f} s for {10 * usual:,}; {small:.3f} s for {usual:,}"
            yield Row(f"ten times the {name}: time", large / small, 12.0, detail, at_most=True)
