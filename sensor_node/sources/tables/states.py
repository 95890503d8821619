"""States, such as ON and OFF: a cell is read as a label, and a row holds that label's index."""

import math
import re
from collections.abc import Iterable

from protocol.columns.kind import Label
from protocol.limits import MAX_MAGNITUDE, MAX_NAME
from sensor_node.sources.described import LabelTable
from sensor_node.sources.scan import Scan, quote

MAX_DISTINCT = 65_536  # values of one state; only whole-number codes can use more than 256

# Words such as "error" and "none" mean no reading among numbers, but a state may well have them.
_NO_LABEL = {"", "nan", "null", "n/a", "#n/a", "#value!"}
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}")
_DECIMAL = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?")
_UNTYPED_FORMATS = ("CSV", "GPX")


class Typed(str):
    """A cell whose text does not show its type: JSON's `true`, or its string "12"."""

    label: Label

    def __new__(cls, text: str, label: Label | None = None) -> "Typed":
        cell = super().__new__(cls, text)
        cell.label = text if label is None else label
        return cell


def text_cell(text: str) -> str:
    """The cell for a value that its source holds as text."""
    return Typed(text) if text[-1:].isdigit() and _DECIMAL.fullmatch(text) else text


def label_of(cell: str, *, typed: bool) -> Label:
    """Where a format has no types, a cell is a number only if it is spelled as Python would."""
    if isinstance(cell, Typed):
        return cell.label
    if _WHOLE.fullmatch(cell):
        return int(cell)
    is_number = _DECIMAL.fullmatch(cell) and abs(float(cell)) <= MAX_MAGNITUDE
    return float(cell) if is_number and (typed or repr(float(cell)) == cell) else cell


class StateCells:
    """Reads one state's cells into its table."""

    def __init__(self, table: LabelTable, missing: Iterable[str], scan: Scan) -> None:
        self._table, self._scan = table, scan
        self._missing = _NO_LABEL | {word.strip().lower() for word in missing}
        self._typed = scan.format not in _UNTYPED_FORMATS
        # Without types, the spelling alone tells which of the config's labels a cell is.
        self._spelled = {} if self._typed else {str(label): label for label in table.labels}

    def read(self, cell: str, line: int) -> float:
        """The index of the cell's label, or NaN if it has none."""
        if cell.lower() in self._missing:
            return math.nan
        table = self._table
        if len(cell) > MAX_NAME:
            self._scan.warn(
                f"text of over {MAX_NAME} characters in {quote(table.name)} is too long for the "
                "label of a state, and counts as a missing reading"
            )
            return math.nan
        index = table.index(self._spelled.get(cell, label_of(cell, typed=self._typed)))
        if index >= MAX_DISTINCT:
            raise self._scan.error(
                f"{quote(table.name)} has over {MAX_DISTINCT:,} different values, so it is no "
                "state; send it as a number with a tolerance, or leave it out",
                line,
            )
        return index
