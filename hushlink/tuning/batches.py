"""The rival that needs no trigger: every reading, delta-coded, in a packet at fixed intervals.

It rounds as coarsely as the tolerance allows, and gets the code that suits the log best.
"""

import numpy as np
from numpy.typing import NDArray

from hushlink.sending.plan import Plan
from hushlink.tuning.choice import Cost
from protocol.encoding.bits import BitWriter, zigzag
from protocol.encoding.codec import encode
from protocol.encoding.messages import Packet
from protocol.values import Array

_ORDERS = np.arange(17)  # of the exponential Golomb code


def batched(plan: Plan, interval: float) -> Cost:
    """With a packet for each `interval` steps that have a reading."""
    trigger = plan.terms.contract.trigger
    assert trigger is not None
    # The corners of a cell lie on the trigger's ellipsoid.
    sides = trigger.precision.diagonal() ** -0.5
    sides *= 2 / np.sqrt(sides @ np.abs(trigger.precision) @ sides)
    _, batch = np.unique((plan.steps - plan.steps[0]) // interval, return_inverse=True)
    bits = _bits_of_gaps(plan, batch)
    for column in (plan.readings / sides).T:
        present = ~np.isnan(column)
        bits[present] += _bits_of_cells(np.rint(column[present]), batch[present])
    sizes = np.ceil(np.bincount(batch, bits) / 8).astype(int).tolist()
    counts = np.bincount(batch)
    last_steps = plan.steps[np.cumsum(counts) - 1].tolist()
    packets = map(Packet, range(len(sizes)), last_steps, map(bytes, sizes), counts.tolist())
    return Cost(len(sizes), sum(plan.settings.cost.message(len(encode(p))) for p in packets))


def _bits_of_cells(cells: Array, batch: NDArray[np.intp]) -> Array:
    """A batch's first reading stands alone, as in our packets. The rest are differences."""
    first = np.diff(batch, prepend=-1) > 0
    changes = np.where(first, 0.0, np.diff(cells, prepend=0.0))
    second_differences = np.diff(changes, prepend=0.0)
    bits = np.zeros(len(cells))
    bits[~first] = min(_golomb(changes[~first]), _golomb(second_differences[~first]), key=np.sum)
    bits[first] = [_absolute(int(cell)) for cell in cells[first]]
    return bits


def _bits_of_gaps(plan: Plan, batch: NDArray[np.intp]) -> Array:
    """Each run of missing steps within a batch costs its place and its length."""
    missed = np.diff(plan.steps, prepend=0) - 1
    rows = np.flatnonzero((missed > 0) & (np.diff(batch, prepend=-1) == 0))
    bits = np.zeros(len(batch))
    bits[rows] = _golomb_of_counts(np.diff(rows, prepend=0)) + _golomb_of_counts(missed[rows] - 1)
    return bits


def _golomb(numbers: Array) -> Array:
    return _golomb_of_counts(2 * np.abs(numbers) - (numbers < 0))


def _golomb_of_counts(counts: Array | NDArray[np.int64]) -> Array:
    """The bits of each count, at the order that takes the fewest in all."""
    widths = np.frexp(counts + 2.0 ** _ORDERS[:, None])[1]
    bits = 2.0 * widths - 1 - _ORDERS[:, None]
    return np.asarray(bits[bits.sum(axis=1).argmin()])


def _absolute(cell: int) -> int:
    bits = BitWriter()
    bits.sized(zigzag(cell))
    return bits.length
