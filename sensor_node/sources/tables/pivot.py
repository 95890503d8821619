"""A table with one row for each quantity, turned into one with a column for each that is wanted."""

from collections.abc import Iterable, Iterator, Sequence

from sensor_node.sources.described import POSITION
from sensor_node.sources.scan import MAX_COLUMNS, MAX_HEAD, MAX_SERIES, Scan, quote
from sensor_node.sources.tables.advice import not_sent
from sensor_node.sources.tables.columns import find, has_column, matches
from sensor_node.sources.tables.coordinates import position_columns
from sensor_node.sources.tables.id_names import (
    hints_at_sensor,
    may_be_number,
    quantity_columns,
    tidy_id,
    value_column,
)
from sensor_node.sources.tables.names import words
from sensor_node.sources.tables.sample import Record, Sample
from sensor_node.sources.tables.time_columns import time_candidates
from sensor_node.sources.tables.validity import INVALID, Validity


def _quantity_and_value(sample: Sample) -> tuple[int, int] | None:
    """By their names, or else the values' column and the text just before it."""
    value = value_column(sample.names)
    beside = (value - 1, value) if value and sample.kind(value - 1) is None else None
    return quantity_columns(sample.names) or beside


def wanted_quantities(sample: Sample, scan: Scan) -> list[str]:
    """Those that `--column` names in place of columns, or else a latitude and a longitude."""
    found, asked = _quantity_and_value(sample), scan.options.columns
    if not found:
        return []
    known = list(dict.fromkeys(map(tidy_id, dict.fromkeys(sample.cells(found[0])))))
    if not asked:
        placed = scan.live or position_columns(sample.names, range(len(sample.names)))
        return [] if placed else [known[i] for i in position_columns(known, range(len(known)))]
    if POSITION in asked and (position := position_columns(known, range(len(known)))):
        asked = (*(known[i] for i in position), *(name for name in asked if name != POSITION))
    whole = all(name in known and name not in sample.names for name in asked)
    if not whole and all(has_column(name, sample.names) for name in asked):
        return []
    if scan.live:
        return list(dict.fromkeys(asked))
    if not any(matches(name, known) for name in asked):
        absent = next(name for name in asked if not matches(name, sample.names))
        raise scan.error(
            f"no column fits --column {quote(absent)}; there are {quote(*sample.names)}, and in "
            f"{quote(sample.names[found[0]])} there are {quote(*known)}"
        )
    return list(dict.fromkeys(known[find(name, known, "--column", scan, None)] for name in asked))


class Pivot:
    """Joins the rows that agree in their time and their labels. Other quantities are left out."""

    def __init__(self, sample: Sample, wanted: Sequence[str], scan: Scan) -> None:
        names, self._scan = sample.names, scan
        self._quantity, self._value = _quantity_and_value(sample) or (0, 0)
        self._validity = Validity(names, scan, None)
        if not scan.live:
            self._validity.check(cells for _, cells in sample.records)
        self._left_out: dict[str, None] = {}  # the quantities that are not wanted
        apart = (self._quantity, self._value, *self._validity.columns)
        others = [i for i in range(len(names)) if i not in apart]
        times = {i for time in time_candidates(sample, others, scan) for i in time}
        asked = [scan.options.time_column or "", *scan.options.id_columns]
        times |= {i for name in asked if name for i in matches(name, names) if i in others}
        self._kept = [i for i in others if i in times or _is_shared_label(sample, i)]
        self._labels = [k for k, i in enumerate(self._kept) if i not in times]
        self._place = {name.casefold(): len(self._kept) + k for k, name in enumerate(wanted)}
        self.names = [names[i] for i in self._kept] + list(wanted)

    def records(self, records: Iterable[Record]) -> Iterator[Record]:
        """A stream's row waits for its other quantities only until its sensor's next time."""
        joined = self._joined(records)
        return joined if self._scan.live else iter(sorted(joined, key=lambda record: record[0]))

    def _joined(self, records: Iterable[Record]) -> Iterator[Record]:
        width, live, seen = len(self._kept), self._scan.live, False
        begun: dict[tuple[str, ...], Record] = {}
        for line, cells in records:
            place = self._place.get(tidy_id(cells[self._quantity]).casefold())
            if place is None:
                self._leave_out(tidy_id(cells[self._quantity]))
                self._scan.skip("another quantity", line, routine=True)
                if live and not seen and self._scan.tally["another quantity"] == MAX_HEAD:
                    self._scan.warn(f"no row so far is of {quote(*self.names[width:])}")
                continue
            seen, shared = True, [cells[i] for i in self._kept]
            key = tuple(shared[k] for k in self._labels) if live else tuple(shared)
            if key in begun and (begun[key][1][place] or begun[key][1][:width] != shared):
                yield begun.pop(key)
            if key in begun:
                self._scan.skip("joined with the row of another quantity", line, routine=True)
            row = begun.setdefault(key, (line, shared + [""] * (len(self.names) - width)))[1]
            row[place] = cells[self._value] if self._validity.accepts(cells) else INVALID
            if live and all(row[width:]):
                yield begun.pop(key)
            elif live and len(begun) > MAX_SERIES:
                yield begun.pop(next(iter(begun)))
        yield from begun.values()
        if not live:
            not_sent(self._left_out, self._scan)

    def _leave_out(self, quantity: str) -> None:
        if quantity not in self._left_out and len(self._left_out) < MAX_COLUMNS:
            self._left_out[quantity] = None
            if self._scan.live:
                not_sent([quantity], self._scan)


def _is_shared_label(sample: Sample, column: int) -> bool:
    """Not a unit or a row's own number, in which the rows to be joined differ."""
    name, cells = sample.names[column], sample.cells(column)
    if {"unit", "units"}.intersection(words(name)):
        return False
    if len(cells) == 1:
        return sample.kind(column) is None or (hints_at_sensor(name) and not may_be_number(name))
    repeats = len(cells) >= 1.5 * len(set(cells))
    return repeats and (sample.kind(column) is None or hints_at_sensor(name))
