"""Angles in degrees, on which 359 and 1 lie 2 apart.

The filters stay linear: a sensor counts its angle on through north, to 361 and beyond, and whole
turns are taken off again wherever two angles meet, or one is shown.
"""

from collections.abc import Sequence

import numpy as np

from protocol.values import Array

TURN = 360.0


def turns_towards(target: Array, angles: Array) -> Array:
    """The degrees, in whole turns, to add to each angle to bring it nearest its target."""
    turns: Array = TURN * np.round((target - angles) / TURN)
    return turns


def nearest(values: Array, target: Array, columns: Sequence[int]) -> Array:
    """The values (..., m), with the angles in `columns` within half a turn of the target's."""
    if not columns:
        return values
    moved, at = values.copy(), list(columns)
    moved[..., at] += np.nan_to_num(turns_towards(target[..., at], values[..., at]))
    return moved


def shortest(differences: Array, columns: Sequence[int]) -> Array:
    """The differences (..., m), with those in `columns` taken the short way round."""
    return nearest(differences, np.zeros(differences.shape[-1]), columns)


def wrapped(values: Array, columns: Sequence[int]) -> Array:
    """The values (..., m), with the angles in `columns` from 0 to below 360."""
    if not columns:
        return values
    moved, at = values.copy(), list(columns)
    # Twice, as the remainder of a tiny negative number rounds to a whole turn.
    moved[..., at] = values[..., at] % TURN % TURN
    return moved


def unwrapped(readings: Array, columns: Sequence[int]) -> Array:
    """The readings (k, m), with each angle within half a turn of the last that was not NaN."""
    moved = readings.copy()
    for column in columns:
        rows = np.flatnonzero(~np.isnan(readings[:, column]))
        angles = readings[rows, column]
        moved[rows[1:], column] += turns_towards(angles[:-1], angles[1:]).cumsum()
    return moved


class Unwrapper:
    """`unwrapped` for one reading at a time."""

    def __init__(self, columns: Sequence[int]) -> None:
        self._columns = columns
        self._last: dict[int, float] = {}
        self._turns = dict.fromkeys(columns, 0)

    def take(self, reading: Array) -> Array:
        moved = reading.copy()
        for column in self._columns:
            angle = reading.item(column)
            if angle == angle:
                self._turns[column] += round((self._last.get(column, angle) - angle) / TURN)
                self._last[column] = angle
                moved[column] = angle + TURN * self._turns[column]
        return moved
