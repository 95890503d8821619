"""`--valid COLUMN=VALUE`: the rows that the source itself marks as good."""

from collections.abc import Iterable, Sequence

from sensor_node.sources.scan import MAX_UNUSABLE_ROWS, Scan, quote
from sensor_node.sources.tables.columns import find
from sensor_node.sources.tables.numbers import parse_number
from sensor_node.sources.tables.states import Typed

# The cell that takes the place of an invalid value. It is missing for a state too.
INVALID = "#value!"


class Validity:
    """A row is valid if each of the named columns has one of the values given for it."""

    def __init__(self, names: Sequence[str], scan: Scan, line: int | None) -> None:
        self._names, self._scan = names, scan
        self._good: dict[int, set[object]] = {}
        for name, value in scan.options.valid_values:
            column = find(name, names, "--valid", scan, line)
            self._good.setdefault(column, set()).update(meanings_of(value))
        self._rejected: int | None = 0  # rows so far, until one is valid

    @property
    def columns(self) -> list[int]:
        return list(self._good)

    def accepts(self, cells: Sequence[str]) -> bool:
        wrong = self._first_wrong(cells)
        if wrong is None:
            self._rejected = None
        elif self._rejected is not None:
            self._rejected += 1
            if self._rejected == MAX_UNUSABLE_ROWS and self._scan.live:
                self._scan.warn(f"no row so far is valid: {self._reason(wrong, cells)}")
        return wrong is None

    def check(self, rows: Iterable[Sequence[str]]) -> None:
        """Refuse a file of which no row is valid."""
        reason = ""
        for cells in rows:
            if (wrong := self._first_wrong(cells)) is None:
                return
            reason = reason or self._reason(wrong, cells)
        raise self._scan.error(f"no row is valid: {reason}")

    def _first_wrong(self, cells: Sequence[str]) -> int | None:
        return next((i for i, good in self._good.items() if not good & meanings_of(cells[i])), None)

    def _reason(self, column: int, cells: Sequence[str]) -> str:
        name, cell = quote(self._names[column]), quote(cells[column])
        return f"{name} has values such as {cell}; check --valid"


def meanings_of(cell: str) -> set[object]:
    """Letter case does not count, and 1.0 is 1."""
    number = parse_number(cell)
    meanings: set[object] = {cell.casefold() if number is None else number}
    return meanings | {str(cell.label).casefold()} if isinstance(cell, Typed) else meanings
