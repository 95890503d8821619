"""Sends plans as one-way packets over UDP, through a relay that loses some by a seed."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from hushlink.runtime.lossy_relay import HOST, Losses, LossyRelay
from hushlink.sending.plan import Plan
from protocol.errors import LinkError
from protocol.transport.lines import Parcel
from sensor_node.delivery.base import Summary
from sensor_node.delivery.udp import UdpOutlet
from sensor_node.node import Node

WINDOW = 32  # datagrams that may wait for the center, far fewer than a socket holds
TIMEOUT = 60.0  # seconds that a datagram may take on loopback


class Transmission(NamedTuple):
    """A packet whose last entry is on `step`. It had left by the reading of step `left`."""

    left: int
    step: int
    payload: bytes
    lost: bool = False


class Channel(NamedTuple):
    """The center listens on `port`, and adds a byte to the file `receipts` for each datagram.

    UDP would not tell the sensor to wait, and then the machine's load would add to the losses.
    """

    port: int
    receipts: Path


class _Tap:
    """An outlet that notes each packet's fate, and keeps no more than `WINDOW` under way."""

    def __init__(self, plan: Plan, relay: LossyRelay, receipts: Path) -> None:
        self.cost = plan.settings.cost
        self.step = 0  # of the reading that is being pushed
        self.transmissions: list[Transmission] = []
        self._terms, self._relay, self._receipts = plan.terms, relay, receipts
        self._udp = UdpOutlet(f"udp://{HOST}:{relay.port}", plan.name, None, None)

    def send(self, parcel: Parcel) -> bool:
        assert parcel.time is not None
        relay = self._relay
        seen, lost = relay.seen, relay.lost
        _wait_until(lambda: self._under_way() < WINDOW)
        if not self._udp.send(parcel):
            raise LinkError("the system would not send a datagram to loopback")
        _wait_until(lambda: relay.seen > seen)
        step = round((parcel.time - self._terms.start) / self._terms.contract.period)
        self.transmissions.append(Transmission(self.step, step, parcel.packet, relay.lost > lost))
        return True

    def close(self) -> None:
        self._udp.close()
        _wait_until(lambda: self._under_way() <= 0)

    def _under_way(self) -> int:
        return self._relay.seen - self._relay.lost - self._receipts.stat().st_size


def send_lossily(plans: list[Plan], channel: Channel) -> list[tuple[Summary, list[Transmission]]]:
    """One sensor after another."""
    settings, sent = plans[0].settings, []
    losses = Losses(settings.loss, settings.burst, settings.seed)
    with closing(LossyRelay(channel.port, losses)) as relay:
        for plan in plans:
            tap = _Tap(plan, relay, channel.receipts)
            node = Node(plan.terms, plan.settings.replace(speed=0.0), tap)
            for step, reading in plan.pushes():
                tap.step = step
                node.push(step, reading)
            tap.step = plan.length - 1
            node.end(plan.length)
            sent.append((node.close(), tap.transmissions))
    return sent


def _wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        if time.monotonic() > deadline:
            raise LinkError("a datagram went astray on loopback, so the losses are not the seed's")
        time.sleep(1e-4)
