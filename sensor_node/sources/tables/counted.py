"""Times that are written as plain numbers."""

import math
import re
import statistics
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

from protocol.times import DAY
from sensor_node.sources.scan import Line, Scan, quote
from sensor_node.sources.tables.dates import SPREADSHEET_EPOCH
from sensor_node.sources.tables.local_time import LocalTimes
from sensor_node.sources.tables.names import UNITS, names_date, words
from sensor_node.sources.tables.numbers import parse_number

_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{4}|\d{6})?")
_SIZES = (1e11, 1e14, 1e17)  # above each, a Unix time is in a unit a thousand times finer
_UNIX = (6e8, 4e9)  # seconds: 1989 to 2096


class CountedTimes:
    """The unit is `--time-unit`, or else comes from the column's name, or from their size."""

    def __init__(self, name: str, sample: Sequence[Line], scan: Scan) -> None:
        self._name, self._scan, self._mark = name, scan, scan.options.decimal
        numbers = [n for _, cell in sample if (n := parse_number(cell, self._mark)) is not None]
        typical = abs(statistics.median_high(numbers or [0.0]))
        gaps = [abs(b - a) for a, b in pairwise(numbers)]
        gap = statistics.median_low(gaps or [math.inf])
        dated, given = names_date(name), scan.options.time_unit
        named = [UNITS[word] for word in ([given] if given else words(name)) if word in UNITS]
        self._compact = (
            not given
            and all(_compact_stamp(cell) is not None for _, cell in sample[:20])
            and (dated or typical > 1e11)
        )
        self._local, self._epoch, self._unit = LocalTimes(name, scan), 0.0, 1.0
        self._guessed = False
        self._unjudged: list[float] | None = None  # a stream's first times, which show its pace
        counts_days = named == [DAY] if given else not named and _counts_days(numbers, gap)
        if 20_000 < typical < 80_000 and (counts_days or (dated and not named)):
            self._unit, self._epoch = DAY, SPREADSHEET_EPOCH
            scan.notes.append(f"times in {quote(name)} are spreadsheet day numbers")
        elif named:
            self._unit = named[0]
        elif not self._compact:
            self._unit, self._guessed = _unit_by_size(typical), True
            if scan.live:
                self._unjudged = []
            else:
                self._judge(typical, statistics.median_low([g for g in gaps if g] or [0.0]))
        if self._compact or self._epoch:
            walls = (self._number(cell) for _, cell in sample)
            self._local.look_ahead(wall for wall in walls if wall is not None)
        elif scan.options.timezone:
            scan.warn(f"--timezone has no effect, as {quote(name)} holds a count, not a date")

    def read(self, cell: str, sensor_id: str | None = None) -> float | None:
        time = self._number(cell)
        if time is not None and (self._compact or self._epoch):
            return self._local.unix(time, sensor_id)
        if time is not None and self._unjudged is not None:
            self._unjudged.append(time / self._unit)
            if len(self._unjudged) == 3:
                (first, second, third), self._unjudged = self._unjudged, None
                self._judge(third, min(second - first, third - second))
        return time

    def _number(self, cell: str) -> float | None:
        if self._compact:
            return _compact_stamp(cell)
        number, unit = parse_number(cell, self._mark), self._unit
        if number is None:
            return None
        if self._guessed and _UNIX[0] < number * _unit_by_size(number) < _UNIX[1] < number * unit:
            unit = _unit_by_size(number)  # the first rows came before the clock was set
        if not abs(number * unit) < 1e15:
            return None
        return round(self._epoch + number * unit, 3) if self._epoch else number * unit

    def _judge(self, typical: float, gap: float) -> None:
        """Say which unit was guessed for what is no Unix time, loudly if its step is unlikely."""
        if _UNIX[0] < typical * self._unit < _UNIX[1]:
            return
        step, unit = gap * self._unit, ("s", "ms", "us", "ns")[round(-math.log(self._unit, 1000))]
        said = f"{quote(self._name)} states no unit, and is read in {unit}"
        usual = step < 100 or step % DAY == 0 or (step % 60 == 0 and step < 10_000)
        if usual and typical < 1e7:
            self._scan.notes.append(f"{said} (see --time-unit)")
        else:
            self._scan.warn(
                f"{said}, which puts rows {step:,.6g} s apart; "
                "if that is wrong, give --time-unit as s, ms, us or ns"
            )


def _unit_by_size(number: float) -> float:
    return 1e-3 ** sum(number > size for size in _SIZES)


def _compact_stamp(cell: str) -> float | None:
    """20240314, perhaps with 1200 or 120000 after it."""
    found = _COMPACT.fullmatch(cell)
    try:
        spelled = f"{found[1]}T{found[2] or '00'}Z" if found else ""
        return datetime.fromisoformat(spelled).timestamp()
    except ValueError:
        return None


def _counts_days(numbers: Sequence[float], gap: float) -> bool:
    """Steps of whole seconds leave long fractions of a day; a fast logger's are short."""
    seconds = gap * DAY
    long_fractions = any(round(number, 4) != number for number in numbers[:20])
    return gap < 0.05 and long_fractions and abs(seconds - round(seconds)) < 0.01
