"""What the rivals send when they may hold their events too.

The deadband and dead reckoning run in the real transmitter: the same rule for a packet, the same
short events, and whichever of tuning's grids suits them best on this very log.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hushlink.sending.plan import Plan
from hushlink.sending.signal_models import Motion, signal_model, with_states
from hushlink.tuning.batches import batched
from hushlink.tuning.blocks import whole
from hushlink.tuning.candidates import baselines
from hushlink.tuning.choice import Grid, grids
from hushlink.tuning.noise import at_likeliest_scale
from hushlink.tuning.replay import Cost, priced, total
from hushlink.tuning.rivals import reckoned, rules_of
from protocol.contract import Contract
from protocol.model import Model
from protocol.values import Array
from sensor_node.node import transmitter_for
from sensor_node.sources import Series


def with_holding(plans: Sequence[Plan], ours: Cost | None = None) -> dict[str, dict[str, float]]:
    """Our cost beside the rivals', over these sensors and without set-up, as `--json` has it.

    `ours` is a cross-validated cost, in place of that of the plans' own models.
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
    return {name: cost_facts(cost, plans[0]) for name, cost in costs.items()}


def cost_facts(cost: Cost, plan: Plan) -> dict[str, float]:
    facts: dict[str, float] = {"packets": cost.messages, "wire_bytes": cost.wire_bytes}
    if plan.terms.contract.one_way is not None:
        facts["left_out"] = cost.left_out
    if plan.settings.link == "lorawan":
        facts["airtime"] = cost.airtime
    return facts


def _held(plan: Plan) -> list[Cost]:
    """Of the deadband and of dead reckoning, each on its cheapest grid."""
    ours, terms = plan.terms.contract, plan.terms
    assert ours.trigger is not None
    names, rows = ours.model.reading_names, (plan.steps, plan.readings, plan.length)
    pieces = whole([Series(None, names, terms.frame, terms.start, ours.period, *rows)])
    limits = [[motion] * len(names) for motion in baselines(pieces[0].series)]
    # The scale of the noises sets the lengths of the codes.
    return [
        min(_costs_on_grids(plan, motions), key=Cost.rank)
        for motions in at_likeliest_scale(pieces, limits, ours.trigger.Z)
    ]


def _costs_on_grids(plan: Plan, motions: list[Motion]) -> Iterator[Cost]:
    """With these motions in place of the plan's model."""
    ours = plan.terms.contract
    assert ours.trigger is not None
    model = signal_model(with_states(motions, ours.columns), ours.model.reading_names, ours.period)
    estimates = _reckoned(plan, model) if model.n > model.m else None
    for grid in grids(ours.trigger):
        terms = plan.terms._replace(contract=_like(ours, model, grid))
        yield _cost(replace(plan, terms=terms), estimates)


def _like(ours: Contract, model: Model, grid: Grid) -> Contract:
    assert ours.holding is not None
    unheld = Contract.drawn_up(model, ours.trigger, ours.predictor, ours.max_silence, ours.period)
    if ours.columns is not None:
        unheld = Contract.of_columns(model, ours.columns, ours.max_silence, ours.period)
    if ours.one_way is None:
        return unheld.held(ours.holding, grid)
    x0 = None if ours.one_way.base is None else ours.model.H @ ours.model.prior_mean @ model.H
    geographic = ours.globe is not None
    return unheld.sent_one_way(ours.holding, ours.one_way, grid, geographic=geographic, x0=x0)


def _reckoned(plan: Plan, model: Model) -> Array:
    """Dead reckoning's state a step before each reading, which it then predicts exactly.

    The filter so leaves its velocity alone. By itself it would find another after a gap.
    """
    level, velocity = reckoned(plan.steps, plan.readings, rules_of(plan).states)
    # Each rate follows its level among the states. A switch has none, and adds 0 to the next.
    rates = velocity / plan.terms.contract.period @ np.roll(model.H, 1, axis=1)
    return np.asarray((level @ model.H + rates) @ np.linalg.inv(model.A).T)


def _cost(plan: Plan, estimates: Array | None = None) -> Cost:
    transmitter = transmitter_for(plan.terms, plan.settings)
    if estimates is not None:
        transmitter.parking = None  # plain dead reckoning, as where events are not held
    return total(cost for _, cost in priced(plan, transmitter, estimates))


def _interval(plan: Plan, our_pace: float) -> float:
    """The steps in a batch. Where no delay is set, batches leave as often as our packets do."""
    contract, holding = plan.terms.contract, plan.terms.contract.holding
    assert holding is not None
    steps = our_pace if holding.max_delay is None else holding.max_delay + 1
    return max(min(steps, contract.longest_silence), holding.min_interval, 1)
