"""Numbers that loggers write for "no reading", which would otherwise pass for readings."""

import numpy as np
from numpy.typing import NDArray

from sensor_node.sources.scan import quote

SENTINELS = frozenset(
    {-99.0, -99.9, -99.99, -127.0, -200.0, -888.0, -999.0, -999.9, -999.99, -6999.0, -7999.0}
    | {-9999.0, -9999.9, -99999.0, -32767.0, -32768.0}
    | {999.0, 999.9, 9999.0, 9999.9, 99999.0, 32767.0, 65535.0}
)


def likely_sentinels(column: NDArray[np.float64]) -> list[float]:
    """The well-known values that lie well outside the rest of a column."""
    distinct = np.unique(column[~np.isnan(column)])
    known = np.isin(distinct, list(SENTINELS))
    rest = distinct[~known]
    if not len(rest):
        return []
    low, high = float(rest[0]), float(rest[-1])
    margin = max(0.1, 3 / len(rest)) * (high - low)
    return [
        value for value in distinct[known].tolist() if not low - margin <= value <= high + margin
    ]


def sentinel_warning(value: float, *names: str) -> str:
    return (
        f"{value:g} in {quote(*names)} may stand for a missing reading; "
        f"if it does, give --missing {value:g}"
    )
