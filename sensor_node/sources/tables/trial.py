"""How well a way of reading a table fits its data, given each row's time and sensor."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

STEADY = 0.75  # the steadiness of a source that keeps a pace, though it may drop some rows


class Plausibility(NamedTuple):
    clashes: int  # rows with the time of another reading of their sensor, which would be lost
    steadiness: float  # the share of a sensor's gaps that are about its usual one, on average
    roughness: Floats  # (m,), the mean change from one reading of a sensor to its next


def numbered(labels: Iterable[Hashable]) -> Integers:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], dtype=np.int64)


def split_by(sensors: Integers, labels: Integers) -> Integers:
    """A sensor for each pair of a sensor and a label."""
    return np.unique(sensors * (labels.max() + 1) + labels, return_inverse=True)[1]


def fit_of(times: Floats, levels: Floats, sensors: Integers) -> Plausibility:
    """`times` (k,), `levels` (k, m) and `sensors` (k,) may come in any order."""
    order = np.lexsort((times, sensors))
    same = np.diff(sensors[order]) == 0
    gaps, changes = np.diff(times[order])[same], abs(np.diff(levels[order], axis=0))[same]
    clashes = int(((gaps == 0) & (changes > 0).any(axis=1)).sum())
    known = ~np.isnan(changes)
    roughness = np.nansum(changes, axis=0) / np.maximum(known.sum(axis=0), 1)
    owners = sensors[order][1:][same]
    return Plausibility(clashes, _steadiness(gaps[gaps > 0], owners[gaps > 0]), roughness)


def _steadiness(gaps: Floats, owners: Integers) -> float:
    if not len(gaps):
        return 0.0
    order = np.lexsort((gaps, owners))
    _, starts, counts = np.unique(owners[order], return_index=True, return_counts=True)
    usual = np.repeat(gaps[order][starts + (counts - 1) // 2], counts)
    on_pace = (abs(gaps[order] - usual) <= usual / 4).astype(int)
    return float((np.add.reduceat(on_pace, starts) / counts).mean())


class Turns(NamedTuple):
    """How the parts of sensors follow each other. Sensors take turns, where states would last."""

    changes: int  # of part from one row of a sensor to its next
    lesser: int  # rows outside the largest part of their sensor
    lone: int  # those of them that do not follow a row of their own part


def turns_taken(times: Floats, sensors: Integers, parts: Integers) -> Turns:
    order = np.lexsort((times, sensors))
    sensors, parts = sensors[order], parts[order]
    changes = np.diff(parts, prepend=-1) != 0
    size = np.bincount(parts)[parts] * len(parts) + parts  # the part's number breaks a tie
    largest = np.zeros(sensors.max() + 1, dtype=np.int64)
    np.maximum.at(largest, sensors, size)
    lesser = size < largest[sensors]
    count = changes.sum() - len(np.unique(sensors))
    return Turns(int(count), int(lesser.sum()), int((lesser & changes).sum()))


def zigzag_length(steps: Integers, readings: Floats) -> int | None:
    """After how many rows these readings (k,) come back to a level, if they leap between a few.

    Sensors take turns at a steady pace. A switch that reports its changes leaps too, at no pace.
    """
    steps, readings = steps[~np.isnan(readings)], readings[~np.isnan(readings)]
    if len(readings) < 20:
        return None
    leap = abs(np.diff(readings)).mean()
    for length in (2, 3, 4):
        if 0 < abs(readings[length:] - readings[:-length]).mean() < leap / 5:
            rounds = (steps[length:] - steps[:-length]).astype(float)
            steady = _steadiness(rounds, np.zeros(len(rounds), dtype=np.int64)) >= STEADY
            return length if steady else None
    return None
