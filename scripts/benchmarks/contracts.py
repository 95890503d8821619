"""What a center pays for a sensor whose model no other sensor has, beside a FilterPy filter each.

hushlink builds tables for each model, which FilterPy need not do. In return it gets a tenth of the
messages. The target is that the tables have paid for themselves within a sensor's first hour.
"""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import msgpack
import numpy as np
import psutil
from filterpy.kalman import KalmanFilter

from fusion_center.center import collect_garbage_rarely
from fusion_center.links.receiver import Receiver
from protocol.contract import Contract
from protocol.encoding.codec import decode, encode
from protocol.model import Model
from protocol.values import Array
from scripts.benchmarks import workload
from scripts.benchmarks.fleet import MEMORY_LIMIT
from scripts.benchmarks.fleet import SENSORS as FLEET
from scripts.benchmarks.load import SETTLED
from scripts.benchmarks.timing import Row, agree

SENSORS = 200
HOUR = 3600  # steps, at one a second
OPENING = 200  # steps, in which the tables are most of the cost
# A whole fleet of such sensors may take half of a center's memory. The rest is for connections.
BYTES_EACH = MEMORY_LIMIT / 2 / FLEET

# Serves the sensors, which take turns as in a fleet. Yields the last one's newest estimate when the
# work is done, so that its memory is measured while it is still in use.
Serve = Callable[[], Iterator[Array]]


class Cost(NamedTuple):
    """For each sensor."""

    seconds: float
    memory: float


def _ours(estimator: str, hellos: list[bytes], messages: list[bytes]) -> Iterator[Array]:
    peers, receiver, steps = [b"%d" % i for i in range(SENSORS)], Receiver(estimator), 0
    for payloads in (hellos, *([payload] * SENSORS for payload in messages)):
        for peer, payload in zip(peers, payloads, strict=True):
            receiver.receive(peer, payload, 0.0)
            while receiver.busy:
                for block in receiver.advance(0.0)[1]:
                    steps += len(block.mean)
    agree("the number of steps", steps == SENSORS * (decode(messages[-1]).step + 1))
    yield block.mean[-1]


def _filterpy(models: list[Model], messages: list[bytes]) -> Iterator[Array]:
    """Every reading comes as a message. Once the gain has settled, it is kept, as ours is."""
    filters = [KalmanFilter(dim_x=model.n, dim_z=model.m) for model in models]
    for peer, model in zip(filters, models, strict=True):
        peer.x = np.zeros(model.n)
        peer.F, peer.Q, peer.H, peer.R = (M.copy() for M in (model.A, model.Q, model.H, model.R))
    for step, payload in enumerate(messages):
        for peer in filters:
            reading = msgpack.unpackb(payload)
            if step < SETTLED:
                peer.predict()
                peer.update(reading)
            else:
                peer.predict_steadystate()
                peer.update_steadystate(reading)
    yield np.ravel(filters[-1].x)


def _measured(serve: Serve) -> tuple[Cost, Array]:
    collect_garbage_rarely()
    process, serving = psutil.Process(), serve()
    memory, begun = process.memory_info().rss, time.process_time()
    estimate = next(serving)
    seconds, grown = time.process_time() - begun, process.memory_info().rss - memory
    return Cost(seconds / SENSORS, grown / SENSORS), estimate


def _in_a_new_process(serve: Serve) -> tuple[Cost, Array]:
    """Which finds neither the tables nor the freed memory of another."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, serve).result()


def _hellos(contract: Contract, models: list[Model]) -> list[bytes]:
    return [encode(workload.hello(contract.replace(model=m), str(i))) for i, m in enumerate(models)]


def _sides(steps: int, estimator: str = "keyframe") -> tuple[Serve, Serve, Serve]:
    """Ours with a model each, ours with equal models, and FilterPy, up to the last event."""
    run = workload.plan(steps)
    contract, messages = run.terms.contract, workload.payloads(run)[:-1]
    readings = [msgpack.packb(y.tolist()) for y in run.readings[: decode(messages[-1]).step + 1]]
    model = contract.model
    models = [model.replace(Q=model.Q * (1 + 1e-6) ** i) for i in range(SENSORS)]
    return (
        partial(_ours, estimator, _hellos(contract, models), messages),
        partial(_ours, estimator, _hellos(contract, [model] * SENSORS), messages),
        partial(_filterpy, models, readings),
    )


def _medians(repeats: int, *sides: Serve) -> list[Cost]:
    """The sides take turns, and must end on the same estimate, to the rounding of an event."""
    rounds = [[_in_a_new_process(side) for side in sides] for _ in range(repeats)]
    first, *others = (estimate for _, estimate in rounds[0])
    agree("the last estimate", all(np.allclose(first, e, rtol=0, atol=0.02) for e in others))
    by_side = zip(*([cost for cost, _ in each] for each in rounds), strict=True)
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in by_side]


def _faster(name: str, ours: Cost, theirs: Cost, baseline: str, target: float | None) -> Row:
    detail = f"{ours.seconds * 1e3:.3g} ms; {baseline} {theirs.seconds * 1e3:.3g} ms"
    return Row(f"own model: {name}", theirs.seconds / ours.seconds, target, detail)


def rows(quick: bool) -> Iterator[Row]:
    repeats = 1 if quick else 3
    own, _, filterpy = _sides(HOUR)
    ours, theirs = _medians(repeats, own, filterpy)
    yield _faster(f"{HOUR:,} steps, beside FilterPy", ours, theirs, "FilterPy", 1.0)
    detail = f"after {HOUR:,} steps; FilterPy {theirs.memory / 1e3:.0f} kB"
    yield Row("own model: kB a sensor", ours.memory / 1e3, BYTES_EACH / 1e3, detail, at_most=True)

    opening = f"first {OPENING} steps"
    ours, equal, theirs = _medians(repeats, *_sides(OPENING))
    yield _faster(f"{opening}, beside FilterPy", ours, theirs, "FilterPy", None)
    yield _faster(f"{opening}, beside equal models", ours, equal, "equal models", None)
    ours, equal = _medians(repeats, *_sides(OPENING, "sebkf")[:2])
    yield _faster(f"{opening}, SEBKF, beside equal models", ours, equal, "equal models", None)
