"""Runs plans through real processes that talk ZeroMQ over TCP, and leaves none behind."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fusion_center.settings import CenterSettings
from hushlink.harness.history import History
from hushlink.runtime.children import child
from hushlink.sending.plan import Plan
from protocol.transport.costs import Traffic
from sensor_node.node import Summary

WORKER = "hushlink.harness.worker"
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
        pairs = [
            (stack.enter_context(child(WORKER)), stack.enter_context(child(WORKER))) for _ in jobs
        ]
        for (center, _), (_, given) in zip(pairs, jobs, strict=True):
            chosen = {key: getattr(given, key) for key in ("estimator", "reselections", "seed")}
            center.tell(CenterSettings(bind=ANY_PORT, **chosen))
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
