"""Walks a plan so that a reading which repeats for many steps costs as little as one."""

from collections.abc import Callable, Iterator

import numpy as np

from hushlink.sending.plan import Plan
from protocol.values import Array


def pushes(plan: Plan, repeat: Callable[[Array, int], int]) -> Iterator[tuple[int, Array]]:
    """`Plan.pushes`, without the steps that the sensor's `repeat` has taken after each."""
    goes_on = (np.diff(plan.steps) == 1) & (plan.readings[1:] == plan.readings[:-1]).all(axis=1)
    shared = np.searchsorted(plan.steps, list(plan.shared))
    goes_on[shared[shared > 0] - 1] = goes_on[shared[shared < len(goes_on)]] = False
    row = 0
    for last in [*np.flatnonzero(~goes_on).tolist(), len(plan.steps) - 1]:
        while row <= last:
            step = plan.steps.item(row)
            reading = plan.shared.get(step, plan.readings[row])
            yield step, reading
            row += 1 + (repeat(reading, last - row) if row < last else 0)
