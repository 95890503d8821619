"""What the rivals send when they may hold their events too.

The deadband and dead reckoning run in the real transmitter: the same rule for a packet, the same
short events, and whichever of tuning's grids suits them best on this very log.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from hushlink.sending.plan import Plan
from hushlink.sending.signal_models import Motion, signal_model
from hushlink.tuning.batches import batched
from hushlink.tuning.blocks import whole
from hushlink.tuning.candidates import DEAD_RECKONING, DEADBAND
from hushlink.tuning.choice import Cost, total
from hushlink.tuning.grids import Grid, grids
from hushlink.tuning.noise import at_likeliest_scale
from hushlink.tuning.replay import sent
from hushlink.tuning.rivals import reckoned
from protocol.contract import Contract
from protocol.encoding.messages import Numbered
from protocol.values import Array
from sensor_node.sources import Series
from sensor_node.transmitter import Transmitter


class _Reckoner(Transmitter):
    """Exact dead reckoning. After a gap, a Kalman filter's velocity is not quite the same."""

    def __init__(self, plan: Plan) -> None:
        contract = plan.terms.contract
        super().__init__(contract, np.random.default_rng(0), plan.terms.max_dropout)
        level, velocity = reckoned(plan.steps, plan.readings)
        states = np.stack([level, velocity / contract.period], axis=-1).reshape(len(level), -1)
        self._a_step_before = iter(states @ np.linalg.inv(contract.model.A).T)

    def push(self, reading: Array) -> list[Numbered]:
        # It then predicts this reading exactly, so the filter leaves its velocity alone.
        self.estimate = next(self._a_step_before)
        return super().push(reading)


def with_holding(plans: Sequence[Plan], ours: Cost | None = None) -> dict[str, dict[str, int]]:
    """Our cost beside the rivals', over these sensors and without set-up, as `--json` has it.

    `ours` is a held-out cost, in place of that of the plans' own models.
    """
    ours = ours or total(map(_cost, plans))
    deadband, dead_reckoning = zip(*map(_held, plans), strict=True)
    our_pace = sum(plan.length for plan in plans) / max(ours.messages, 1)
    costs = {
        "hushlink": ours,
        "deadband": total(deadband),
        "dead_reckoning": total(dead_reckoning),
        "batches": total(batched(plan, _interval(plan, our_pace)) for plan in plans),
    }
    return {
        name: {"packets": cost.messages, "wire_bytes": cost.wire_bytes}
        for name, cost in costs.items()
    }


def _held(plan: Plan) -> list[Cost]:
    """Of the deadband and of dead reckoning, each on its cheapest grid."""
    ours, terms = plan.terms.contract, plan.terms
    assert ours.trigger is not None
    names, rows = ours.model.reading_names, (plan.steps, plan.readings, plan.length)
    pieces = whole([Series(None, names, terms.frame, terms.start, ours.period, *rows)])
    limits = [[motion] * len(names) for motion in (DEADBAND, DEAD_RECKONING)]
    # The scale of the noises sets the lengths of the codes.
    return [
        min(
            (_cost_under(plan, motions, grid) for grid in grids(ours.trigger)),
            key=attrgetter("wire_bytes"),
        )
        for motions in at_likeliest_scale(pieces, limits, ours.trigger.Z)
    ]


def _cost_under(plan: Plan, motions: list[Motion], grid: Grid) -> Cost:
    """With these motions in place of the plan's model."""
    ours = plan.terms.contract
    assert ours.holding is not None
    model = signal_model(motions, ours.model.reading_names, ours.period)
    unheld = Contract.drawn_up(model, ours.trigger, ours.predictor, ours.max_silence, ours.period)
    plan = replace(plan, terms=plan.terms._replace(contract=unheld.held(ours.holding, grid)))
    return _cost(plan, _Reckoner(plan) if model.n > model.m else None)


def _cost(plan: Plan, transmitter: Transmitter | None = None) -> Cost:
    found = sent(plan, transmitter)
    return Cost(found.messages, found.wire_bytes)


def _interval(plan: Plan, our_pace: float) -> float:
    """The steps in a batch. Where no delay is set, batches leave as often as our packets do."""
    contract, holding = plan.terms.contract, plan.terms.contract.holding
    assert holding is not None
    steps = our_pace if holding.max_delay is None else holding.max_delay + 1
    return max(min(steps, contract.longest_silence), holding.min_interval, 1)
