"""The rival that needs no trigger: every reading, delta-coded, in a packet at fixed intervals.

It rounds as coarsely as the tolerance allows, and gets the code that suits the log best.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hushlink.sending.plan import Plan
from hushlink.tuning.replay import Cost, of_message, total
from hushlink.tuning.rivals import rules_of
from protocol.encoding.bits import BitWriter, zigzag
from protocol.encoding.codec import encode
from protocol.encoding.messages import Packet
from protocol.encoding.one_way_packets import CHECK_BITS, COUNTER_BITS, MARK_BITS, size_of
from protocol.geo import globe
from protocol.one_way import OneWay
from protocol.values import Array

_ORDERS = np.arange(17)  # of the exponential Golomb code


def batched(plan: Plan, interval: float) -> Cost:
    """With a packet for each `interval` steps that have a reading."""
    trigger = plan.terms.contract.trigger
    assert trigger is not None
    # The corners of a cell lie on the trigger's ellipsoid.
    sides = trigger.precision.diagonal() ** -0.5
    if columns := plan.terms.contract.columns:  # or of its box, which is round for a position
        sides *= [2 / column.rules.width**0.5 for column in columns.by_component]
        sides[list(rules_of(plan).states)] = 1.0
    else:
        sides *= 2 / np.sqrt(sides @ np.abs(trigger.precision) @ sides)
    _, batch = np.unique((plan.steps - plan.steps[0]) // interval, return_inverse=True)
    contract, cells = plan.terms.contract, plan.readings / sides
    if contract.one_way is not None and contract.one_way.base is not None:
        cells = cells - contract.model.H @ contract.model.prior_mean / sides
    first_bits, further_bits = np.zeros(len(batch)), _bits_of_gaps(plan, batch)
    on_globe = 2 if contract.globe is not None else 0
    for row, column in enumerate(np.rint(cells).T):
        present = ~np.isnan(column)
        alone, rest = _bits_of_cells(column[present], batch[present])
        first_bits[present] += alone * (row >= on_globe)
        further_bits[present] += rest
    first, further = (np.bincount(batch, bits).astype(float) for bits in (first_bits, further_bits))
    if contract.globe is not None:
        first += 2 * globe.bits_for(sides[0]) + 1  # a position anywhere on Earth
    if contract.one_way is None:
        sizes = _over_tcp(first + further, plan.steps, np.bincount(batch))
    else:
        sizes = _one_way(first, further, contract.one_way)
    return total(of_message(size, plan.settings) for size in sizes)


def _over_tcp(bits: Array, steps: NDArray[np.int64], counts: NDArray[np.intp]) -> Iterator[int]:
    """The payload of each batch, of so many bits and readings."""
    sizes, last_steps = np.ceil(bits / 8).astype(int).tolist(), steps[np.cumsum(counts) - 1]
    for seq, size in enumerate(sizes):
        yield len(encode(Packet(seq, int(last_steps[seq]), bytes(size), int(counts[seq]))))


def _one_way(first_bits: Array, further_bits: Array, terms: OneWay) -> Iterator[int]:
    """A batch that is too long is split, whatever the duty cycle. Repeats cost as much again."""
    for first, further in zip(first_bits.tolist(), further_bits.tolist(), strict=True):
        fixed, rest = MARK_BITS + COUNTER_BITS + int(first), further * (1 + terms.repeat)
        parts = max(math.ceil(rest / max(8 * terms.max_payload - fixed - CHECK_BITS, 8)), 1)
        yield from [size_of(fixed + math.ceil(rest / parts))] * parts


def _bits_of_cells(cells: Array, batch: NDArray[np.intp]) -> tuple[Array, Array]:
    """Of the readings that open a batch, which stand alone as in our packets, and of the rest."""
    first = np.diff(batch, prepend=-1) > 0
    changes = np.where(first, 0.0, np.diff(cells, prepend=0.0))
    second_differences = np.diff(changes, prepend=0.0)
    alone, rest = np.zeros((2, len(cells)))
    alone[first] = [_absolute(int(cell)) for cell in cells[first]]
    rest[~first] = min(_golomb(changes[~first]), _golomb(second_differences[~first]), key=np.sum)
    return alone, rest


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
