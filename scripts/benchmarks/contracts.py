"""What a center pays for a sensor whose model no other sensor has, beside one of many equals."""

import multiprocessing
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import psutil

from fusion_center.links.receiver import Receiver
from protocol.encoding.codec import encode
from scripts.benchmarks import workload
from scripts.benchmarks.timing import Row, agree

SENSORS = 200
STEPS = 200


def _cost(estimator: str, spread: float) -> tuple[float, float]:
    """Seconds and bytes for each sensor, whose Q is 1 + `spread` times the one before."""
    run = workload.plan(STEPS)
    contract, messages = run.terms.contract, workload.payloads(run)[:-1]
    models = [
        contract.model.replace(Q=contract.model.Q * (1 + spread) ** i) for i in range(SENSORS)
    ]
    hellos = [workload.hello(contract.replace(model=m), str(i)) for i, m in enumerate(models)]
    receiver, process, tracks = Receiver(estimator), psutil.Process(), set()
    memory, begun = process.memory_info().rss, time.process_time()
    for i, hello in enumerate(hellos):
        now = float(i)  # one at a time, as a center limits the rate of hellos
        for payload in (encode(hello), *messages):
            receiver.receive(hello.name.encode(), payload, now)
            while receiver.busy:
                tracks.add(receiver.advance(now, lambda track: True)[0])
    seconds, grown = time.process_time() - begun, process.memory_info().rss - memory
    agree("the number of tracks", len(tracks) == SENSORS)
    return seconds / SENSORS, grown / SENSORS


def rows(quick: bool) -> Iterator[Row]:
    spawn = multiprocessing.get_context("spawn")
    # A process for each, so that none finds the tables or the freed memory of another.
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for estimator in ("keyframe", "sebkf"):
            rounds = [
                [pool.submit(_cost, estimator, spread).result() for spread in (1e-6, 0.0)]
                for _ in range(1 if quick else 3)
            ]
            own, equal = (
                [statistics.median(figures) for figures in zip(*side, strict=True)]
                for side in zip(*rounds, strict=True)
            )
            detail = f"{own[0] * 1e3:.3g} ms and {own[1] / 1e3:.0f} kB for its first {STEPS} steps"
            detail += f"; among equals {equal[0] * 1e3:.3g} ms and {equal[1] / 1e3:.0f} kB"
            name = f"time for a sensor with a model of its own, {estimator}"
            yield Row(name, own[0] / equal[0], None, detail)
