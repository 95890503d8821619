"""Named cells to rows: what CSV, JSON Lines and GPX have in common."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

from protocol.errors import InputError
from protocol.limits import MAX_NAME
from sensor_node.sources.options import ARRIVAL, NONE
from sensor_node.sources.scan import MAX_COLUMNS, PATIENCE, Row, Rows, Scan, quote
from sensor_node.sources.tables.columns import Columns, Record, by_arrival, matches
from sensor_node.sources.tables.fixes import fix_check
from sensor_node.sources.tables.numbers import Values, parse_number, reads_two_ways, shown_mark
from sensor_node.sources.tables.times import (
    CountedTimes,
    SpelledTimes,
    is_time_name,
    kind_of,
    time_reader,
)


def table_rows(header: Record, records: Iterable[Record], scan: Scan, separator: str = "") -> Rows:
    records = iter(records)
    sample = _first_timed(header[1], records, scan) if scan.live else list(records)
    if not sample:
        raise scan.error("there is no readable row below the header", header[0])
    table = Table(header, sample, scan, separator)
    for line, cells in chain(sample, records):
        if row := table.read(line, cells):
            yield line, row


def rows_of_columns(columns: Mapping[str, Sequence[str]], scan: Scan) -> Rows:
    """A table that a program hands over."""
    names = list(columns)
    check_width(len(names), scan, 1)
    if len({len(cells) for cells in columns.values()}) > 1:
        raise scan.error("the columns differ in length")
    if not any(map(len, columns.values())):
        raise scan.error("is empty; there is nothing to read")
    rows = ([cell.strip() for cell in row] for row in zip(*columns.values(), strict=True))
    check = fix_check(tuple(names))
    return table_rows((1, names), enumerate(map(check.applied, rows) if check else rows, 1), scan)


def _first_timed(names: list[str], records: Iterator[Record], scan: Scan) -> list[Record]:
    """A stream's first row shows how all its times are written, so it must have one."""
    given = scan.options.time_column
    timed = [i for i, name in enumerate(names) if is_time_name(name)]
    if given:
        timed = [] if given.lower() == NONE or by_arrival(names, scan) else matches(given, names)
    for tried, (line, cells) in enumerate(records):
        times = [cells[i] for i in timed]
        if not times or any(parse_number(cell) is not None or kind_of(cell) for cell in times):
            return [(line, cells)]
        if tried == PATIENCE:
            raise _no_time(times[0], names[timed[0]], line, scan)
        scan.skip("unreadable time", line)
    return []


def _no_time(cell: str, name: str, line: int, scan: Scan) -> InputError:
    return scan.error(
        f"{quote(cell)} in column {quote(name)} cannot be read as a time; check "
        "--dates, name another --time-column, or give --time-column none",
        line,
    )


def check_width(width: int, scan: Scan, line: int) -> None:
    if width > MAX_COLUMNS:
        raise scan.error(
            f"there are more columns than the limit of {MAX_COLUMNS:,}; "
            "put one row on each line, or remove some columns",
            line,
        )


def position(latitude: float, longitude: float) -> tuple[float, float]:
    """Both coordinates or neither. Longitudes that run from 0 to 360 are brought into ±180."""
    if abs(latitude) <= 90 and -180 <= longitude <= 360:
        return latitude, longitude - 360 if longitude > 180 else longitude
    return math.nan, math.nan


class Table:
    """Settles the columns from a sample of the records, and then reads any record."""

    def __init__(self, header: Record, sample: Sequence[Record], scan: Scan, separator: str):
        self._scan, names = scan, header[1]
        self._text_seen = False
        self._columns = columns = Columns(header, sample, scan)
        if scan.options.decimal is None:
            self._settle_mark(sample, separator)
        self._values = Values(scan.options.missing, scan.options.decimal)
        time_name = " ".join(names[i] for i in columns.time)
        self._times = self._time_reader(time_name, sample) if columns.time else None

        chosen = tuple(names[i] for i in columns.readings)
        scan.geographic, scan.names = columns.geographic, chosen
        if columns.geographic:
            scan.notes.append(f"a geographic track from {quote(*chosen)}")
        elif scan.options.columns:
            scan.notes.append(f"readings from {quote(*chosen)}")
        else:
            scan.notes.append(
                f"readings from every numeric column: {quote(*chosen)} (see --column)"
            )
        if columns.time:
            scan.notes.append(f"time from {quote(*(names[i] for i in columns.time))}")
        elif scan.live:
            scan.notes.append("rows are dated as they arrive")
        else:
            scan.notes.append("no time column, so one row is one step")
        untimed = ARRIVAL if columns.by_arrival else NONE
        if columns.id is not None:
            scan.notes.append(f"one sensor for each value of {quote(names[columns.id])}")
        scan.settle(
            columns=chosen,
            time_column=names[columns.time[0]] if columns.time else untimed,
            id_column=NONE if columns.id is None else names[columns.id],
        )

    def _settle_mark(self, sample: Sequence[Record], separator: str) -> None:
        readings = self._columns.readings
        mark = shown_mark(row[i] for _, row in sample for i in readings)
        mark = mark or shown_mark(cell for _, row in sample[:1000] for cell in row if "," in cell)
        if mark is None and separator != ";":  # semicolons are there because of decimal commas
            for line, cell in ((line, row[i]) for line, row in sample for i in readings):
                if reads_two_ways(cell):
                    raise self._scan.error(
                        f"the number {quote(cell)} can be read two ways; "
                        "give --decimal comma or --decimal point",
                        line,
                    )
        self._scan.settle(decimal=mark)

    def _time_cell(self, cells: list[str]) -> str:
        parts = [cells[i] for i in self._columns.time]
        return " ".join(parts) if all(parts) else ""

    def _time_reader(self, name: str, sample: Sequence[Record]) -> SpelledTimes | CountedTimes:
        cells = [(line, cell) for line, row in sample if (cell := self._time_cell(row))]
        some = cells[:: len(cells) // 200 + 1]
        reader = time_reader(name, cells, self._scan)
        if not self._scan.live and all(reader.read(cell) is None for _, cell in some):
            line, cell = cells[0] if cells else (sample[0][0], "")
            raise _no_time(cell, name, line, self._scan)
        return reader

    def read(self, line: int, cells: list[str]) -> Row | None:
        columns, time, name = self._columns, None, None
        found = [self._values.read(cells[i]) for i in columns.readings]
        if self._times:
            time = self._times.read(self._time_cell(cells))
            if time is None:
                self._scan.skip("unreadable time", line)
                return None
        elif None in found and all(parse_number(cell) is None for cell in cells):
            # With no time to vouch for it, a line of text must not take up a step.
            self._scan.skip("unreadable line", line)
            return None
        if columns.id is not None:
            name = cells[columns.id].rstrip("\0")
            if not 0 < len(name) <= MAX_NAME:
                self._scan.skip("no usable id", line)
                return None
        if None in found and not self._text_seen:
            self._text_seen, text = True, cells[columns.readings[found.index(None)]]
            self._scan.warn(
                f"text such as {quote(text)} on line {line} counts as a missing reading"
            )
        values = tuple([math.nan if value is None else value for value in found])
        return Row(name, time, position(*values) if columns.geographic else values)
