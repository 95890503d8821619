"""Runs plans through real processes that talk ZeroMQ over TCP, and leaves none behind."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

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
    """One summary and one history for each plan; if the center recorded, one with hindsight too."""

    summaries: list[Summary]
    histories: list[History]
    smoothed: list[History] = field(default_factory=list)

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
            chosen = given.model_dump(include={"estimator", "reselections", "seed", "record"})
            center.tell(CenterSettings(bind=ANY_PORT, **chosen))
        for (center, sensor), (plans, _) in zip(pairs, jobs, strict=True):
            address = center.hear()
            sensor.tell([_aimed(plan, address) for plan in plans])
        summaries = []
        for center, sensor in pairs:
            summaries.append(sensor.hear())
            center.tell("finish")
        runs = []
        for (center, _), (plans, _), sent in zip(pairs, jobs, summaries, strict=True):
            confirmed, smoothed = center.hear()
            tracks = [plan.track for plan in plans]
            hindsight = [smoothed[track] for track in tracks if smoothed]
            runs.append(Run(sent, [confirmed[track] for track in tracks], hindsight))
        return runs


def _aimed(plan: Plan, address: str) -> Plan:
    """The plan as its sensor gets it: with this center's address, and without the truth."""
    changes = {"name": plan.name, "connect": address, "speed": 0.0, "key": None, "center_key": None}
    return replace(plan, settings=plan.settings.replace(**changes), truth=None)
