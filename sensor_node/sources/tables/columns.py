"""Which column is the time, which the id, and which the readings."""

from collections.abc import Sequence

from protocol.limits import MAX_READINGS
from sensor_node.sources.described import POSITION, fold, meant
from sensor_node.sources.described import matches as matches
from sensor_node.sources.options import ARRIVAL, NONE
from sensor_node.sources.scan import Scan, quote
from sensor_node.sources.tables import id_names
from sensor_node.sources.tables.coordinates import position_columns, side_columns, sided_columns
from sensor_node.sources.tables.fixes import fix_check
from sensor_node.sources.tables.id_columns import (
    IdTrial,
    Verdict,
    id_flags,
    label_columns,
    named_ids,
)
from sensor_node.sources.tables.names import is_time_name, words
from sensor_node.sources.tables.numbers import Values
from sensor_node.sources.tables.sample import Record as Record
from sensor_node.sources.tables.sample import Sample
from sensor_node.sources.tables.time_columns import (
    Time,
    best_time,
    date_and_clock,
    time_candidates,
    times_of,
)
from sensor_node.sources.tables.units import is_quantity, known_unit, split_unit

_COUNTERS = frozenset({"id", "index", "idx", "row", "no", "nr", "seq", "sequence", "record"})
_COUNTERS |= {"step", "sample", "unnamed"}


def find(wanted: str, names: Sequence[str], flag: str, scan: Scan, line: int | None) -> int:
    found = matches(wanted, names)
    if not found:
        listed = quote(*filter(None, names))
        if names and names[0] == "column1":
            listed += ", as no header line came first: begin with it, as `tail -n +1 -f FILE` does"
        raise scan.error(f"no column fits {flag} {quote(wanted)}; there are {listed}", line)
    if len(found) > 1:
        listed = quote(*(names[i] for i in found))
        raise scan.error(f"{flag} {quote(wanted)} fits {listed}; give more of the name", line)
    return found[0]


def has_column(wanted: str, names: Sequence[str]) -> bool:
    """Whether `--column` would find something among these names."""
    is_position = wanted == POSITION and position_columns(names, range(len(names)))
    return bool(is_position or matches(wanted, names))


def by_arrival(names: Sequence[str], scan: Scan) -> bool:
    """Whether `--time-column` asks for the time of arrival, and not for a column of that name."""
    named = ARRIVAL in map(fold, names) if scan.live else matches(ARRIVAL, names)
    return not named and scan.by_arrival()


class Columns:
    """The roles of a table's columns, judged from all rows of a file or the first of a stream."""

    def __init__(self, header: Record, sample: Sequence[Record], scan: Scan) -> None:
        self._line, self._names = header
        self.sample, self._scan = Sample(self._names, sample), scan
        self._values = Values(scan.options.missing, scan.options.decimal)
        self.named = self._find_named()
        self.states = meant(scan.described.states, self._names)  # with the user's names for them
        flags = meant([name for name, _ in scan.options.valid_values], self._names)
        self.ids = self._find_all(scan.options.id_columns, "--id-column")
        self.by_arrival = by_arrival(self._names, scan)
        free = [i for i in range(len(self._names)) if i not in (*self.named, *self.ids, *flags)]
        times = self._time_candidates(free)
        timing = {i for time in times for i in time}
        self.spare = [i for i in free if i not in timing]  # those that could be an id
        if not scan.options.id_column:
            self.ids = self._ids_by_name()
        self._choose_readings()
        self.time = best_time(times, self.sample, self.ids, self.readings, scan)
        if not scan.live and (self.ids or not scan.options.id_column):
            self._check_ids()
            self._choose_readings()
        if self.by_arrival:
            self.time = []
        self.spare = [i for i in self.spare if i not in self.ids]
        self.unit = self._unit_column()
        self._check_readings()
        used = {*self.readings, self.unit}
        if self.geographic:
            used.update(side_columns(self.sample, self.readings[:2]))
        passed_over = [i for i in self.spare if i not in used]
        self.unsent = [i for i in passed_over if self._names[i]]

    @property
    def id(self) -> int | None:
        return self.ids[0] if self.ids else None

    @property
    def values(self) -> list[int]:
        """The readings other than a position, which is the first two if there is one."""
        return self.readings[2:] if self.geographic else self.readings

    def filled(self, column: int) -> list[str]:
        return self.sample.filled(column)

    def stands_still(self) -> bool:
        """Whether each sensor has many rows, and the same readings in all of them."""
        rows = [row for _, row in self.sample.records]
        sensors = {tuple(row[i] for i in self.ids) for row in rows}
        places = {tuple(row[i] for i in self.ids + self.readings) for row in rows}
        return len(places) == len(sensors) <= len(rows) / 5

    def _find_named(self) -> list[int]:
        wanted, everything = self._scan.options.columns, range(len(self._names))
        position: list[int] = []
        if POSITION in wanted:
            position = position_columns(self._names, everything)
            position = position or sided_columns(self.sample, everything)
        others = [name for name in wanted if not (position and name == POSITION)]
        return list(dict.fromkeys(position + self._find_all(others, "--column")))

    def _find_all(self, wanted: Sequence[str], flag: str) -> list[int]:
        found = (find(name, self._names, flag, self._scan, self._line) for name in wanted)
        return list(dict.fromkeys(found))

    def _time_candidates(self, free: list[int]) -> list[Time]:
        given = None if self.by_arrival else self._scan.options.time_column
        if not given:
            position = position_columns(self._names, free)
            return time_candidates(self.sample, [i for i in free if i not in position], self._scan)
        if given.lower() == NONE:
            return []
        column = self._find_all([given], "--time-column")
        pair = date_and_clock(self.sample, free, self._scan)
        return [pair if column[0] in pair else column]

    def _ids_by_name(self) -> list[int]:
        sample = self.sample
        if self._names[0] != "column1":
            return named_ids(sample, self.spare, self._scan)
        # With no header to go by, a word that stands before all the readings says whose they are.
        first = next((i for i in self.spare if sample.kind(i) != "empty"), None)
        if first is None or sample.kind(first) is not None or self._holds_numbers(first):
            return []
        cells = sample.cells(first)
        repeats = self._scan.live or len(cells) >= 1.5 * len(set(cells))
        return [first] if repeats and not id_names.names_state("", sample.filled(first)) else []

    def _check_ids(self) -> None:
        """Try the columns that the names passed over, and doubt a name that may mean otherwise."""
        sample, scan, names = self.sample, self._scan, self._names
        candidates = label_columns(sample, [i for i in self.spare if i not in self.ids])
        if self.readings == candidates or self.geographic:
            candidates = [i for i in candidates if i not in self.readings]
        given = bool(scan.options.id_column)
        unsure = [i for i in self.ids if not given and id_names.may_mean_otherwise(names[i])]
        if not (candidates or unsure) or not self.readings:
            return
        trial = IdTrial(sample, times_of(sample, self.time, self.ids, scan), self.readings)
        self.ids = [i for i in self.ids if i not in unsure or not trial.is_one_sensor(i)]
        splits = trial.splits(self.ids, candidates)
        columns = [split.column for split in splits]
        listed, cure = quote(*(names[i] for i in columns)), id_flags(names, self.ids + columns)
        if splits and given:
            scan.warn(f"{listed} seems to tell sensors apart too; if so, give {cure}")
        elif any(split.verdict == Verdict.DOUBTFUL for split in splits):
            raise scan.error(
                f"the rows take turns by {listed}, which may tell sensors apart, or the states of "
                f"one; give {cure}, or else {id_flags(names, self.ids) or '--id-column none'}"
            )
        else:
            self.ids += columns

    def _choose_readings(self) -> None:
        free = [i for i in self.spare if i not in self.ids]
        among = self.named or free
        position = position_columns(self._names, among) or sided_columns(self.sample, among)
        beside = [i for i in self.named if i not in position]
        if position and beside and not self._scan.described:
            raise self._scan.error(needs_own_tolerances(self._names[beside[0]]))
        others = self.named or self._numeric_columns([i for i in free if i not in position])
        if position and others and not self.named and self._is_unused(position):
            listed = quote(*(self._names[i] for i in position))
            self._scan.warn(f"no row has a position in {listed}, so the other columns are read")
            position = []
        self.geographic, self.readings = bool(position), position + beside if position else others
        self.others = [i for i in others if i not in self.readings]  # numbers beside a position

    def _is_unused(self, position: list[int]) -> bool:
        """Whether these columns are only part of a template, not of a receiver without a fix."""
        cells = (cell for i in position for cell in self.filled(i))
        used = any(cell.strip("0.,") for cell in cells)
        if used or self._scan.live or self._scan.format == "GPX":
            return False
        check = fix_check(tuple(self._names))
        return not (check and any(check.denies(row) for _, row in self.sample.records))

    def _numeric_columns(self, free: list[int]) -> list[int]:
        numeric = [i for i in free if self._names[i] and self._holds_numbers(i)]
        quantity, value = id_names.quantity_columns(self._names) or (-1, -1)
        if value in numeric and (quantity in self.ids or self._names[value].startswith("_")):
            return [value]  # any other numbers describe the row
        found = [i for i in numeric if not self._is_counter(i)]
        return [i for i in found if not self._may_be_code(i)] or found or numeric[-1:]

    def _holds_numbers(self, column: int) -> bool:
        cells = self.filled(column)
        read = sum(self._values.read(split_unit(cell)[0]) is not None for cell in cells)
        # In a stream's first row, a column that is empty may yet hold numbers.
        return 2 * read >= len(cells) if cells else self._scan.live

    def _may_be_code(self, column: int) -> bool:
        """Without a space, 2A is as often a name as a current."""
        cells = self.filled(column)
        joined = sum(self._values.read(cell) is None and len(cell.split()) == 1 for cell in cells)
        return 2 * joined > len(cells)

    def _is_counter(self, column: int) -> bool:
        name = self._names[column]
        if name == "#" or "".join(words(name)) in _COUNTERS or is_time_name(name):
            return True
        labels = map(id_names.tidy_id, self.filled(column))
        if id_names.is_label(name) and all(map(str.isdigit, labels)):
            return True
        cells = self.sample.cells(column)
        if column > 0 or len(cells) < 3:
            return False
        return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))

    def _unit_column(self) -> int | None:
        """The column that gives the unit of a lone reading."""
        named = (i for i in self.spare if words(self._names[i])[:1] in (["unit"], ["units"]))
        found = next((i for i in named if any(map(known_unit, self.filled(i)))), None)
        return found if len(self.readings) == 1 else None

    def _check_readings(self) -> None:
        scan, records = self._scan, self.sample.records
        if not self.readings:
            listed = quote(*filter(None, self._names))
            cells = (cell for i in self.spare if self._names[i] for cell in self.filled(i)[:1])
            if near := next((cell for cell in cells if cell.lstrip("-")[:1].isdigit()), None):
                listed += f", but {quote(near)} is not one number with a known unit"
            cause = f"no column holds readings as numbers; there are {listed}"
            raise scan.error(f"{cause}; a column of text needs --state", self._line)
        if len(self.readings) > MAX_READINGS:
            raise scan.error(
                f"{len(self.readings)} columns of readings are more than the limit of "
                f"{MAX_READINGS}; choose some with --column",
                self._line,
            )
        for i in () if scan.live else self.readings:
            holds = is_quantity if i in self.values else has_digit
            if i not in self.states and not any(map(holds, self.sample.cells(i))):
                line, row = next((r for r in records if r[1][i]), records[0])
                raise scan.error(
                    f"column {quote(self._names[i])} holds no numbers (here it has "
                    f"{quote(row[i])}); choose another with --column, or send it with --state",
                    line,
                )


def needs_own_tolerances(other: str) -> str:
    return (
        f"latitude and longitude make a track of their own, unless each column has its own "
        f"tolerance: give --tolerance position=METRES, and --tolerance NAME=SIZE or --state NAME "
        f"for {quote(other)}"
    )


def has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))
