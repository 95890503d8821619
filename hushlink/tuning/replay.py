"""Runs a plan through the real transmitter and the center's real estimator, in this process."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators import choice_of, choose
from fusion_center.estimators.evidence import Status, Witness
from fusion_center.settings import CenterSettings
from fusion_center.tracks.cursor import Cursor
from fusion_center.tracks.estimates import Block, Layout
from fusion_center.tracks.feed import Feed
from hushlink.budget import HOUR
from hushlink.sending.plan import Plan
from protocol.encoding.codec import encode
from protocol.encoding.messages import Numbered
from protocol.kalman import prior
from protocol.values import Array
from sensor_node.node import transmitter_for
from sensor_node.transmitter import Transmitter


class Sent(NamedTuple):
    """Without the set-up. `messages` is events plus notices, or the packets that hold them."""

    events: int
    messages: int
    wire_bytes: int
    steps: int
    hours: float  # that those steps span


class Expected(NamedTuple):
    """What the center made of the readings in `rows` (k,) of a plan."""

    rows: NDArray[np.intp]
    silent: bool
    mean: Array
    cov: Array


def transmitted(plan: Plan, transmitter: Transmitter | None = None) -> Iterator[Numbered]:
    """Every message of the plan, ending with the last word."""
    transmitter = transmitter or transmitter_for(plan.terms, plan.settings)
    for step, reading in zip(plan.steps.tolist(), plan.readings, strict=True):
        if step > transmitter.step + 1:
            yield from transmitter.skip(step - transmitter.step - 1)
        yield from transmitter.push(reading)
    yield from transmitter.skip(plan.length - 1 - transmitter.step)
    yield from transmitter.finish()


def sent(plan: Plan, transmitter: Transmitter | None = None) -> Sent:
    transmitter = transmitter or transmitter_for(plan.terms, plan.settings)
    *messages, _ = transmitted(plan, transmitter)
    return Sent(
        transmitter.events,
        len(messages),
        sum(plan.settings.cost.message(len(encode(each))) for each in messages),
        plan.length,
        plan.length * plan.terms.contract.period / HOUR,
    )


def expected(plan: Plan, center: CenterSettings) -> Iterator[Expected]:
    """The center's confirmed estimates, on the steps that had a reading."""
    contract = plan.terms.contract
    model, feed = contract.model, Feed(Witness(contract))
    for message in transmitted(plan):
        feed.add(message)
    feed.unfold()
    kind, rng = choose(choice_of(center), [contract]), np.random.default_rng(center.seed)
    layout = Layout(plan.track, model.state_names, contract.period, plan.terms.frame)
    cursor = Cursor(layout, plan.terms.start, kind(model, prior(model), rng))
    while cursor.step < plan.steps[-1]:
        blocks: list[Block] = []
        cursor.advance([feed.spans], int(plan.steps[-1]), 100, blocks)
        for block in blocks:
            if block.status is not Status.UNKNOWN:
                rows = np.searchsorted(plan.steps, block.first) + np.arange(len(block.mean))
                yield Expected(rows, block.status is Status.SILENT, block.mean, block.cov)
