"""Splits a model into blocks that do not affect each other, which the C sensor filters in turn."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from protocol.contract import Contract
from protocol.values import Array


@dataclass(frozen=True)
class Blocks:
    """The first state and the first reading of each block, and then the counts of both."""

    states: tuple[int, ...]
    readings: tuple[int, ...]

    @classmethod
    def of(cls, contract: Contract) -> Self:
        """As many as there can be without reordering. East and north stay in one."""
        model, trigger, holding = contract.model, contract.trigger, contract.holding
        assert trigger is not None and holding is not None
        of_states = [model.A, model.Q, model.prior_cov]
        of_readings = [model.R, trigger.Z, *([] if holding.live_Z is None else [holding.live_Z])]
        cuts = [(0, 0)]
        for reading in range(1 if contract.globe is None else 2, model.m):
            first = int(np.flatnonzero(model.H[reading:].any(axis=0))[0])
            if (
                _apart(model.H, reading, first)
                and all(_apart(matrix, first, first) for matrix in of_states)
                and all(_apart(matrix, reading, reading) for matrix in of_readings)
            ):
                cuts.append((first, reading))
        return cls(*zip(*cuts, (model.n, model.m), strict=True))

    @property
    def count(self) -> int:
        return len(self.states) - 1

    @property
    def state_slices(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.states)]

    @property
    def reading_slices(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.readings)]

    def by_states(self, matrix: Array) -> Array:
        """The rows of a matrix (n, n), each cut down to its own block."""
        return _rows(matrix, self.state_slices, self.state_slices)

    def by_readings(self, matrix: Array) -> Array:
        """The same for a matrix (m, m)."""
        return _rows(matrix, self.reading_slices, self.reading_slices)

    def like_H(self, matrix: Array) -> Array:
        """The same for a matrix (m, n)."""
        return _rows(matrix, self.reading_slices, self.state_slices)


def _apart(matrix: Array, row: int, column: int) -> bool:
    return not (matrix[:row, column:].any() or matrix[row:, :column].any())


def _rows(matrix: Array, rows: list[slice], columns: list[slice]) -> Array:
    cut = np.zeros((len(matrix), max(own.stop - own.start for own in columns)))
    for down, across in zip(rows, columns, strict=True):
        cut[down, : across.stop - across.start] = matrix[down, across]
    return cut
