"""What a plain deadband and plain dead reckoning would send in our place.

They get the same trigger and the same link: its heartbeat, and its notice of a long dropout.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.sending.plan import Plan
from hushlink.sending.signal_models import Motion
from hushlink.tuning.counting import FoldedTimeline, Rules, count
from protocol.transport.costs import DEFAULT_COST
from protocol.values import Array

SET_UP_MESSAGES = DEFAULT_COST.set_up_messages
_STRAIGHT_ON = np.array(Motion(0.0, 1.0, 1.0)).reshape(-1, 1, 1)


class Rivals(NamedTuple):
    """Events and notices, without the messages of the set-up."""

    deadband: int
    dead_reckoning: int


def rules_of(plan: Plan) -> Rules:
    contract = plan.terms.contract
    assert contract.trigger is not None
    return Rules(contract.trigger, contract.max_silence, plan.terms.max_dropout, plan.settings.seed)


def rivals(plans: list[Plan]) -> Rivals:
    """The totals over these sensors."""
    totals = np.zeros(2, dtype=np.int64)
    for plan in plans:
        timeline = FoldedTimeline(plan.steps, plan.readings, plan.length, np.zeros_like(plan.steps))
        level, velocity = reckoned(plan.steps, plan.readings)
        levels = np.stack([_last_two(plan.steps, plan.readings)[0], level], axis=-1)
        velocities = np.stack([np.zeros_like(velocity), velocity], axis=-1)
        states = zip(levels, velocities, strict=True)
        totals += count(timeline, states, _STRAIGHT_ON, rules_of(plan), np.ones(2))[0, 0]
    return Rivals(*totals.tolist())


def reckoned(steps: NDArray[np.int64], readings: Array) -> tuple[Array, Array]:
    """The level and the velocity (k, m) that dead reckoning would send on each row."""
    level, velocity = _last_two(steps, readings)
    return level + velocity * _ages(steps, readings), velocity


def _latest(readings: Array) -> NDArray[np.int64]:
    """For each row and component, the last row so far that had it; -1 before the first."""
    rows = np.where(np.isnan(readings), -1, np.arange(len(readings))[:, None])
    return np.maximum.accumulate(rows, axis=0)


def _ages(steps: NDArray[np.int64], readings: Array) -> NDArray[np.int64]:
    return steps[:, None] - steps[_latest(readings)]


def _last_two(steps: NDArray[np.int64], readings: Array) -> tuple[Array, Array]:
    """Each component's last reading, and its change per step since the one before."""
    columns, latest = np.arange(readings.shape[1]), _latest(readings)
    before = np.where(latest > 0, latest[latest - 1, columns], -1)
    level = np.where(latest >= 0, readings[latest, columns], 0.0)
    apart = np.maximum(steps[latest] - steps[before], 1)
    return level, np.where(before >= 0, (level - readings[before, columns]) / apart, 0.0)
