"""The grid that short events lie on, and the whole-number prediction that they are coded against.

That prediction only makes the differences small. The trigger's reference still comes from the
model, so a poor one costs bits and never accuracy.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from protocol import gains
from protocol.coasting import coasting
from protocol.errors import InputError
from protocol.limits import MAX_ENTRIES, MAX_JUMP, MAX_STATES
from protocol.model import Model
from protocol.tolerance import INSIDE
from protocol.trigger import Trigger
from protocol.values import Array, Frozen

Cells: TypeAlias = tuple[int, ...]  # an estimate, as a whole number of grid steps for each state

FRACTION = 20  # bits after the point in `motion`
CELLS_PER_TOLERANCE = 6
USUAL_SLACK, LARGEST_SLACK = 0.5, 0.8  # tolerances by which rounding may move a reading's estimate
LONGEST_TYPICAL = 2048  # steps
MAX_ORDER = 16
EDGE_MARGIN = 1e-9  # a drift this near to the trigger's edge has reached it
_LARGEST_MOTION = 2**40
_SIGN = 2**63
_LEAPS = (MAX_JUMP * MAX_ENTRIES).bit_length()  # bits in the longest gap within a packet

_Quantum = Annotated[float, Field(strict=True, ge=1e-60, le=1e60)]
_Order = Annotated[int, Field(strict=True, ge=0, le=MAX_ORDER)]
_Motion = Annotated[int, Field(strict=True, ge=-_LARGEST_MOTION, le=_LARGEST_MOTION)]


def wrapped(number: int) -> int:
    """As a 64-bit integer in two's complement holds it."""
    return (number + _SIGN) % (2 * _SIGN) - _SIGN


class Packing(Frozen):
    """`motion` is A - I in cells, times 2^FRACTION. The orders are those of the Golomb codes."""

    grid: Annotated[tuple[_Quantum, ...], Field(min_length=1, max_length=MAX_STATES)]
    motion: tuple[tuple[_Motion, ...], ...]
    orders: tuple[_Order, ...]
    step_order: _Order

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        n = len(self.grid)
        if {len(self.orders), len(self.motion), *map(len, self.motion)} != {n}:
            raise ValueError(f".orders must list {n} numbers, and motion {n} rows of as many")
        return self

    @cached_property
    def quanta(self) -> Array:
        return np.array(self.grid)

    def rounded(self, x: Array, y: Array, H: Array, trigger: Trigger) -> Array:
        """The estimates x (..., n) on the grid, each within the trigger of its reading y (..., m).

        One that would be outside is pulled as under a `Tolerance`, leaving room for the rounding.
        """
        nearest = self._nearest(x)
        outside = trigger.distance2(y - nearest @ H.T) > 1
        if not outside.any():
            return nearest
        return np.where(outside[..., None], self._nearest(self.pulled(x, y, H, trigger)), nearest)

    def pulled(self, x: Array, y: Array, H: Array, trigger: Trigger) -> Array:
        """The estimates, moved so near their readings that no rounding leaves the trigger."""
        residual = y - x @ H.T
        distance = np.sqrt(np.maximum(trigger.distance2(residual), 1e-30))
        room = 0.99 - slack(self.quanta, H, trigger)
        left = np.minimum(INSIDE * np.maximum(2 - distance, 0.0), room)
        share = np.maximum(1 - left / distance, 0.0)
        pulled: Array = x + (share[..., None] * residual) @ np.linalg.pinv(H).T
        return pulled

    def _nearest(self, x: Array) -> Array:
        nearest: Array = np.rint(x / self.quanta) * self.quanta
        return nearest

    def cells(self, state: Array) -> Cells:
        cells = np.rint(state / self.quanta)
        if not np.abs(cells).max() < _SIGN:
            raise InputError(
                "the sensor's estimate is too large for its grid: widen --tolerance, give the "
                "reading that caused it as --missing, or check that model.A is right"
            )
        return tuple(cells.astype(np.int64).tolist())

    def state(self, cells: Cells) -> Array:
        return self.quanta * cells

    def predicted(self, cells: Cells, steps: int) -> Cells:
        """About A^steps times the cells, by binary exponentiation in whole numbers."""
        moved = np.array(cells, dtype=np.int64)
        for bit in range(steps.bit_length()):
            if steps >> bit & 1:
                moved += _product(self.leaps[bit], moved)
        return tuple(moved.tolist())

    @cached_property
    def leaps(self) -> NDArray[np.int64]:
        """`motion` over 1, 2, 4, ... steps, by (I + D)² = I + 2 D + D²."""
        leaps = [np.array(self.motion, dtype=np.int64)]
        for _ in range(_LEAPS - 1):
            leaps.append(2 * leaps[-1] + _product(leaps[-1], leaps[-1]))
        return np.array(leaps)


def _product(D: NDArray[np.int64], right: NDArray[np.int64]) -> NDArray[np.int64]:
    """D times `right`, to the nearest whole number. What overflows wraps round."""
    product: NDArray[np.int64] = (D.dot(right) + (1 << FRACTION - 1)) >> FRACTION
    return product


def slack(quanta: Array, H: Array, trigger: Trigger) -> float:
    """The most that rounding to the grid can move H x, in tolerances."""
    return trigger.largest_distance(H, quanta) / 2


def packing_for(
    model: Model, trigger: Trigger, max_silence: int, grid: Sequence[float] | None = None
) -> Packing:
    """`grid` is the step to which each reading's estimate is rounded, in that reading's units.

    Any other state is rounded so that one cell of it moves the prediction by that step at most,
    within two typical silences.
    """
    typical, drift = _typical_silence(model, trigger, max_silence)
    usual = trigger.precision.diagonal() ** -0.5 / CELLS_PER_TOLERANCE
    H = model.H / (usual if grid is None else np.array(grid))[:, None]
    ahead = _geometric_steps(max(2 * typical, model.n))
    reach = np.max([np.abs(H @ coasting(model).over(steps)[0]) for steps in ahead], axis=(0, 1))
    quanta = 1 / np.clip(reach, 1e-50, 1e50)
    moved = slack(quanta, model.H, trigger)
    if grid is None:
        quanta *= min(1.0, USUAL_SLACK / moved)
    elif moved > LARGEST_SLACK:
        raise InputError(
            f"trigger.grid is so coarse that rounding could cost {moved:.2g} tolerances, "
            f"and {LARGEST_SLACK} is the most: make it finer"
        )
    # Six digits hide the last bits, in which two machines that read one config may differ.
    quanta = np.array([float(f"{quantum:.6g}") for quantum in quanta])
    motion = (model.A * quanta / quanta[:, None] - np.eye(model.n)) * 2**FRACTION
    return Packing.of(
        grid=quanta.tolist(),
        motion=np.rint(motion.clip(-_LARGEST_MOTION, _LARGEST_MOTION)).astype(np.int64).tolist(),
        **_code_orders(model, quanta, typical, drift),
    )


def rounded_otherwise(
    packing: Packing, model: Model, trigger: Trigger, max_silence: int
) -> Packing:
    """The codes that a release without `EDGE_MARGIN` chose, if its rounding fell short of the edge.

    For nearly every model, they are the packing's own.
    """
    typical, drift = _typical_silence(model, trigger, max_silence, -EDGE_MARGIN)
    if typical == _typical_silence(model, trigger, max_silence)[0]:
        return packing
    return packing.replace(**_code_orders(model, packing.quanta, typical, drift))


def _code_orders(model: Model, quanta: Array, typical: int, drift: Array) -> dict[str, object]:
    # At an event, a lone reading has always drifted the whole tolerance; one of several seldom has.
    differences = drift / quanta * (2 if model.m == 1 else 1)
    return {"orders": [_order(each) for each in differences], "step_order": _order(typical)}


def _typical_silence(
    model: Model, trigger: Trigger, max_silence: int, margin: float = EDGE_MARGIN
) -> tuple[int, Array]:
    """The steps in which an estimate drifts to the trigger's edge, and how far each state does."""
    P = gains.settled(model).cov
    # Each end of a one-way link derives this for itself, and a random walk with round numbers
    # reaches the edge exactly. Sums of several terms round differently on different processors,
    # so they get a margin. Diagonal matrices make no such sums, and released devices rely on
    # their result as it is.
    matrices = (model.A, model.Q, model.H, model.R, trigger.Z)
    diagonal = all(np.count_nonzero(M) == np.count_nonzero(M.diagonal()) for M in matrices)
    edge = 1.0 if diagonal else 1 - margin
    for steps in _geometric_steps(min(max_silence or LONGEST_TYPICAL, LONGEST_TYPICAL))[1:]:
        A, Q = coasting(model).over(steps)
        drift = A @ P @ A.T + Q - P
        if np.trace(trigger.precision @ model.H @ drift @ model.H.T) >= edge:
            break
    return steps, np.sqrt(np.maximum(drift.diagonal(), 0.0))


def _geometric_steps(last: int) -> list[int]:
    """Steps from 0 to `last`, each about a quarter beyond the one before."""
    steps = [0]
    while steps[-1] < last:
        steps.append(min(steps[-1] + 1 + steps[-1] // 4, last))
    return steps


def _order(usual_count: float) -> int:
    return min(round(math.log2(max(usual_count, 1.0))), MAX_ORDER)
