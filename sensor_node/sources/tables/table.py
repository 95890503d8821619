"""Named cells to rows: what CSV, JSON Lines and GPX have in common."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice

from protocol.errors import InputError
from protocol.limits import MAX_NAME
from sensor_node.sources.described import LabelTable
from sensor_node.sources.losses import NO_ID, NO_TIME
from sensor_node.sources.options import ARRIVAL, NONE
from sensor_node.sources.scan import FAULT, MAX_COLUMNS, MAX_UNUSABLE_ROWS, Row, Rows, Scan, quote
from sensor_node.sources.steps.counters import counted_on
from sensor_node.sources.tables.advice import Advisor
from sensor_node.sources.tables.columns import Columns, Record, by_arrival, has_digit, matches
from sensor_node.sources.tables.coordinates import Positions
from sensor_node.sources.tables.coordinates import position as position
from sensor_node.sources.tables.fixes import fix_check
from sensor_node.sources.tables.id_columns import IdWatch, may_hold_labels
from sensor_node.sources.tables.id_names import sensor_id
from sensor_node.sources.tables.numbers import (
    Values,
    is_empty,
    is_missing,
    parse_number,
    reads_two_ways,
    shown_mark,
)
from sensor_node.sources.tables.pivot import Pivot, wanted_quantities
from sensor_node.sources.tables.sample import Sample, time_cell
from sensor_node.sources.tables.states import StateCells, Typed
from sensor_node.sources.tables.time_parts import joined_time
from sensor_node.sources.tables.times import (
    CountedTimes,
    SpelledTimes,
    is_time_name,
    kind_of,
    time_reader,
)
from sensor_node.sources.tables.units import Quantities, is_quantity, known_unit, split_unit
from sensor_node.sources.tables.validity import Validity


def table_rows(header: Record, records: Iterable[Record], scan: Scan, separator: str = "") -> Rows:
    records = iter(records)
    sample = _first_timed(header[1], records, scan) if scan.live else list(records)
    if not sample:
        raise scan.error("there is no readable row below the header", header[0])
    first, valid = Sample(header[1], sample), scan.options.valid
    if joined := joined_time(first, scan):
        names, cells_of = joined
        header, sample = (header[0], names), [(line, cells_of(row)) for line, row in sample]
        first, records = Sample(names, sample), ((line, cells_of(row)) for line, row in records)
    if wanted := wanted_quantities(first, scan):
        pivot = Pivot(first, wanted, scan)
        scan.settle(valid=())  # the pivot applies it to each quantity
        header, records = (header[0], pivot.names), pivot.records(chain(sample, records))
        sample = list(islice(records, 1 if scan.live else None))
        if not sample:
            raise scan.error(f"no row is of {quote(*wanted)}; give --column its whole name")
    table = Table(header, sample, scan, separator)
    scan.settle(valid=valid)
    read = ((line, table.read(line, cells)) for line, cells in chain(sample, records))
    rows = ((line, row) for line, row in read if row)
    yield from counted_on(rows, scan, numbers=table.counts_time)
    table.advisor.finish()


def rows_of_columns(columns: Mapping[str, Sequence[str]], scan: Scan) -> Rows:
    """A table that a program hands over."""
    names = list(columns)
    check_width(len(names), scan, 1)
    if len({len(cells) for cells in columns.values()}) > 1:
        raise scan.error("the columns differ in length")
    if not any(map(len, columns.values())):
        raise scan.error("is empty; there is nothing to read")
    rows = (
        [c if isinstance(c, Typed) else c.strip() for c in row]
        for row in zip(*columns.values(), strict=True)
    )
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
        if tried == MAX_UNUSABLE_ROWS:
            raise _no_time(times[0], names[timed[0]], line, scan)
        scan.skip(NO_TIME, line)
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


def _is_first_of_many(name: str, names: list[str]) -> bool:
    """Whether a field is of the first in a long array of objects, as `feeds.0.time` is."""
    return ".0." in name and name.replace(".0.", ".4.", 1) in names


class Table:
    """Chooses the columns from a sample of the records, and then reads any record."""

    def __init__(self, header: Record, sample: Sequence[Record], scan: Scan, separator: str):
        self._scan, names = scan, header[1]
        self._text_seen, self._marks_faults = False, scan.has_standing
        self._validity = Validity(names, scan, header[0]) if scan.options.valid else None
        if self._validity and not scan.live:
            self._validity.check(cells for _, cells in sample)
        self._columns = columns = Columns(header, sample, scan)
        if scan.options.decimal is None:
            self._detect_decimal_mark(sample, separator)
        values = Values(scan.options.missing, scan.options.decimal)
        self._quantities, self._positions, self._id_watch = Quantities(values, scan), None, None
        if columns.geographic:
            self._positions = Positions(columns.sample, columns.readings[:2], values, scan)
        if scan.live and (columns.ids or not scan.options.id_column):
            labels = [i for i in columns.spare if may_hold_labels(columns.sample, i)]
            if labels:
                self._id_watch = IdWatch(names, columns.ids, labels, columns.readings, scan)
        time_name = " ".join(names[i] for i in columns.time)
        self._times = self._time_reader(time_name, sample) if columns.time else None
        self.counts_time = isinstance(self._times, CountedTimes)
        self._readings = [(i, names[i]) for i in columns.values]
        self._states = self._state_readers(names)
        self._note_choices(names)
        self.advisor = Advisor(columns, values, scan)

    def _state_readers(self, names: list[str]) -> dict[int, StateCells]:
        scan, columns, readers = self._scan, self._columns, {}
        scan.labels = {}
        for place, i in enumerate(columns.readings):
            if i in columns.states and i in columns.values:
                known = scan.described.states[columns.states[i]]
                scan.labels[place] = table = LabelTable(names[i], known)
                readers[i] = StateCells(table, scan.options.missing, scan)
        return readers

    def _note_choices(self, names: list[str]) -> None:
        """Note what was chosen, and settle it, so that a later stream is read the same way."""
        scan, columns = self._scan, self._columns
        chosen, ids = (tuple(names[i] for i in role) for role in (columns.readings, columns.ids))
        scan.geographic, scan.names = columns.geographic, chosen
        if columns.geographic:
            beside = f", with {quote(*chosen[2:])}" if chosen[2:] else ""
            scan.notes.append(f"a geographic track from {quote(*chosen[:2])}{beside}")
            if columns.others and columns.stands_still():
                others = quote(*(names[i] for i in columns.others))
                scan.warn(f"the position never changes; to read one of {others}, give --column")
            if scan.live and not scan.options.columns and not columns.filled(columns.readings[0]):
                scan.warn("there is no position yet; to read other columns, give --column")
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
        if scan.live and columns.time and _is_first_of_many(names[columns.time[0]], names):
            raise scan.error("one object holds many rows; give it as a file, or pipe its array")
        untimed = ARRIVAL if columns.by_arrival else NONE
        if ids:
            scan.notes.append(f"one sensor for each value of {quote(*ids)}")
        scan.settle(
            columns=chosen,
            time_column=names[columns.time[0]] if columns.time else untimed,
            id_column=ids if len(ids) > 1 else (*ids, NONE)[0],
        )

    def _detect_decimal_mark(self, sample: Sequence[Record], separator: str) -> None:
        readings = [i for i in self._columns.readings if i not in self._columns.states]
        mark = shown_mark(split_unit(row[i])[0] for _, row in sample for i in readings)
        mark = mark or shown_mark(cell for _, row in sample[:1000] for cell in row if "," in cell)
        if mark is None and separator != ";":  # semicolons are there because of decimal commas
            for line, cell in ((line, row[i]) for line, row in sample for i in readings):
                if "," in cell and reads_two_ways(split_unit(cell)[0]):
                    raise self._scan.error(
                        f"the number {quote(cell)} can be read two ways; "
                        "give --decimal comma or --decimal point",
                        line,
                    )
        self._scan.settle(decimal=mark)

    def _time_reader(self, name: str, sample: Sequence[Record]) -> SpelledTimes | CountedTimes:
        cells = [
            (line, cell) for line, row in sample if (cell := time_cell(row, self._columns.time))
        ]
        some = cells[:: len(cells) // 200 + 1]
        reader = time_reader(name, cells, self._scan)
        if not self._scan.live and all(reader.read(cell) is None for _, cell in some):
            line, cell = cells[0] if cells else (sample[0][0], "")
            raise _no_time(cell, name, line, self._scan)
        return reader

    def read(self, line: int, cells: list[str]) -> Row | None:
        columns, time = self._columns, None
        name = sensor_id(cells, columns.ids)
        if self._times:
            time = self._times.read(time_cell(cells, columns.time), name)
            if time is None:
                self._skip_untimed(line, cells)
                return None
        self.advisor.see(line, cells)
        found: Sequence[float | None] = [math.nan] * len(columns.readings)
        if valid := self._validity is None or self._validity.accepts(cells):
            found = self._values(line, cells, name)
        if time is None and None in found and not any(map(is_quantity, cells)):
            # Without times each row takes a step, and a line of mere text must not.
            self._scan.skip("unreadable line", line)
            return None
        if name is not None and not 0 < len(name) <= MAX_NAME:
            has_reading = any(value is not None and not math.isnan(value) for value in found)
            (self._scan.lose if has_reading else self._scan.skip)(NO_ID, line)
            return None
        if None in found and not self._text_seen:
            self._text_seen, text = True, cells[columns.readings[found.index(None)]]
            self._scan.warn(
                f"text such as {quote(text)} on line {line} counts as a missing reading"
            )
        if self._id_watch:
            self._id_watch.see((line, cells), time)
        values = tuple([math.nan if value is None else value for value in found])
        if columns.geographic:
            values = position(*values[:2]) + values[2:]
        if self._marks_faults:
            values = tuple(
                FAULT if math.isnan(value) and not (valid and is_empty(cells[i])) else value
                for i, value in zip(columns.readings, values, strict=True)
            )
        return Row(name, time, values)

    def _skip_untimed(self, line: int, cells: list[str]) -> None:
        """A row with a word for its time, such as "Average", holds no reading."""
        columns = self._columns
        worded = any(not (is_missing(cells[i]) or has_digit(cells[i])) for i in columns.time)
        lost = not worded and any(has_digit(cells[i]) for i in columns.readings)
        (self._scan.lose if lost else self._scan.skip)(NO_TIME, line)

    def _values(self, line: int, cells: list[str], sensor: str | None) -> list[float | None]:
        found = self._positions.read(line, cells) if self._positions else []
        column, read, states = self._columns.unit, self._quantities.read, self._states
        unit = "" if column is None else known_unit(cells[column])
        return found + [
            states[i].read(cells[i], line)
            if i in states
            else read(cells[i], sensor, name, line, unit)
            for i, name in self._readings
        ]
