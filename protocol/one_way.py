"""What a contract adds for a link with no hello and no replies, on which packets get lost."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from protocol.errors import InputError
from protocol.geo import globe
from protocol.model import Model
from protocol.packing import LARGEST_SLACK, MAX_ORDER, Packing, packing_for, slack
from protocol.trigger import Trigger
from protocol.values import Frozen

SMALLEST_PAYLOAD, LARGEST_PAYLOAD = 8, 1200  # any notice fits; no network fragments 1200 bytes
MAX_REPEAT = 16
ROAD_SPEED = 55.0  # metres a second
LONGEST_HORIZON = 64  # steps, or seconds if that is more, over which a rate's cell must be fine
TIGHT_BITS = 19  # the most bits of latitude with which an event fits 11 bytes

Repeat = Annotated[int, Field(strict=True, ge=0, le=MAX_REPEAT)]
MaxPayload = Annotated[int, Field(strict=True, ge=SMALLEST_PAYLOAD, le=LARGEST_PAYLOAD)]
_Order = Annotated[int, Field(strict=True, ge=0, le=MAX_ORDER)]
_Cell = Annotated[int, Field(strict=True, ge=-(2**63), lt=2**63)]


class OneWay(Frozen):
    """Only the sensor uses `repeat` and `max_payload`. The rest codes a packet's first event.

    Without `latitude_bits`, that event's cells are offsets from `base`. With them it is a position
    on a `Globe`, and `rate_order` is the order of the Golomb code for its rates at road speed.
    """

    repeat: Repeat = 0
    max_payload: MaxPayload = LARGEST_PAYLOAD
    base: tuple[_Cell, ...] | None = None
    latitude_bits: Annotated[int, Field(strict=True, ge=4, le=globe.FINEST)] | None = None
    rate_order: _Order = 0


def against_globe(model: Model, trigger: Trigger) -> str | None:
    """Why this model and trigger cannot send positions on a `Globe`, or None if they can."""
    if not model.starts_with_position:
        return "needs the readings east and north, and a state of two halves that start with them"
    half, plane = model.north, np.eye(2)
    A, both = model.A[:half, :half], model.A[: 2 * half, : 2 * half]
    if not np.array_equal(both, np.kron(plane, A)) or (A[:, 0] != np.eye(half)[0]).any():
        return "needs a model.A that treats east and north alike, and any place like any other"
    if not np.array_equal(trigger.Z[:2, :2], plane * trigger.Z[0, 0]):
        return "needs one tolerance for both east and north"
    return None


def on_the_globe(
    terms: OneWay,
    model: Model,
    trigger: Trigger,
    max_silence: int,
    period: float,
    grid: Sequence[float] | None = None,
    others: Sequence[float] = (),
) -> tuple[OneWay, Packing]:
    """The terms and the packing for positions. `grid` is the most that a cell may measure.

    `others` is the grid of the readings that follow the position.
    """
    if obstacle := against_globe(model, trigger):
        raise InputError(f"a position on a one-way link {obstacle}")
    tolerance = float(trigger.Z[0, 0]) ** 0.5
    bits = globe.bits_for(tolerance / 4 if grid is None else min(grid))
    if grid is None and globe.bits_for(0.4 * tolerance) == TIGHT_BITS:
        bits = TIGHT_BITS
    metres = globe.cell_for(bits) * globe.UNIT_METRES
    if slack(np.full(model.n, metres), model.H[:2], trigger.restricted(0b11)) > LARGEST_SLACK:
        raise InputError(
            f"positions on a one-way link lie on a grid of {metres:.2g} m, which is too coarse for "
            f"a tolerance of {tolerance:g} m: raise --tolerance, or make trigger.grid finer"
        )
    typical = round(LONGEST_HORIZON / 2 / min(period, 1.0))
    silence = min(max_silence or typical, typical)
    packing = packing_for(model, trigger, silence, [metres, metres, *others])
    # The code of order o takes o + 3 bits at most for counts below 3 × 2^o.
    fastest = 2 * ROAD_SPEED / packing.grid[1] if model.north > 1 else 0.0
    order = next((o for o in range(MAX_ORDER) if fastest < 3 * 2**o), MAX_ORDER)
    return terms.replace(latitude_bits=bits, rate_order=order), packing
