"""Runs plans through real processes that talk over loopback, and leaves none behind."""

import contextlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import NamedTuple

from fusion_center.settings import CenterSettings
from hushlink.harness.history import Extent, History
from hushlink.harness.lossy import Channel, Transmission
from hushlink.runtime.children import Child, child
from hushlink.sending.plan import Plan
from protocol.transport.addresses import UdpAddress
from protocol.transport.costs import Traffic
from protocol.user_code import UserCode, user_code_in
from sensor_node.node import Summary

WORKER = "hushlink.harness.worker"
ANY_PORT = "tcp://127.0.0.1:*"
ANY_UDP_PORT = "udp://127.0.0.1:0"


class Listening(NamedTuple):
    """For a one-way link: each sensor's run, by its name, and the `receipts` of its `Channel`."""

    runs: dict[str, Extent]
    receipts: Path


class Serving(NamedTuple):
    """The job of a worker that runs a center."""

    settings: CenterSettings
    listening: Listening | None
    user_code: Sequence[UserCode] = ()


class Sending(NamedTuple):
    """The job of a worker that runs sensors."""

    plans: list[Plan]
    channel: Channel | None


@dataclass(frozen=True)
class Run:
    """One summary and one history for each plan; if the center recorded, one with hindsight too.

    `transmissions` are each plan's packets, where it holds its events or its link is one-way.
    """

    summaries: list[Summary]
    histories: list[History]
    smoothed: list[History] = field(default_factory=list)
    transmissions: list[list[Transmission]] = field(default_factory=list)

    @property
    def traffic(self) -> Traffic:
        return sum((summary.traffic for summary in self.summaries), Traffic())


def run_side_by_side(jobs: Sequence[tuple[list[Plan], CenterSettings]]) -> list[Run]:
    """Give each job a center and a sensor process of its own."""
    with contextlib.ExitStack() as stack:
        pairs = [_Pair(stack, *job) for job in jobs]
        for stage in (_Pair.listen, _Pair.send, _Pair.finish):
            for pair in pairs:
                stage(pair)
        return [pair.run() for pair in pairs]


class _Pair:
    """A center and its sensors. No stage waits for the work that it begins."""

    def __init__(
        self, stack: contextlib.ExitStack, plans: list[Plan], given: CenterSettings
    ) -> None:
        self._plans, self._given = plans, given
        self._extents = {plan.name: Extent(plan.terms, plan.length) for plan in plans}
        self._listening = None
        if plans[0].terms.contract.one_way is not None:
            receipts = stack.enter_context(NamedTemporaryFile(prefix="hushlink-"))  # noqa: SIM115
            self._listening = Listening(self._extents, Path(receipts.name))
        self._center: Child = stack.enter_context(child(WORKER))
        self._sensors: Child = stack.enter_context(child(WORKER))
        self._user_code = [code for plan in plans for code in user_code_in(plan.terms.contract)]
        if self._user_code:  # it may come from a module that only this process can find
            self._center.tell(sys.path)
            self._sensors.tell(sys.path)
        self._sent: list[tuple[Summary, list[Transmission]]] = []

    def listen(self) -> None:
        chosen = self._given.model_dump(include={"estimator", "reselections", "seed", "record"})
        listen = (ANY_UDP_PORT,) if self._listening else ()
        settings = CenterSettings(bind=ANY_PORT, listen=listen, **chosen)
        self._center.tell(Serving(settings, self._listening, self._user_code))

    def send(self) -> None:
        address, channel = self._center.hear(), None
        if self._listening is not None:
            channel = Channel(UdpAddress.named(address).port, self._listening.receipts)
        self._sensors.tell(Sending([_aimed(plan, address) for plan in self._plans], channel))

    def finish(self) -> None:
        self._sent = self._sensors.hear()
        self._center.tell("finish")

    def run(self) -> Run:
        confirmed, smoothed = self._center.hear()
        return Run(
            [summary for summary, _ in self._sent],
            self._in_order(confirmed),
            self._in_order(smoothed) if self._given.record else [],
            [packets for _, packets in self._sent] if self._listening else [],
        )

    def _in_order(self, histories: dict[str, History]) -> list[History]:
        if self._listening is None:
            return [histories[plan.track] for plan in self._plans]
        return [  # every packet of a sensor may have been lost
            histories.get(name) or History.blank(name, extent)
            for name, extent in self._extents.items()
        ]


def _aimed(plan: Plan, address: str) -> Plan:
    """The plan as its sensor gets it: with this center's address, and without the truth."""
    changes = {"name": plan.name, "connect": address, "speed": 0.0, "key": None, "center_key": None}
    return replace(plan, settings=plan.settings.replace(**changes), truth=None)
