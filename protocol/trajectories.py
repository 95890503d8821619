"""Repeats a step function from a start, without going back to the start for each request."""

from collections.abc import Callable

import numpy as np

from protocol.values import Array

REMEMBERED_STARTS = 4096


class Trajectories:
    """A center asks for a long silence in consecutive pieces, so it remembers where each ended."""

    def __init__(self, step: Callable[[Array], Array]) -> None:
        self._step = step
        self._reached: dict[bytes, tuple[int, Array]] = {}

    def ahead(self, start: Array, first: int, count: int) -> Array:
        """The value `first`, `first + 1`, ... steps after `start`, one to a row."""
        key = start.tobytes()
        done, value = self._reached.get(key, (0, start))
        if done > first:
            done, value = 0, start
        for _ in range(first - done):
            value = self._step(value)
        values = [value]
        for _ in range(count - 1):
            values.append(self._step(values[-1]))
        if len(self._reached) >= REMEMBERED_STARTS:
            self._reached = {}
        self._reached[key] = first, value
        return np.array(values)
