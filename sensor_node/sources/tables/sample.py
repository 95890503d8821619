"""The rows by which a table is judged, seen column by column."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sensor_node.sources.tables.numbers import is_missing, parse_number
from sensor_node.sources.tables.times import kind_of

Record = tuple[int, list[str]]  # a line number, and one cell for each column

_SAMPLED_CELLS = 200  # cells that decide what a column holds
_FIRST_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?")


class Sample:
    """All rows of a file, or the first of a stream."""

    def __init__(self, names: Sequence[str], records: Sequence[Record]) -> None:
        self.names, self.records = names, records
        self._cells: dict[int, list[str]] = {}
        self._filled: dict[int, list[str]] = {}
        self._kinds: dict[int, str | None] = {}

    def cells(self, column: int) -> list[str]:
        if column not in self._cells:
            self._cells[column] = [row[column] for _, row in self.records]
        return self._cells[column]

    def filled(self, column: int) -> list[str]:
        """Cells that say something, spread evenly over the rows."""
        if column not in self._filled:
            cells = [cell for cell in self.cells(column) if not is_missing(cell)]
            self._filled[column] = cells[:: len(cells) // _SAMPLED_CELLS + 1]
        return self._filled[column]

    def kind(self, column: int) -> str | None:
        """What most of a column's cells are: a number, a kind of time, or None for text."""
        if column not in self._kinds:
            kinds = Counter(
                "number" if parse_number(cell) is not None else kind_of(cell)
                for cell in self.filled(column)
            )
            self._kinds[column] = kinds.most_common(1)[0][0] if kinds else "empty"
        return self._kinds[column]

    def levels(self, columns: Sequence[int]) -> NDArray[np.float64]:
        """(rows, columns): about what each cell says, well enough to compare one with the next."""
        levels = np.empty((len(self.records), len(columns)))
        for k, column in enumerate(columns):
            cells = self.cells(column)
            level_of = {cell: _level(cell) for cell in set(cells)}
            levels[:, k] = [level_of[cell] for cell in cells]
        return np.where(abs(levels) < 1e100, levels, np.nan)


def _level(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        number = parse_number(cell)
        if number is None and (found := _FIRST_NUMBER.search(cell)):
            return float(found[0].replace(",", "."))
        return math.nan if number is None else number


def time_cell(cells: Sequence[str], columns: Sequence[int]) -> str:
    """A row's time as one text, which is empty if a part of it is."""
    parts = [cells[i] for i in columns]
    return " ".join(parts) if all(parts) else ""
