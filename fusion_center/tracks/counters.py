"""Keeps a track's counters from falling where their sensor cannot.

A sensor keeps a counter's estimate from falling on the steps that it vouches for. On other steps a
model with a rate would count on, and have to come back. So there the counter stands still.
"""

from typing import NamedTuple

import numpy as np

from fusion_center.tracks.estimates import Layout
from protocol.values import Array

ARITHMETIC_FALL = 0.05  # cells of the grid; the two ends' arithmetic can differ by less than this


class _Counter(NamedTuple):
    name: str
    states: slice
    rounding: float
    shown: float | None = None  # on the last step that was vouched for


class Counters(tuple[_Counter, ...]):
    """A value, so that the live estimate can run ahead on a copy."""

    @classmethod
    def of(cls, layout: Layout) -> "Counters":
        return cls(
            _Counter(layout.states[own.start], own, ARITHMETIC_FALL * column.cell)
            for column, own in layout.parts
            if column.rules.never_falls
        )

    def after(self, means: Array, unread: tuple[str, ...]) -> tuple["Counters", Array]:
        """Take the next steps' means (k, n). Returns the counters then, and the means to show."""
        counters, means = [], means.copy()
        for counter in self:
            level = means[:, counter.states.start]
            if counter.name not in unread:
                before = level[0] if counter.shown is None else counter.shown
                if before - level[0] > counter.rounding:
                    before = level[0]  # the counter was reset
                highest = np.maximum(np.maximum.accumulate(level), before)
                level[:] = np.where(highest - level <= counter.rounding, highest, level)
                counter = counter._replace(shown=level.item(-1))
            elif counter.shown is not None:
                means[:, counter.states] = 0.0
                level[:] = counter.shown
            counters.append(counter)
        return Counters(counters), means
