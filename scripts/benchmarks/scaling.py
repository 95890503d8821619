"""Ten times the steps, the sensors or the file may take twelve times as long at most."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from fusion_center.links.receiver import Receiver
from hushlink.config import Config
from hushlink.tuning.planning import plan_log
from protocol.encoding.codec import encode
from scripts.benchmarks import workload
from scripts.benchmarks.timing import Row, in_turns, median_by_side
from sensor_node.sources import read_log

Work = Callable[[], Iterator[object]]  # yields wherever the other side may take a turn


def _steps(count: int) -> Work:
    run = workload.plan(count)
    greeting = encode(workload.hello(run.terms.contract))

    def send_and_receive() -> Iterator[object]:
        payloads = workload.payloads(run)
        yield None
        yield workload.receive("auto", greeting, payloads, True)

    return send_and_receive


def _sensors(count: int) -> Work:
    run = workload.plan(100)
    peers = [b"%d" % i for i in range(count)]
    hellos = [encode(workload.hello(run.terms.contract, peer.decode())) for peer in peers]
    rounds = [hellos, *([payload] * count for payload in workload.payloads(run))]

    def serve() -> Iterator[object]:
        receiver = Receiver()
        for now, payloads in enumerate(rounds):
            for peer, payload in zip(peers, payloads, strict=True):
                receiver.receive(peer, payload, now)
                while receiver.busy:
                    receiver.advance(now)
            receiver.tick(now)
            while receiver.unswept:
                receiver.tick(now)
            yield None

    return serve


def _file(count: int, folder: str) -> Work:
    path, walk = Path(folder, f"{count}.csv"), np.random.default_rng(0).normal(size=count).cumsum()
    lines = [f"{1_700_000_000 + 60 * i},{level:.2f}\n" for i, level in enumerate(walk)]
    path.write_text("time,level\n" + "".join(lines))
    config = Config.load(trigger={"tolerance": 4.0})

    def tune_and_send() -> Iterator[object]:
        yield workload.payloads(*plan_log(read_log(path), config))

    return tune_and_send


def rows(quick: bool) -> Iterator[Row]:
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        cases = {  # the work, its usual size, and how many small runs are timed as one
            "steps": (_steps, 2000, 10),
            "sensors": (_sensors, 100, 10),
            "file size": (lambda count: _file(count, folder), 500 if quick else 2000, 1),
        }
        for name, (work, usual, runs) in cases.items():
            repeats = 1 if name == "file size" else 3 if quick else 5
            once, tenfold = work(usual), work(10 * usual)
            rounds = [
                in_turns(chain(*(once() for _ in range(runs))), tenfold()) for _ in range(repeats)
            ]
            small, large = median_by_side(rounds)
            small /= runs
            detail = f"{large:.2f} s for {10 * usual:,}; {small:.3f} s for {usual:,}"
            yield Row(f"ten times the {name}: time", large / small, 12.0, detail, at_most=True)
