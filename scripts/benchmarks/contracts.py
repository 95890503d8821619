"""What a center pays for a sensor whose model no other sensor has, today and in the release."""

import json
import pickle
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from protocol.encoding.codec import decode, encode
from scripts.benchmarks import workload
from scripts.benchmarks.timing import Row, agree
from scripts.benchmarks.versions import release
from scripts.released import TODAY, Version

SENSORS = 200
STEPS = 200


class Cost(NamedTuple):
    seconds: float
    memory: float

    def __str__(self) -> str:
        return f"{self.seconds * 1e3:.3g} ms and {self.memory / 1e3:.0f} kB"


def _cost(version: Version, estimator: str, spread: float) -> Cost:
    """For each sensor, whose Q is 1 + `spread` times the one before.

    In a process of its own, which finds neither the tables nor the freed memory of another.
    """
    run = workload.plan(STEPS)
    contract, messages = run.terms.contract, workload.payloads(run)[:-1]
    models = [
        contract.model.replace(Q=contract.model.Q * (1 + spread) ** i) for i in range(SENSORS)
    ]
    hellos = [workload.hello(contract.replace(model=m), str(i)) for i, m in enumerate(models)]
    command = [sys.executable, Path(__file__).with_name("contract_cost.py"), estimator]
    traffic = pickle.dumps((list(map(encode, hellos)), messages))
    printed = subprocess.check_output(command, input=traffic, env=version.environment)
    seconds, memory, steps = json.loads(printed)
    agree("the number of steps", steps == decode(messages[-1]).step + 1)
    return Cost(seconds, memory)


def _median(costs: tuple[Cost, ...]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def rows(quick: bool) -> Iterator[Row]:
    rounds = [
        [_cost(version, "keyframe", 1e-6) for version in (TODAY, release())]
        for _ in range(1 if quick else 3)
    ]
    ours, theirs = map(_median, zip(*rounds, strict=True))
    detail = f"{ours}; the release {theirs}"
    name = "a sensor with a model of its own"
    yield Row(f"{name}: times less memory", theirs.memory / ours.memory, 5, detail)
    yield Row(f"{name}: times less time", theirs.seconds / ours.seconds, 5, detail)
    for estimator in ("keyframe", "sebkf"):
        own = ours if estimator == "keyframe" else _cost(TODAY, estimator, 1e-6)
        equal = _cost(TODAY, estimator, 0.0)
        detail = f"{own}; among equals {equal}"
        yield Row(
            f"{name}, {estimator}: time over equals'", own.seconds / equal.seconds, None, detail
        )
