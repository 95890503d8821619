"""Runs a plan through the real transmitter and the center's real estimator, in this process.

It also prices what the transmitter sends, in the terms of the plan's link.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators import choice_of, choose
from fusion_center.estimators.evidence import Status, Witness
from fusion_center.settings import CenterSettings
from fusion_center.tracks.cursor import Cursor
from fusion_center.tracks.estimates import Block, Layout
from fusion_center.tracks.feed import Feed
from hushlink.sending.plan import Plan, pushes
from protocol.encoding.codec import encode
from protocol.encoding.messages import Notice, Numbered, Packet, Reason
from protocol.kalman import prior
from protocol.times import HOUR
from protocol.transport.lorawan import airtime, busiest_day
from protocol.values import Array
from sensor_node.node import transmitter_for
from sensor_node.settings import SensorSettings
from sensor_node.transmitter import Transmitter

_LONG_GAP = 64  # steps


class Cost(NamedTuple):
    """Without the set-up. `messages` is events plus notices, or the packets that hold them."""

    messages: int
    wire_bytes: int
    airtime: float = 0.0  # seconds, on LoRaWAN
    left_out: int = 0  # how often steps became unknown for want of room in a packet

    @property
    def price(self) -> float:
        """What the link charges for."""
        return self.airtime or self.wire_bytes

    def rank(self) -> tuple[int, float]:
        """No saving is worth a part of the history."""
        return self.left_out, self.price

    def clearly_below(self, other: "Cost", deviations: float = 2.0) -> bool:
        """Whether it saves more than chance could: so many times √N of the N messages."""
        chance = deviations / math.sqrt(max(other.messages, 1))
        return self.rank() < (other.left_out, other.price * (1 - chance))


def total(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(sum, zip(Cost(0, 0), *costs, strict=True)))


def of_message(payload: int, settings: SensorSettings) -> Cost:
    seconds = airtime(payload, settings.spreading_factor) if settings.link == "lorawan" else 0.0
    return Cost(1, settings.cost.message(payload), seconds)


class Sent(NamedTuple):
    """A `Cost`, and the run that it is of."""

    events: int
    steps: int
    hours: float  # that those steps span
    messages: int
    wire_bytes: int
    left_out: int
    airtime_per_day: float  # the mean, if the sensor goes on all day as in this run
    busiest_day_airtime: float | None = None  # None for a run of less than a day


class Expected(NamedTuple):
    """What the center made of the readings in `rows` (k,) of a plan."""

    rows: NDArray[np.intp]
    silent: bool
    mean: Array
    cov: Array


def transmitted(
    plan: Plan, transmitter: Transmitter | None = None, estimates: Array | None = None
) -> Iterator[Numbered]:
    """Every message of the plan, ending with the notice that the source has ended.

    `estimates` (k, n) overrule the sensor's filter: each is its state a step before a reading.
    """
    transmitter = transmitter or transmitter_for(plan.terms, plan.settings)
    walk = pushes(plan, transmitter.repeat) if estimates is None else plan.pushes()
    for row, (step, reading) in enumerate(walk):
        if step > transmitter.step + 1:
            yield from transmitter.skip(step - transmitter.step - 1)
        if estimates is not None:
            transmitter.estimate = estimates[row]
        yield from transmitter.push(reading)
    yield from transmitter.skip(plan.length - 1 - transmitter.step)
    yield from transmitter.finish()


def priced(
    plan: Plan, transmitter: Transmitter | None = None, estimates: Array | None = None
) -> Iterator[tuple[int, Cost]]:
    """The step and the cost of each message. The closing notice counts as set-up."""
    transmitter = transmitter or transmitter_for(plan.terms, plan.settings)
    left_out = 0
    for message in transmitted(plan, transmitter, estimates):
        if plan.terms.contract.one_way and isinstance(message, Packet):
            cost = of_message(len(message.bits), plan.settings)
            yield message.step, cost._replace(left_out=transmitter.left_out - left_out)
            left_out = transmitter.left_out
        elif not (isinstance(message, Notice) and message.reason is Reason.ENDED):
            yield message.step, of_message(len(encode(message)), plan.settings)


def sent(plan: Plan) -> Sent:
    transmitter = transmitter_for(plan.terms, plan.settings)
    period = plan.terms.contract.period
    costs = list(priced(plan, transmitter))
    cost, hours = total(cost for _, cost in costs), plan.length * period / HOUR
    busiest = busiest_day([(step * period, one.airtime) for step, one in costs], hours * HOUR)
    counts = cost.messages, cost.wire_bytes, cost.left_out
    return Sent(transmitter.events, plan.length, hours, *counts, cost.airtime * 24 / hours, busiest)


def expected(plan: Plan, center: CenterSettings) -> Iterator[Expected]:
    """The center's confirmed estimates, on the steps that had a reading, with no loss."""
    contract = plan.terms.contract.replace(one_way=None)
    plan = replace(plan, terms=plan.terms._replace(contract=contract))
    model, feed = contract.model, Feed(Witness(contract))
    for message in transmitted(plan):
        feed.add(message)
    feed.unfold()
    kind, rng = choose(choice_of(center), [contract]), np.random.default_rng(center.seed)
    layout = Layout.of(plan.track, model, contract.period, plan.terms.frame, contract.columns)
    cursor = Cursor(layout, plan.terms.start, kind(model, prior(model), rng))
    # The cursor leaps over a gap when it need not report its steps, so that long ones cost little.
    gaps = np.flatnonzero(np.diff(plan.steps) > _LONG_GAP) + 1
    for run in np.split(plan.steps, gaps):
        while cursor.step < run[0] - 1:
            cursor.advance([feed.spans], int(run[0]) - 1, 100, None)
        while cursor.step < run[-1]:
            blocks: list[Block] = []
            cursor.advance([feed.spans], int(run[-1]), 100, blocks)
            for block in blocks:
                if block.status is not Status.UNKNOWN:
                    rows = np.searchsorted(plan.steps, block.first) + np.arange(len(block.mean))
                    yield Expected(rows, block.status is Status.SILENT, block.mean, block.cov)
