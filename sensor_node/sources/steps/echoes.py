"""Radio sensors say each reading several times over, and a receiver logs every copy."""

import numpy as np
from numpy.typing import NDArray

from protocol.values import Array

ECHO = "reading said again"
SOON = 0.1  # the share of the time between readings within which its copies come
_COPIES = 20  # of one reading, at most, on average


def echoes(times: Array, values: Array) -> NDArray[np.bool_]:
    """The rows that only repeat the one just before, if the source makes a habit of that."""
    none = np.zeros(len(times), dtype=bool)
    gaps, same = np.diff(times), are_equal(values[1:], values[:-1])
    if len(times) < 6 or not (same & (gaps > 0)).any():
        return none
    changes = gaps[~same]
    soon = SOON * float(np.median(changes) if len(changes) > 1 else np.quantile(gaps, 0.9))
    close = np.r_[False, (gaps >= 0) & (gaps < soon)]
    copy = close & np.r_[False, same]
    original = np.maximum.accumulate(np.where(copy, 0, np.arange(len(times))))
    found = copy & (times - times[original] < soon)
    copies, readings = int(found.sum()), int((~found).sum())
    habit = readings >= 3 and readings / 10 <= copies <= _COPIES * readings
    return found if habit and copies >= 0.9 * close.sum() else none


def are_equal(these: Array, those: Array) -> NDArray[np.bool_]:
    """Row by row. A missing component equals another."""
    return np.asarray(((these == those) | (np.isnan(these) & np.isnan(those))).all(axis=-1))
