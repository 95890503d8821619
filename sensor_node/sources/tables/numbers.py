"""Cells to numbers: decimal marks, thousands separators and the ways to write "missing"."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from protocol.limits import MAX_MAGNITUDE
from sensor_node.sources.options import DecimalMark

_EMPTY_WORDS = {
    "", "nan", "na", "n/a", "n.a.", "#n/a", "null", "none", "nil", "-", "--", "---", "–", "—", "?",
}  # fmt: skip
_MISSING_WORDS = _EMPTY_WORDS | {
    "error", "err", "missing", "ovf", "#value!", "#div/0!", "#num!", "#ref!", "unavailable",
    "unknown",
}  # fmt: skip
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[+-]?inf(?:inity)?", re.I)
_COMMA_NUMBER = re.compile(r"-?\d+(?:,\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_UNIT = re.compile(r"\s*(?:%|°\s?[CF]?)$")
_LEDGER_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_TYPOGRAPHY = str.maketrans("\u2212\u2019", "-'")


def parse_number(cell: str, mark: DecimalMark | None = None) -> float | None:
    """None if the cell is no number. `mark` decides only a cell such as 1,234 or 1.234."""
    if len(cell) > 400:
        return None
    if mark != "comma" and _NUMBER.fullmatch(cell):
        return float(cell)
    if mark == "comma" and _COMMA_NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    cell = _UNIT.sub("", cell).lstrip("'")
    if cell.endswith((")", "-")) and (negative := _LEDGER_NEGATIVE.fullmatch(cell)):
        cell = f"-{negative[1] or negative[2]}"
    if grouped := _GROUPED.fullmatch(cell):
        thousands = {"point": ",", "comma": ".", None: ""}[mark]
        if grouped[1] == thousands or not _TWO_WAYS.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING_WORDS


def is_empty(cell: str) -> bool:
    """Whether it only fills a gap in a table. Other missing readings report a fault."""
    return cell.lower() in _EMPTY_WORDS


def reads_two_ways(cell: str) -> bool:
    return "," in cell and _TWO_WAYS.fullmatch(cell) is not None


def shown_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark of most of the cells that can be read only one way."""
    votes: Counter[DecimalMark] = Counter()
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and not _TWO_WAYS.fullmatch(cell) and parse_number(cell) is not None:
            groups_thousands = cell.count(cell[last]) > 1
            votes["point" if (cell[last] == ".") != groups_thousands else "comma"] += 1
            if votes.total() >= 1000:
                break
    return votes.most_common(1)[0][0] if votes else None


class Values:
    """Reads cells as readings, given the user's own words and numbers for a missing one."""

    def __init__(self, missing: Iterable[str], mark: DecimalMark | None) -> None:
        self._mark = mark
        self._words = _MISSING_WORDS | {word.strip().lower() for word in missing}
        self._sentinels = {parse_number(word) for word in self._words}

    def read(self, cell: str) -> float | None:
        """NaN for a missing reading, and None for text that is not known to mean one."""
        value = parse_number(cell, self._mark)
        if value is None:
            return math.nan if cell.lower() in self._words else None
        return math.nan if value in self._sentinels or abs(value) > MAX_MAGNITUDE else value
