"""The constants that the C sensor needs where it computes with 32-bit floats, as on AVR.

It then holds each reading as a 64-bit count of small units, and a level as its distance from the
last event. It also bounds what rounding has done to a prediction, and takes that off the tolerance.
"""

from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from hushlink.firmware.blocks import Blocks
from protocol.contract import Contract
from protocol.errors import InputError
from protocol.limits import MAX_JUMP, MAX_MAGNITUDE
from protocol.values import Array

EPSILON = float(np.finfo(np.float32).eps)
LARGEST_FLOAT = 1e28  # leaves room for sums and products, as a float ends at 3e38
MOST_ERROR = 1 / 8  # the share of a tolerance that a reading may lose by being a float
MOST_CELLS = 1e12  # so that their count of units fits 64 bits
WIDER_DOUBLE = "use a board whose double has 64 bits, such as an ESP32 or any Cortex-M"


class TooFineForFloat(InputError):
    """A config that the C sensor serves only where a double has 64 bits."""


def first_number(contract: Contract) -> int:
    """The first component of a reading that is not part of a position."""
    return 0 if contract.globe is None else 2


def origins(contract: Contract) -> dict[int, int]:
    """For each reading that has one, its level: a state that adds to it and to nothing else."""
    model = contract.model
    return {
        row: state
        for state in reversed(range(model.n))
        for row in range(model.m)
        if np.array_equal(model.H[:, state], np.eye(model.m)[row])
        and np.array_equal(model.A[:, state], np.eye(model.n)[state])
    }


def tolerances(contract: Contract) -> Array:
    """How far each reading may be off, whatever the others are."""
    assert contract.trigger is not None
    sizes: Array = contract.trigger.precision.diagonal() ** -0.5
    return sizes


def largest_readings(contract: Contract) -> tuple[Array, Array]:
    """For each reading, the largest float and the largest whole number that keep the tolerance."""
    assert contract.packing is not None
    sizes, levels = tolerances(contract), origins(contract)
    floats, wholes = np.empty((2, len(sizes)))
    for row, room in enumerate(MOST_ERROR * sizes / EPSILON):
        if row in levels:
            # hushlink.c counts half a last bit of the reading, and a whole one of its fraction.
            floats[row] = max(2 * (room - 1), room / 1.5)
            wholes[row] = MOST_CELLS * contract.packing.grid[levels[row]]
        else:
            floats[row] = wholes[row] = room / (contract.model.n + 10)
    return np.minimum(floats, MAX_MAGNITUDE), np.minimum(wholes, MAX_MAGNITUDE)


def check(contract: Contract) -> None:
    """Raises `TooFineForFloat` unless floats can keep the tolerance at the config's readings."""
    model, sizes = contract.model, tolerances(contract)
    usual, (floats, wholes) = np.abs(model.H @ model.prior_mean), largest_readings(contract)
    for row in range(first_number(contract), model.m):
        name, size = model.reading_names[row], sizes[row]
        is_whole = contract.columns and contract.columns.by_component[row].kind != "number"
        if not 1e-11 <= size <= 1e12 or not 1e-30 <= model.R[row, row] <= LARGEST_FLOAT:
            raise TooFineForFloat(
                f"the tolerance or the noise of {name!r} is beyond the range of a 32-bit float: "
                f"give its readings in another unit, or {WIDER_DOUBLE}"
            )
        if usual[row] > (wholes if is_whole else floats)[row]:
            raise TooFineForFloat(
                f"{name!r} is near {usual[row]:.3g}, where a 32-bit float cannot keep a tolerance "
                f"of {size:g}: widen the tolerance, subtract an offset from its readings, "
                f"tune with --counter if it is a whole-number total, or {WIDER_DOUBLE}"
            )
    if _edge(contract) < 0.9:
        raise TooFineForFloat(
            f"trigger.Z is too near to singular for a 32-bit float: {WIDER_DOUBLE}"
        )


def constants(contract: Contract, blocks: Blocks) -> dict[str, ArrayLike]:
    """The macros that only a build with floats has, for a config that `check` passes."""
    model, packing, levels = contract.model, contract.packing, origins(contract)
    assert packing is not None
    in_one = [_units_in_one(contract, row) for row in range(model.m)]
    in_cell = [
        in_units(contract, row, packing.grid[levels[row]]) if row in levels else 0
        for row in range(model.m)
    ]
    for row in range(first_number(contract), model.m):
        if row in levels and in_cell[row] / in_one[row] != packing.grid[levels[row]]:
            raise TooFineForFloat(f"trigger.grid is too fine for a 32-bit float: {WIDER_DOUBLE}")
    floats, wholes = largest_readings(contract)
    steps = min(4 * contract.longest_silence, MAX_JUMP)
    return {
        "LARGEST": floats.astype(np.float32),
        "LARGEST_WHOLE": wholes.astype(np.float32),
        "EDGE": np.float32(_edge(contract)),
        "IS_ORIGIN": [int(state in levels.values()) for state in range(model.n)],
        "ORIGIN": [levels.get(row, 0) for row in range(model.m)],
        "UNITS_IN_ONE": in_one,
        "UNITS_IN_CELL": in_cell,
        "REACH": _reach(contract, blocks, steps).astype(np.float32),
        "REACH_STEPS": steps,
    }


def _units_in_one(contract: Contract, row: int) -> int:
    """A power of ten that makes a cell of the reading's level, which has six digits, whole."""
    assert contract.packing is not None
    level = origins(contract).get(row)
    cell = tolerances(contract).item(row) if level is None else contract.packing.grid[level]
    return int(10 ** min(max(5 - Decimal(repr(cell)).adjusted(), 0), 18))


def in_units(contract: Contract, row: int, number: float) -> int:
    """A number of a reading, as the sensor holds it. One that no reading can reach is clipped."""
    units = round(Decimal(repr(number)) * _units_in_one(contract, row))
    return min(max(units, -(2**62)), 2**62)


def _edge(contract: Contract) -> float:
    """The largest squared distance that is silent: 1, less what whitening with floats can lose."""
    trigger, holding = contract.trigger, contract.holding
    assert trigger is not None and holding is not None
    sizes = [trigger.Z, *([] if holding.live_Z is None else [holding.live_Z])]
    correlations = [Z / np.sqrt(np.outer(Z.diagonal(), Z.diagonal())) for Z in sizes]
    return 1 - (16 + len(trigger.Z)) * EPSILON * float(max(map(np.linalg.cond, correlations)))


def _reach(contract: Contract, blocks: Blocks, steps: int) -> Array:
    """The most that an error of 1 in a state can move a reading within `steps`: max |H A^k|."""
    model = contract.model
    reach = np.zeros_like(model.H)
    for readings, states in zip(blocks.reading_slices, blocks.state_slices, strict=True):
        rows, leap = model.H[None, readings, states], model.A[states, states]
        with np.errstate(all="ignore"):
            while len(rows) <= min(steps, 1000):  # H A^k for twice as many k
                rows, leap = np.concatenate([rows, rows @ leap]), leap @ leap
            for _ in range(0, steps + 1, len(rows)):
                largest = np.nan_to_num(np.abs(rows).max(axis=0), nan=np.inf)
                reach[readings, states] = np.maximum(reach[readings, states], largest)
                rows = (rows.reshape(-1, len(leap)) @ leap).reshape(rows.shape)
    return blocks.like_H(np.minimum(1.001 * reach, LARGEST_FLOAT))
