"""How much a run of numbers behaves like time: the measure by which guesses are compared."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from protocol.values import Array
from sensor_node.sources.steps.clock import in_order

_STEADINESS = 0.2  # the part of the score that an even pace earns
_EVEN = 0.1  # the share of the usual gap by which a gap may differ from it


def pace_score(times: ArrayLike, ids: Sequence[Hashable] | None = None) -> float:
    """1 if every row has a time of its own, in order and evenly spaced. NaN is no time.

    Rows out of order, repeated or without a time lower it by their share, and an uneven pace by up
    to a fifth. With `ids`, each sensor's rows are judged on their own.
    """
    stamps = np.asarray(times, dtype=float)
    rows: dict[Hashable, list[int]] = defaultdict(list)
    for row in np.flatnonzero(np.isfinite(stamps)).tolist():
        rows[None if ids is None else ids[row]].append(row)
    return sum(_sound_rows(stamps[own]) for own in rows.values()) / max(len(stamps), 1)


def _sound_rows(times: Array) -> float:
    if np.sign(np.diff(times)).sum() < 0:
        times = times[::-1]
    gaps = np.diff(np.unique(times[in_order(times)]))
    usual = np.quantile(gaps, 0.5, method="lower") if len(gaps) else 0.0
    uneven = int((abs(gaps - usual) > _EVEN * usual).sum())
    return len(gaps) + 1 - _STEADINESS * uneven
