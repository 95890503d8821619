"""What a plain deadband and plain dead reckoning would send in our place.

They get the same trigger and the same link: its heartbeat, and its notice of a long dropout.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.sending.plan import Plan
from hushlink.sending.signal_models import Motion
from hushlink.tuning.counting import Counts, FoldedTimeline, Rules, count
from protocol.transport.costs import DEFAULT_COST
from protocol.values import Array
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT

SET_UP_MESSAGES = DEFAULT_COST.set_up_messages
_MOSTLY = 0.9
_STRAIGHT_ON = np.array(Motion(0.0, 1.0, 1.0)).reshape(-1, 1, 1)


class Rivals(NamedTuple):
    """Events and notices, without the messages of the set-up."""

    deadband: int
    dead_reckoning: int


def rules_of(plan: Plan) -> Rules:
    contract = plan.terms.contract
    assert contract.trigger is not None
    columns = contract.columns.by_component if contract.columns else ()
    states = tuple(row for row, column in enumerate(columns) if column.rules.exact)
    limits = contract.max_silence, plan.terms.max_dropout
    return Rules(contract.trigger, *limits, plan.settings.seed, states)


def rivals(plans: list[Plan]) -> Rivals:
    """The totals over these sensors. With named columns, each column has a deadband of its own."""
    return Rivals(*np.sum([_counts(plan)[0] for plan in plans], axis=0).tolist())


def deadbands_apart(plans: list[Plan]) -> list[int]:
    """For each component, the messages of a deadband on it, if it were a sensor of its own."""
    counts: list[int] = np.sum([_counts(p, apart=True)[:, 0] for p in plans], axis=0).tolist()
    return counts


def _counts(plan: Plan, *, apart: bool = False) -> Counts:
    """The messages (1 or m, 2) of a deadband, and of dead reckoning."""
    rules = rules_of(plan)
    kept = _thinned(plan)
    steps, readings = plan.steps[kept], plan.readings[kept]
    timeline = FoldedTimeline(steps, readings, plan.length, np.zeros_like(steps))
    level, velocity = reckoned(steps, readings, rules.states)
    levels = np.stack([_last_two(steps, readings)[0], level], axis=-1)
    velocities = np.stack([np.zeros_like(velocity), velocity], axis=-1)
    states = zip(levels, velocities, strict=True)
    counts: Counts = count(timeline, states, _STRAIGHT_ON, rules, np.ones(2), apart=apart)[0]
    return counts


def _thinned(plan: Plan) -> NDArray[np.bool_]:
    """The rows to count on. Where nearly all repeat a reading, as with `--stands-for`, those are
    looked at only at the source's own pace. A baseline then sends as often, but a little later.
    """
    steps, readings, trigger = plan.steps, plan.readings, plan.terms.contract.trigger
    repeats = np.pad((np.diff(steps) == 1) & (readings[1:] == readings[:-1]).all(axis=1), (2, 1))
    inside = repeats[:-2] & repeats[1:-1] & repeats[2:]  # not a run's first two rows, nor its last
    if inside.mean() < _MOSTLY or trigger is None or not trigger.deterministic:
        return np.ones(len(steps), dtype=bool)
    pace = max(plan.terms.max_dropout // DEFAULT_MAX_DROPOUT, 1)
    kept: NDArray[np.bool_] = ~inside | (steps % pace == 0)
    return kept


def reckoned(
    steps: NDArray[np.int64], readings: Array, states: tuple[int, ...] = ()
) -> tuple[Array, Array]:
    """The level and the velocity (k, m) that dead reckoning would send on each row."""
    level, velocity = _last_two(steps, readings)
    velocity[:, list(states)] = 0.0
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
