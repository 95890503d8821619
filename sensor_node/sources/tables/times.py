"""Cells to Unix time. A time without a zone is UTC, so a file reads alike on every machine."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from protocol.errors import InputError
from sensor_node.sources.options import DateOrder
from sensor_node.sources.scan import Line, Scan, quote
from sensor_node.sources.steps.pace import pace_score
from sensor_node.sources.tables.names import UNITS, is_time_name, names_date, words
from sensor_node.sources.tables.numbers import parse_number

__all__ = ["is_time_name", "names_date", "words"]

Kind = Literal["stamp", "date", "clock"]  # a stamp has both a date and a clock

DAY = 86_400.0
_SPREADSHEET_EPOCH = -25_569 * DAY  # 30 December 1899
_ZONES = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONES |= {"CET": 1, "CEST": 2, "BST": 1, "EET": 2, "EEST": 3, "JST": 9, "UTC": 0, "GMT": 0, "Z": 0}

_OFFSET = r"(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"
_CLOCK = re.compile(
    r"(?:^|(?<=\d)[T_]|\s)(?P<h>\d\d?)(?::|(?<=\s\d\d)\.|(?<=\s\d)\.)(?P<m>\d\d)"
    r"(?:[:.](?P<s>\d\d(?:[.,]\d+)?))?(?![\d.])\s*(?:(?P<half>[AP])\.?M\b\.?)?"
    rf"\s*(?P<zone>{'|'.join(_ZONES)})?\s*(?:{_OFFSET})?",
    re.I,
)
_HEADER_ZONE = re.compile(rf"(?:GMT|UTC)\s*{_OFFSET}", re.I)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:|\d{8}T\d{4}")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.I)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{6})?")


def day_number(cell: str) -> float | None:
    """Midnight of a date written as one number: 20240314, or a spreadsheet's 45365."""
    if re.fullmatch(r"\d{5}", cell):
        return _SPREADSHEET_EPOCH + int(cell) * DAY
    return _midnight(f"{cell[:4]}-{cell[4:6]}-{cell[6:]}", None) if len(cell) == 8 else None


def kind_of(cell: str) -> Kind | None:
    """What a cell spells, if it is a time and not a plain number."""
    if len(cell) > 64:
        return None
    if _ISO.match(cell):
        return "stamp"
    date, clock = _split(cell)
    if not date:
        return "clock" if clock else None
    if _midnight(date, "day-first") is None and _midnight(date, "month-first") is None:
        return None
    return "stamp" if clock else "date"


def nearest_day(time_of_day: float, near: float) -> float:
    """The time with this clock reading that is closest to `near`: midnight is no step back."""
    return time_of_day + DAY * round((near - time_of_day) / DAY)


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    clock = _CLOCK.search(cell)
    date = f"{cell[: clock.start()]} {cell[clock.end() :]}" if clock else cell
    return date.strip(" ,"), clock


@lru_cache(maxsize=256)
def _midnight(date: str, order: DateOrder | None) -> float | None:
    try:
        if found := _YEAR_FIRST.fullmatch(date):
            year, month, day = map(int, found.group(1, 3, 4))
        elif found := _YEAR_LAST.fullmatch(date):
            day, month, year = map(int, found.group(1, 3, 4))
            if order == "month-first":
                day, month = month, day
            if year < 100:
                year += 2000 if year < 69 else 1900
        elif _MONTH_NAME.search(date) and len(re.findall(r"\d+", date)) == 2:
            from dateutil import parser

            year, month, day = parser.parse(date, ignoretz=True).timetuple()[:3]
        else:
            return None
        return datetime(year, month, day, tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _offset(found: re.Match[str]) -> float:
    seconds = 3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0)
    return -seconds if found["sign"] == "-" else seconds


class SpelledTimes:
    """Reads dates and clocks. A zone in the column's name holds where a cell gives none."""

    def __init__(self, name: str, sample: Sequence[Line], scan: Scan) -> None:
        self._order = scan.options.dates or _date_order(sample, scan)
        scan.settle(dates=self._order)
        zone = _HEADER_ZONE.search(name)
        self._offset = _offset(zone) if zone else 0.0
        self._last: float | None = None

    def read(self, cell: str, sensor_id: str | None = None) -> float | None:
        if len(cell) > 64:
            return None
        if _ISO.match(cell):
            try:
                stamp = datetime.fromisoformat(cell)
            except ValueError:
                pass  # AM or PM, or a zone by name
            else:
                if stamp.tzinfo:
                    return stamp.timestamp()
                return stamp.replace(tzinfo=UTC).timestamp() - self._offset
        date, clock = _split(cell)
        seconds = self._seconds(clock) if clock else -self._offset
        if seconds is None or not (date or clock):
            return None
        if date:
            midnight = (
                day_number(date) if clock and date.isdigit() else _midnight(date, self._order)
            )
            return None if midnight is None else midnight + seconds
        self._last = seconds if self._last is None else nearest_day(seconds, self._last)
        return self._last

    def _seconds(self, clock: re.Match[str]) -> float | None:
        hour, minute = int(clock["h"]), int(clock["m"])
        second = float((clock["s"] or "0").replace(",", "."))
        if hour > 24 or minute > 59 or second >= 61:
            return None
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"] in "Pp" else 0)
        offset = 3600 * _ZONES[clock["zone"].upper()] if clock["zone"] else self._offset
        return 3600 * hour + 60 * minute + second - (_offset(clock) if clock["sign"] else offset)


def _date_order(sample: Sequence[Line], scan: Scan) -> DateOrder | None:
    votes: Counter[DateOrder] = Counter()
    doubtful = None
    for line, cell in sample:
        if found := _YEAR_LAST.search(cell) if not _YEAR_FIRST.match(cell) else None:
            if int(found[3]) > 12 >= int(found[1]):
                votes["month-first"] += 1
            elif int(found[1]) > 12 or found[2] == ".":  # nobody writes month.day.year
                votes["day-first"] += 1
            else:
                doubtful = doubtful or (line, found[0])
    if doubtful and not votes:
        raise scan.error(
            f"the date {quote(doubtful[1])} can be read two ways; "
            "give --dates day-first or --dates month-first",
            doubtful[0],
        )
    return votes.most_common(1)[0][0] if votes else None


class CountedTimes:
    """Reads times given as numbers. The unit comes from the column's name, or from their size."""

    def __init__(self, name: str, sample: Sequence[Line], scan: Scan) -> None:
        self._mark = scan.options.decimal
        numbers = [n for _, cell in sample if (n := parse_number(cell, self._mark)) is not None]
        typical = abs(statistics.median_high(numbers or [0.0]))
        gap = statistics.median_low([abs(b - a) for a, b in pairwise(numbers)] or [math.inf])
        dated = names_date(name)
        self._compact = all(_COMPACT.fullmatch(cell) for _, cell in sample[:20]) and (
            dated or typical > 1e13
        )
        self._epoch = 0.0
        if named := [UNITS[word] for word in words(name) if word in UNITS]:
            self._unit = named[0]
        elif 20_000 < typical < 80_000 and (dated or _counts_days(numbers, gap)):
            self._unit, self._epoch = DAY, _SPREADSHEET_EPOCH
            scan.notes.append(f"times in {quote(name)} are spreadsheet day numbers")
        else:
            self._unit = 1e-3 ** sum(typical > size for size in (1e11, 1e14, 1e17))

    def read(self, cell: str, sensor_id: str | None = None) -> float | None:
        if self._compact:
            found = _COMPACT.fullmatch(cell)
            try:
                spelled = f"{found[1]}T{found[2] or '00'}Z" if found else ""
                return datetime.fromisoformat(spelled).timestamp()
            except ValueError:
                return None
        number = parse_number(cell, self._mark)
        if number is None or not abs(number * self._unit) < 1e15:
            return None
        time = self._epoch + number * self._unit
        return round(time, 3) if self._epoch else time


def _counts_days(numbers: Sequence[float], gap: float) -> bool:
    """Steps of whole seconds leave long fractions of a day; a fast logger's are short."""
    seconds = gap * DAY
    long_fractions = any(round(number, 4) != number for number in numbers[:20])
    return gap < 0.05 and long_fractions and abs(seconds - round(seconds)) < 0.01


def is_compact_clock(name: str, cells: Sequence[str]) -> bool:
    """Whether numbers such as 100000 can be a time of day, written without colons."""
    named = is_time_name(name) and not names_date(name) and not UNITS.keys() & words(name)
    return named and bool(cells) and all(re.fullmatch(r"[0-2]\d[0-5]\d[0-5]\d", c) for c in cells)


def time_reader(name: str, cells: Sequence[Line], scan: Scan) -> SpelledTimes | CountedTimes:
    some = cells[:: len(cells) // 200 + 1]
    counted = 2 * sum(parse_number(cell) is not None for _, cell in some) > len(some)
    return (CountedTimes if counted else SpelledTimes)(name, cells, scan)


def time_score(
    name: str, cells: Sequence[Line], scan: Scan, ids: Sequence[str | None] | None = None
) -> float:
    """How well a column serves as the time, from 0 to 1. It leaves `scan` as it is."""
    try:
        reader = time_reader(name, cells, Scan(scan.name, scan.options, live=False))
    except InputError:
        options = scan.options.model_copy(update={"dates": "day-first"})
        reader = time_reader(name, cells, Scan(scan.name, options, live=False))
    times = [reader.read(cell) for _, cell in cells]
    return pace_score([math.nan if time is None else time for time in times], ids)
