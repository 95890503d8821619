"""Runs plans through real processes that talk ZeroMQ over TCP, and leaves none behind."""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fusion_center.settings import CenterSettings
from hushlink.harness.history import History
from hushlink.plan import Plan
from protocol.errors import LinkError
from protocol.wire import Traffic
from sensor_node.node import Summary

ANY_PORT = "tcp://127.0.0.1:*"


@dataclass(frozen=True)
class Run:
    """One summary and one history for each plan."""

    summaries: list[Summary]
    histories: list[History]

    @property
    def traffic(self) -> Traffic:
        return sum((summary.traffic for summary in self.summaries), Traffic())


def run_side_by_side(jobs: Sequence[tuple[list[Plan], CenterSettings]]) -> list[Run]:
    """Give each job a center and a sensor process of its own."""
    with contextlib.ExitStack() as stack:
        pairs = [(stack.enter_context(_child()), stack.enter_context(_child())) for _ in jobs]
        for (center, _), (_, given) in zip(pairs, jobs, strict=True):
            center.tell(CenterSettings(bind=ANY_PORT, estimator=given.estimator, seed=given.seed))
        for (center, sensor), (plans, _) in zip(pairs, jobs, strict=True):
            address = center.hear()
            sensor.tell([_aimed(plan, address) for plan in plans])
        runs = []
        for (center, sensor), (plans, _) in zip(pairs, jobs, strict=True):
            summaries = sensor.hear()
            center.tell("finish")
            histories = center.hear()
            runs.append(Run(summaries, [histories[plan.track] for plan in plans]))
        return runs


def _aimed(plan: Plan, address: str) -> Plan:
    """The plan as its sensor gets it: with this center's address, and without the truth."""
    changes = {"name": plan.name, "connect": address, "speed": 0.0, "key": None, "center_key": None}
    return replace(plan, settings=plan.settings.replace(**changes), truth=None)


class _Child:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None and process.stdout is not None
        self._in, self._out = process.stdin, process.stdout

    def tell(self, message: object) -> None:
        with contextlib.suppress(BrokenPipeError):  # `hear` reports it
            pickle.dump(message, self._in)
            self._in.flush()

    def hear(self) -> Any:
        try:
            message = pickle.load(self._out)
        except (EOFError, pickle.UnpicklingError):
            raise LinkError("a process of the harness ended before its time") from None
        if isinstance(message, Exception):
            raise message
        return message


@contextlib.contextmanager
def _child() -> Iterator[_Child]:
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "hushlink.harness.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        start_new_session=True,  # Ctrl-C is the parent's to handle
    )
    try:
        yield _Child(process)
    finally:
        process.kill()
        with contextlib.suppress(BrokenPipeError), process:
            pass
