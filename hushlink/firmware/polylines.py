"""The constants with which the C sensor sends its history as polylines."""

import numpy as np
from numpy.typing import ArrayLike

from protocol.contract import Contract
from protocol.encoding.polylines import LARGEST_STRETCH
from protocol.errors import InputError
from protocol.polyline import SUBCELLS, Line

WINDOW = 16  # readings that the search can go back over; a power of two up to 128

# Bytes for each column, unless the config states a limit. Each byte takes 2.5 of RAM, and UDP's
# 1,200 would hold many hours of polylines.
USUAL_PAYLOAD = 128

_SMOOTH, _RISING, _STEPS = 1, 2, 4  # as in hushlink.c


def check(contract: Contract) -> None:
    """Raises `InputError` for lines that the C sensor cannot draw."""
    for line in contract.polyline or ():
        if len(line.readings) == 2 and contract.globe is None:
            raise InputError(
                "the C sensor draws a polyline in the plane only for latitude and longitude: "
                "leave out trigger.polyline"
            )
        # Its 32-bit arithmetic multiplies by these.
        if len(line.readings) == 2 and not SUBCELLS <= line.spacing < 2**27 // LARGEST_STRETCH:
            raise InputError(
                f"the position's lattice is {line.spacing / SUBCELLS:g} cells of its grid, and the "
                "C sensor takes 1 to 1,000: change trigger.polyline_lattice or trigger.grid"
            )


def sizes(contract: Contract) -> dict[str, int]:
    assert contract.one_way is not None
    count = len(contract.polyline or ())
    return {
        "LINES": count,
        "LINE_BITS": max(count - 1, 0).bit_length(),
        "WINDOW": WINDOW,
        "LOG": contract.one_way.max_payload * 5 // 4,  # each segment there has its line in front
    }


def tables(contract: Contract) -> dict[str, ArrayLike]:
    if (lines := contract.polyline) is None:
        return {}
    return {
        "LINE_KIND": [_kind(contract, line) for line in lines],
        "LINE_STATE": [contract.model.reads[line.readings[0]] for line in lines],
        "LINE_ORDERS": [[line.gap_order, line.order] for line in lines],
        "LINE_SPACING": np.array([line.spacing for line in lines], dtype=np.float32),
    }


def _kind(contract: Contract, line: Line) -> int:
    if line.kind == "steps":
        return _STEPS
    rising = contract.columns and contract.columns.by_component[line.readings[0]].rules.never_falls
    return _SMOOTH * (line.kind == "smooth") + _RISING * bool(rising)
