"""Which column is the time, which the id, and which the readings."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from protocol.limits import MAX_READINGS
from sensor_node.sources.options import ARRIVAL, NONE
from sensor_node.sources.scan import Scan, quote
from sensor_node.sources.tables.numbers import Values, is_missing, parse_number
from sensor_node.sources.tables.times import day_number, is_time_name, kind_of, names_date, words

Record = tuple[int, list[str]]  # a line number, and one cell for each column

_ID_WORDS = {
    "id", "mmsi", "sensor", "device", "station", "node", "vehicle", "vessel", "ship", "mote", "tag",
    "serial", "imei", "icao", "callsign", "deveui", "mac", "host", "track",
}  # fmt: skip
_ID_SUFFIXES = frozenset({"id", "name", "no", "number"})
_COUNTERS = frozenset({"id", "index", "idx", "row", "no", "nr", "seq", "sequence", "record"})
_COUNTERS |= {"step", "sample", "unnamed"}
_AXES = ({"lat", "latitude"}, {"lon", "lng", "long", "longitude"})
_AXIS_WORDS = {
    "deg", "degree", "degrees", "decimal", "dd", "gps", "gnss", "position", "pos", "location",
    "wgs", "n", "e", "north", "east",
}  # fmt: skip
_DOTTED_CLOCK = re.compile(r"\d\d?\.\d\d\.\d\d")
_SAMPLE = 200  # cells that decide what a column holds


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The columns that fit best: exactly, in any letter case, by prefix, or by substring."""
    key, folded = _fold(wanted), [_fold(name) for name in names]
    for fits in (
        [name == wanted for name in names],
        [name == key for name in folded],
        [name.startswith(key) for name in folded],
        [key in name for name in folded],
    ):
        if any(fits):
            return [i for i, fit in enumerate(fits) if fit]
    return []


def find(wanted: str, names: Sequence[str], flag: str, scan: Scan, line: int | None) -> int:
    found = matches(wanted, names)
    if not found:
        listed = quote(*filter(None, names))
        if names and names[0] == "column1":
            listed += ", as no header line came first"
        raise scan.error(f"no column fits {flag} {quote(wanted)}; there are {listed}", line)
    if len(found) > 1:
        listed = quote(*(names[i] for i in found))
        raise scan.error(f"{flag} {quote(wanted)} fits {listed}; give more of the name", line)
    return found[0]


def position_columns(names: Sequence[str], among: Sequence[int]) -> list[int]:
    """The latitude and the longitude, or neither."""
    found = []
    for axis in _AXES:
        for i in among:
            name = set(words(names[i].rpartition(".")[2] or names[i]))
            if name & axis and name <= axis | _AXIS_WORDS:
                found.append(i)
                break
    return found if len(found) == 2 else []


def by_arrival(names: Sequence[str], scan: Scan) -> bool:
    """Whether `--time-column` asks for the time of arrival, and not for a column of that name."""
    named = ARRIVAL in map(_fold, names) if scan.live else matches(ARRIVAL, names)
    return not named and scan.by_arrival()


class Columns:
    """The roles of a table's columns, judged from all rows of a file or the first of a stream."""

    def __init__(self, header: Record, sample: Sequence[Record], scan: Scan) -> None:
        self._line, self._names = header
        self._sample, self._scan = sample, scan
        self._values = Values(scan.options.missing, scan.options.decimal)
        named = list(dict.fromkeys(self._find(name, "--column") for name in scan.options.columns))
        free = [i for i in range(len(self._names)) if i not in named]
        self.by_arrival = by_arrival(self._names, scan)
        clock = self._time_columns(free)  # none, one, or a date and a clock
        self.time = [] if self.by_arrival else clock
        free = [i for i in free if i not in clock]
        self.id = self._id_column(free, readings_named=bool(named))
        free = [i for i in free if i != self.id]
        position = position_columns(self._names, named or free)
        if position and len(named) > 2:
            raise scan.error(
                "latitude and longitude make a track of their own; "
                "read the other --column names in a second run"
            )
        self.geographic = bool(position)
        self.readings = position or named or self._numeric_columns(free)
        self._check_readings()

    def filled(self, column: int) -> list[str]:
        """Cells that say something, spread evenly over the rows."""
        cells = [row[column] for _, row in self._sample if not is_missing(row[column])]
        return cells[:: len(cells) // _SAMPLE + 1]

    def _find(self, wanted: str, flag: str) -> int:
        return find(wanted, self._names, flag, self._scan, self._line)

    def _kind(self, column: int) -> str | None:
        """What most of a column's cells are: a number, a kind of time, or None for text."""
        kinds = Counter(
            "number" if parse_number(cell) is not None else kind_of(cell)
            for cell in self.filled(column)
        )
        return kinds.most_common(1)[0][0] if kinds else "empty"

    def _time_columns(self, free: list[int]) -> list[int]:
        given = None if self.by_arrival else self._scan.options.time_column
        if given and given.lower() == NONE:
            return []
        free = sorted(free, key=lambda i: not is_time_name(self._names[i]))
        kinds = {i: self._kind(i) for i in free}
        dates = [i for i in free if kinds[i] == "date" and not self._is_dotted_clock(i)]
        counted = [i for i in free if kinds[i] == "number" and self._counts_time(i)]
        day_numbers = [i for i in counted if all(map(day_number, self.filled(i)[:5]))]
        clocks = [i for i in free if kinds[i] == "clock" or self._is_dotted_clock(i)]
        days = dates or [i for i in day_numbers if names_date(self._names[i])]
        pair = [days[0], clocks[0]] if days and clocks else []
        if given:
            column = self._find(given, "--time-column")
            return pair if column in pair else [column]
        stamps = [i for i in free if kinds[i] == "stamp"]
        # A column that is called the time and holds none must be reported, not passed over.
        unread = [i for i in free if kinds[i] is None and is_time_name(self._names[i])]
        if pair and not (stamps and is_time_name(self._names[stamps[0]])):
            return pair
        return (stamps or counted or dates or clocks or unread)[:1]

    def _is_dotted_clock(self, column: int) -> bool:
        """18.05.10 is a date too, so the name decides."""
        found = set(words(self._names[column]))
        return bool(found & {"time", "zeit", "uhrzeit", "ora", "hora", "tid", "aika"}) and any(
            _DOTTED_CLOCK.fullmatch(cell) for cell in self.filled(column)[:5]
        )

    def _counts_time(self, column: int) -> bool:
        name = self._names[column]
        if name not in ("t", "T"):
            return is_time_name(name)
        # T is as often a temperature.
        numbers = [parse_number(cell) or 0.0 for cell in self.filled(column)]
        rises = all(a <= b for a, b in pairwise(numbers))
        return rises and len(self._names) > 1 and (name == "t" or numbers[0] == 0 < numbers[-1])

    def _id_column(self, free: list[int], *, readings_named: bool) -> int | None:
        if self._scan.options.id_column:
            given = self._scan.options.id_columns
            return self._find(given[0], "--id-column") if given else None
        candidates = [i for i in free if self._is_id(i)]
        if not readings_named and all(self._kind(i) != "number" or i in candidates for i in free):
            candidates = [i for i in candidates if self._kind(i) != "number"]
        return max(candidates, key=lambda i: len(set(self.filled(i))), default=None)

    def _is_id(self, column: int) -> bool:
        name = self._names[column]
        found = words(re.sub(r"(?i)(?<=[a-z]{3})id$", " id", name))
        if not found or found[0] not in _ID_WORDS or not _ID_SUFFIXES.issuperset(found[1:]):
            return False
        cells = [row[column] for _, row in self._sample if row[column]]
        numbered = name[-1].isdigit() and found != ["icao"]  # sensor1 and sensor2 are readings
        if numbered or not cells or any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in cells):
            return False
        if not self._scan.live:
            return len(cells) >= 1.5 * len(set(cells))
        if found in (["id"], ["sensor"], ["track"]) and cells[0].isdigit():
            self._scan.warn(f"if {quote(name)} tells sensors apart, give --id-column")
            return False
        return True

    def _numeric_columns(self, free: list[int]) -> list[int]:
        # In a stream's first row, a column that is empty may yet hold numbers.
        kinds = ("number", "empty") if self._scan.live else ("number",)
        numeric = [i for i in free if self._names[i] and self._holds(i, kinds)]
        return [i for i in numeric if not self._is_counter(i)] or numeric[-1:]

    def _holds(self, column: int, kinds: tuple[str, ...]) -> bool:
        cells = self.filled(column)
        read = sum(self._values.read(cell) is not None for cell in cells)
        return 2 * read >= len(cells) if cells else "empty" in kinds

    def _is_counter(self, column: int) -> bool:
        name = self._names[column]
        if name == "#" or "".join(words(name)) in _COUNTERS or is_time_name(name):
            return True
        if column > 0 or len(self._sample) < 3:
            return False
        cells = [row[column] for _, row in self._sample]
        return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))

    def _check_readings(self) -> None:
        scan = self._scan
        if not self.readings:
            listed = quote(*filter(None, self._names))
            raise scan.error(f"no column holds readings as numbers; there are {listed}", self._line)
        if len(self.readings) > MAX_READINGS:
            raise scan.error(
                f"{len(self.readings)} columns of readings are more than the limit of "
                f"{MAX_READINGS}; choose some with --column",
                self._line,
            )
        for i in () if scan.live else self.readings:
            if all(parse_number(row[i]) is None for _, row in self._sample):
                line, row = next((r for r in self._sample if r[1][i]), self._sample[0])
                raise scan.error(
                    f"column {quote(self._names[i])} holds no numbers (here it has "
                    f"{quote(row[i])}); choose another with --column",
                    line,
                )
