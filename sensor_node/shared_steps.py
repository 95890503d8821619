"""Several rows on one step. Its estimate must be within the tolerance of every one of them.

The step's reading is the middle of its rows. If they lie too far apart for any estimate to stand
for them all, the step is sent as one without a reading, and the center shows it as unknown.
"""

import numpy as np

from protocol.contract import Contract
from protocol.geo.angles import nearest, shortest
from protocol.tolerance import INSIDE, Tolerance
from protocol.trigger import Trigger
from protocol.values import Array


def promises_tolerance(contract: Contract) -> bool:
    """Other triggers promise nothing about a single reading, so a step's first row serves."""
    return contract.columns is not None or isinstance(contract.trigger, Tolerance)


def middle(contract: Contract, rows: Array) -> Array | None:
    """The reading (m,) that stands for these rows (j, m), if there is one."""
    trigger, model = contract.trigger, contract.model
    assert trigger is not None
    rows = nearest(rows, np.fmin.reduce(rows), model.angle_rows)
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    reading: Array = (low + high) / 2
    if not model.linear:
        return None  # an event could not be centred on the rows
    for i, column in enumerate(contract.columns.by_component if contract.columns else ()):
        rules, one, other = column.rules, low.item(i), high.item(i)
        if one < other and (rules.exact or rules.crosses(one, other) or rules.crosses(other, one)):
            return None
    return reading if _furthest(trigger, rows - reading) <= _room(contract) else None


def centred(contract: Contract, estimate: Array, reading: Array) -> Array:
    """The estimate (n,), moved as little as makes it agree with the reading (m,)."""
    read = ~np.isnan(reading)
    H = contract.model.H[read]
    moved: Array = estimate + np.linalg.lstsq(H, reading[read] - H @ estimate)[0]
    return moved


def covers(contract: Contract, reference: Array, rows: Array) -> bool:
    """Whether this estimate (m,) keeps the promise for each of the rows (j, m)."""
    trigger, columns = contract.trigger, contract.columns
    assert trigger is not None
    if columns is not None and any(columns.crosses(row, reference) for row in rows):
        return False
    return _furthest(trigger, shortest(rows - reference, contract.model.angle_rows)) <= 1


def _furthest(trigger: Trigger, errors: Array) -> float:
    """The largest of these errors (j, m), in tolerances. A missing component has none."""
    return float(np.sqrt(trigger.distance2(np.nan_to_num(errors)).max()))


def _room(contract: Contract) -> float:
    """The tolerances that a row may lie from the middle. The rest is for an event's rounding."""
    trigger, packing = contract.trigger, contract.packing
    assert trigger is not None
    if packing is None:
        return INSIDE
    half_cells = packing.quanta / 2
    if contract.columns is not None:  # a state is not rounded
        exact = [column.rules.exact for column in contract.columns.by_component]
        half_cells[np.array(contract.model.reads)[exact]] = 0.0
    return min(INSIDE, 0.99 - trigger.largest_distance(contract.model.H, half_cells))
