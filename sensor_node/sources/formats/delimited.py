"""CSV and its kin: finding the separator and the header below whatever stands above it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from sensor_node.sources.described import fold, matches, meant
from sensor_node.sources.losses import TOO_WIDE
from sensor_node.sources.scan import Line, Rows, Scan, quote
from sensor_node.sources.tables.columns import Record
from sensor_node.sources.tables.fixes import fix_check
from sensor_node.sources.tables.numbers import is_missing, parse_number
from sensor_node.sources.tables.table import check_width, table_rows
from sensor_node.sources.tables.times import is_time_name, kind_of
from sensor_node.sources.tables.units import is_quantity, unit_in_header

_ONE_COLUMN = ""
_SEPARATORS = ("\t", ";", "|", ",", _ONE_COLUMN)  # of two that fit as well, the earlier wins
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
_UNIT = re.compile(r"[\[(].*[\])]|(?:°|deg) ?[CF]?|%|UTC|m?s|sec|m/s|hPa|ppm|(?i:yyyy|hh:).*")
_UNIX_TIME = re.compile(r"\d{10,19}(?:\.\d+)?")
_TYPE = re.compile(r"true|false|string|long|double|float|int|integer|boolean|dateTime(?::.*)?")
_BARE_LABEL = re.compile(r"[\w-]+")
_MAX_CELL_LINES = 20
_HEADER_CELLS = 40  # cells that decide whether a line is a header or data


class Dialect(NamedTuple):
    separator: str
    header: Record
    body: int  # the index, among the lines it was found in, of the first below the header


def split(text: str, separator: str) -> list[str]:
    text = text.replace("\0", " ")  # some loggers pad their cells with it
    if separator == _ONE_COLUMN:
        return [text.strip().strip('"').strip()]
    if separator == " ":
        text = " ".join(text.split())
    cells = text.split(separator)
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [text]
    return [cell.strip() for cell in cells]


def _filled_width(cells: Sequence[str]) -> int:
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)


@lru_cache(maxsize=4096)
def _is_value(cell: str) -> bool:
    return is_missing(cell) or parse_number(cell) is not None or kind_of(cell) is not None


class _Split(NamedTuple):
    cells: list[str]
    width: int  # without trailing empty cells
    values: int  # cells that are numbers, times or words for "missing"
    texts: int
    names_time: bool

    @classmethod
    def of(cls, text: str, separator: str) -> "_Split":
        cells = split(text, separator)
        judged = [cell[:80] for cell in cells[:_HEADER_CELLS] if cell]
        values = sum(map(_is_value, judged))
        names_time = any(map(is_time_name, judged))
        return cls(cells, _filled_width(cells), values, len(judged) - values, names_time)

    @property
    def may_be_header(self) -> bool:
        # Channels may be called 1, 2 and 3, but "Date,2024-05-01" belongs to a preamble.
        numbered = self.names_time and not any(map(kind_of, self.cells[:_HEADER_CELLS]))
        return self.texts > 0 and (self.values == 0 or numbered)

    def is_row_of(self, header: "_Split") -> bool:
        room = len(header.cells) + self.has_row_number(header)
        return self.values > 0 and len(self.cells) >= min(header.width, 2) and self.width <= room

    def has_row_number(self, header: "_Split") -> bool:
        """R writes row numbers with no name above them, so the time is one cell late."""
        if len(self.cells) != len(header.cells) + 1 or not self.cells[0].isdigit():
            return False
        return is_time_name(header.cells[0]) and kind_of(self.cells[1]) is not None


def find_layout(head: Sequence[Line], scan: Scan) -> Dialect | None:
    """The layout that explains the most cells of these lines, if any explains some."""
    if scan.live and not any(_Split.of(head[-1][1], mark).values for mark in (*_SEPARATORS, " ")):
        return None  # the lines before had no layout, and this one adds no row
    return (
        _with_header(head, _SEPARATORS) or _with_header(head, (" ",)) or _without_header(head, scan)
    )


def state_layout(head: Sequence[Line], scan: Scan) -> Dialect | None:
    """For a table of states alone, whose rows may have no number to tell them from a header."""
    wanted = scan.options.columns
    if not wanted or not all(name in scan.described.states for name in wanted):
        return None
    for i, (number, text) in enumerate(head):
        for separator in _SEPARATORS:
            line = _Split.of(text, separator)
            if line.may_be_header and set(map(fold, wanted)) <= set(map(fold, line.cells)):
                return Dialect(separator, (number, line.cells), i + 1)
    words = [text for _, text in head if _BARE_LABEL.fullmatch(text.strip())]
    is_bare = len(wanted) == 1 and len(words) == len(head) and not matches(wanted[0], words[:1])
    return Dialect(_ONE_COLUMN, (head[0][0], ["column1"]), 0) if is_bare else None


def _with_header(head: Sequence[Line], separators: Sequence[str]) -> Dialect | None:
    best, layout = (0, False, 0, False, False, 0), None
    for separator in separators:
        lines = [_Split.of(text, separator) for _, text in head]
        for i, line in enumerate(lines):
            if line.values and not line.texts and line.width >= lines[-1].width:
                break  # the data have begun
            if not line.may_be_header or (len(line.cells) > 1) == (separator == _ONE_COLUMN):
                continue
            rows = [row for row in lines[i + 1 :] if row.is_row_of(line) and not row.may_be_header]
            named = line.texts + line.values
            units = any(map(_UNIT.fullmatch, line.cells))
            own = not _is_annotation(line.cells, rows)
            score = (sum(row.values for row in rows), own, named, not units, line.names_time, i)
            if rows and score > best:
                unnamed = [""] * rows[0].has_row_number(line)
                best, layout = score, Dialect(separator, (head[i][0], unnamed + line.cells), i + 1)
    return layout


def _is_annotation(cells: list[str], rows: Sequence[_Split]) -> bool:
    """As `#datatype,long,double` is: it has a word of its own above no cells, or lists types."""
    marked = cells[0].startswith("#") and not any(row.cells[0] for row in rows)
    return marked or 2 * sum(map(bool, map(_TYPE.fullmatch, cells))) > len(cells)


def _without_header(head: Sequence[Line], scan: Scan) -> Dialect | None:
    for i, (number, text) in enumerate(head):
        for separator in (*_SEPARATORS, " "):
            line = _Split.of(text, separator)
            alone = len(line.cells) == 1
            if line.texts or not line.values or alone != (separator == _ONE_COLUMN):
                continue
            if alone and kind_of(line.cells[0]):
                continue  # a row that only begins with a time
            above = _Split.of(head[i - 1][1], separator) if i else line
            if above.may_be_header and 1 < above.width < line.width and separator != " ":
                raise scan.error(
                    f"has {line.width} cells but the header has {above.width}; name every "
                    "column, and put numbers with a decimal comma in quotes",
                    number,
                )
            names = [f"column{k + 1}" for k in range(len(line.cells))]
            return Dialect(separator, (number, names), i)
    return None


def labelled_layout(head: Sequence[Line], scan: Scan) -> Dialect | None:
    """Rows with words among their numbers, and no header.

    Lines such as `Interval,10` may also stand above a header, but those do not begin with a time,
    and do not say the same word twice.
    """
    for separator in ("\t", ";", "|", ",", " "):
        lines = [_Split.of(text, separator) for _, text in head]
        rows = [i for i, line in enumerate(lines) if line.texts and _has_number(line.cells)]
        if not rows:
            continue
        width = Counter(len(lines[i].cells) for i in rows).most_common(1)[0][0]
        rows = [i for i in rows if len(lines[i].cells) == width]
        labels = {tuple(cell for cell in lines[i].cells if not _is_value(cell)) for i in rows}
        first = lines[rows[0]].cells
        dated = kind_of(first[0]) or _UNIX_TIME.fullmatch(first[0])
        # Between spaces, several words are a message in a log, and no row.
        worded = separator == " " and lines[rows[0]].texts > 1
        timed = dated and _has_number(first[1:]) and not worded
        repeats = separator != " " and len(rows) >= max(4, 1.5 * len(labels))
        if (timed or repeats) and (scan.live or 2 * len(rows) > len(head)):
            names = [f"column{k + 1}" for k in range(width)]
            return Dialect(separator, (head[rows[0]][0], names), rows[0])
    return None


def _has_number(cells: Sequence[str]) -> bool:
    return any(is_quantity(cell) for cell in cells[:_HEADER_CELLS])


def join_quoted(lines: Iterable[Line]) -> Iterator[Line]:
    """Rejoin a cell that has line breaks inside its quotes. A stray quote spoils one line only."""
    held: list[Line] = []
    for number, text in lines:
        unpaired = text.count('"') % 2
        if held and unpaired and not _OPEN_QUOTE.match(text):
            yield held[0][0], " ".join([*(part for _, part in held), text])
            held = []
        elif unpaired and _OPEN_QUOTE.search(text):
            yield from held
            held = [(number, text)]
        elif 0 < len(held) < _MAX_CELL_LINES:
            held.append((number, text))
        else:
            yield from chain(held, [(number, text)])
            held = []
    yield from held


def delimited_rows(layout: Dialect, body: Iterable[Line], scan: Scan) -> Rows:
    line, cells = layout.header
    check_width(len(cells), scan, line)
    return table_rows((line, _names(cells)), _records(layout, body, scan), scan, layout.separator)


def _names(header: list[str]) -> list[str]:
    names: list[str] = []
    for cell in header:
        name = " ".join(cell.removeprefix("# ").split())
        names.append(f"{name} ({len(names) + 1})" if name and name in names else name)
    return names


def _is_data(cells: list[str]) -> bool:
    if any(map(_UNIT.fullmatch, cells)):  # where a dash is no unit, not a missing reading
        cells = [cell for cell in cells if not is_missing(cell)]
    return cells == [""] or any(cell and _is_value(cell) for cell in cells)


def _records(layout: Dialect, body: Iterable[Line], scan: Scan) -> Iterator[Record]:
    header = layout.header[1]
    width, check = len(header), fix_check(tuple(header))
    known = {name for name in header if not _is_value(name)}
    # Without a time, a row of states may hold nothing but words.
    begun = bool(meant(scan.described.states, header)) and not any(map(is_time_name, header))
    places: list[int | None] = []  # of the header's columns, below a later header that differs
    for line, text in body:
        cells = split(text, layout.separator)
        if cells == header or (not known.isdisjoint(cells) and _is_header(cells, known)):
            scan.skip("repeated header", line, routine=True)
            places = _places(header, cells, line, scan)
            width = len(cells)
        elif text.startswith("#") and not is_missing(cells[0]):
            scan.skip("comment", line, routine=True)
        elif width > 1 and not any(cells):
            scan.skip("empty row", line, routine=True)
        elif any(cells[width:]):
            (scan.lose if any(map(is_quantity, cells)) else scan.skip)(TOO_WIDE, line)
        elif begun or _is_data(cells):
            begun = True
            cells = cells[:width] + [""] * (width - len(cells))
            if places:
                cells = ["" if i is None else cells[i] for i in places]
            yield line, check.applied(cells) if check else cells
        else:  # such as a row of units, from which a stream must not judge its columns
            scan.skip("unreadable line", line, routine=True)
            if len(cells) == len(header) and not scan.units:
                pairs = zip(_names(header), map(unit_in_header, cells), strict=True)
                scan.units = {name: unit for name, unit in pairs if unit}


def _is_header(cells: list[str], known: set[str]) -> bool:
    """Whether a line begins another table of the same kind, as where files were joined."""
    shared = len(known.intersection(cells))
    return 2 * shared >= max(len(known), 2) and not any(cell and _is_value(cell) for cell in cells)


def _places(header: list[str], later: list[str], line: int, scan: Scan) -> list[int | None]:
    if later == header:
        return []
    if new := [name for name in later if name and name not in header]:
        scan.warn(f"the header on line {line} adds {quote(*new)}, which is not read")
    return [later.index(name) if name in later else None for name in header]
