"""Cells to Unix time: dates and clocks as people and programs spell them."""

import math
import re
import statistics
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from typing import Literal

from protocol.times import DAY
from sensor_node.sources.scan import Line, Scan, quote
from sensor_node.sources.tables.counted import CountedTimes
from sensor_node.sources.tables.dates import Dated, date_order, day_number, is_date, midnight
from sensor_node.sources.tables.local_time import LocalTimes
from sensor_node.sources.tables.names import UNITS, is_time_name, names_date, words
from sensor_node.sources.tables.numbers import parse_number
from sensor_node.sources.zones import ABBREVIATIONS, OFFSET, offset_of

__all__ = ["DAY", "CountedTimes", "day_number", "is_time_name", "names_date", "words"]

Kind = Literal["stamp", "date", "clock"]  # a stamp has both a date and a clock

_ZONE = rf"(?-i:[A-Z][a-z]+/[\w/-]+|(?!OCT|SAT|SEPT)[A-Z]{{2,4}}T)|{'|'.join(ABBREVIATIONS)}"
_CLOCK = re.compile(
    r"(?:^|(?<=\d)[T_,]|(?<=/\d{4}):|(?<=-\d\d)-|\s)(?P<h>\d\d?)"
    r"(?::|(?<=\s\d\d)\.(?=\d\d)|(?<=\s\d)\.(?=\d\d))(?P<m>\d\d?)"
    r"(?:(?::|\.(?=\d\d))(?P<s>\d\d?(?:[.,]\d+|:\d{3})?))?(?![\d.])"
    r"\s*(?:(?P<half>[AP])(?:\.\s?)?M\b\.?)?"
    rf"\s*(?:(?P<zone>{_ZONE})(?![a-z]))?\s*(?:{OFFSET}(?:\s*(?:\[.*\]|\(.*\)|{_ZONE}))?)?",
    re.I,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:|\d{8}T\d{4}")
_DASHED_CLOCK = re.compile(r"(?<=\d[T_ ]\d\d)-(\d\d)-(?=\d\d)")  # as in the name of a file
_DATE_AND_DIGITS = re.compile(r"(\d[\d./-]{4,9})[T_ ](\d{1,6}(?:[.,]\d+)?)(Z?)")
_SIX_DIGIT_DATE = re.compile(r"(\d\d)(\d\d)(\d\d)(?= )")
_CLOCK_CELLS = 2000  # cells that show whether numbers are a time of day

# A time of day without its colons looks like a count: 93000 is half past nine.
FORMS = ("hhmmss", "hhmm")  # each is a value of `--time-unit`
_DIGIT_CLOCK = re.compile(r"([01]\d|2[0-3]|24(?=0+$))([0-5]\d)([0-5]\d(?:[.,]\d+)?)")


def kind_of(cell: str) -> Kind | None:
    """What a cell spells, if it is a time and not a plain number."""
    if len(cell) > 80:
        return None
    if _ISO.match(cell):
        return "stamp"
    date, clock = _split(cell)
    if not date:
        return "clock" if clock and (len(clock["m"]) == 2 or clock["s"]) else None
    if is_date(date) or (clock and len(date) == 8 and day_number(date)):
        return "stamp" if clock else "date"
    return None


def has_zone(cell: str) -> bool:
    clock = _split(cell)[1]
    return bool(clock and (clock["zone"] or clock["sign"]))


def nearest_day(time_of_day: float, near: float) -> float:
    """The time with this clock reading that is closest to `near`: midnight is no step back."""
    return time_of_day + DAY * round((near - time_of_day) / DAY)


def _split(cell: str, form: str | None = None) -> tuple[str, re.Match[str] | None]:
    """The date and the clock. `form` is that of a clock without colons, if there is one."""
    clock = None if form else _CLOCK.search(cell)
    if not clock:
        cell = _with_plain_clock(cell, form)
        clock = _CLOCK.search(cell)
    date = f"{cell[: clock.start()]} {cell[clock.end() :]}" if clock else cell
    return date.strip(" ,"), clock


def _with_plain_clock(cell: str, form: str | None) -> str:
    found = _DATE_AND_DIGITS.fullmatch(cell)
    if (
        found
        and (form or len(found[2]) >= 6)
        and (clock := with_colons(found[2], form or FORMS[0]))
    ):
        return f"{found[1]} {clock}{found[3]}"
    return (form and with_colons(cell, form)) or _DASHED_CLOCK.sub(r":\1:", cell)


def _with_plain_date(cell: str) -> str:
    found = _SIX_DIGIT_DATE.match(cell)
    return "/".join(found.groups()) + cell[found.end() :] if found else cell


def _seconds(clock: re.Match[str]) -> float | None:
    hour, minute = int(clock["h"]), int(clock["m"])
    second = float((clock["s"] or "0").replace(",", ".").replace(":", "."))
    if hour > 24 or minute > 59 or second >= 61:
        return None
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "Pp" else 0)
    return 3600 * hour + 60 * minute + second


class SpelledTimes:
    """Reads dates and clocks. `form` is that of clocks without colons."""

    def __init__(
        self, name: str, sample: Sequence[Line], scan: Scan, form: str | None = None
    ) -> None:
        self._form = form
        if any(_SIX_DIGIT_DATE.match(cell) for _, cell in sample[:5]):
            sample = [(line, _with_plain_date(cell)) for line, cell in sample]
        self._order = scan.options.dates or date_order(sample, self._dated, scan)
        scan.settle(dates=self._order)
        self._local = LocalTimes(name, scan)
        self._last: float | None = None
        self._check_zones(sample, scan)
        dated = (self._dated(cell) for _, cell in sample)
        days = ((midnight(row[0], self._order), row[1]) for row in dated if row)
        self._local.look_ahead(day + seconds for day, seconds in days if day is not None)

    def read(self, cell: str, sensor_id: str | None = None) -> float | None:
        if len(cell) > 80:
            return None
        if _ISO.match(cell) and not self._form:
            try:
                stamp = datetime.fromisoformat(cell)
            except ValueError:
                pass  # AM or PM, or a zone by name
            else:
                if stamp.tzinfo:
                    return stamp.timestamp()
                return self._local.unix(stamp.replace(tzinfo=UTC).timestamp(), sensor_id)
        date, clock = _split(_with_plain_date(cell), self._form)
        seconds = _seconds(clock) if clock else 0.0
        day = 0.0 if clock and not date else self._midnight(date, clock)
        if seconds is None or day is None:
            return None
        time: float | None
        if clock and clock["sign"]:
            time = day + seconds - offset_of(clock)
        elif clock and clock["zone"]:
            time = self._local.unix_in(clock["zone"], day + seconds)
        elif date:
            time = self._local.unix(day + seconds, sensor_id)
        else:
            time = seconds - self._local.offset
        if date or time is None:
            return time
        self._last = time if self._last is None else nearest_day(time, self._last)
        return self._last

    def _midnight(self, date: str, clock: re.Match[str] | None) -> float | None:
        return day_number(date) if clock and date.isdigit() else midnight(date, self._order)

    def _dated(self, cell: str) -> Dated | None:
        date, clock = _split(cell, self._form)
        seconds = _seconds(clock) if clock else 0.0
        return None if seconds is None else (date, seconds)

    def _check_zones(self, sample: Sequence[Line], scan: Scan) -> None:
        """Refuse a zone's name that does not say which zone is meant."""
        named: dict[str, tuple[int, str]] = {}
        for line, cell in [*sample[:: len(sample) // 200 + 1], *sample[-1:]]:
            clock = _split(cell)[1] if len(cell) <= 80 else None
            if clock and clock["zone"] and not clock["sign"]:
                named.setdefault(clock["zone"].upper(), (line, cell))
        self._local.settle(named)
        for zone, (line, cell) in named.items():
            dated = self._dated(cell)
            day = dated and midnight(dated[0], self._order)
            if "/" in zone or not dated or day is None:
                continue
            if self._local.unix_in(zone, day + dated[1]) is None:
                raise scan.error(
                    f"{quote(zone)} in {quote(cell)} does not say which zone is meant; "
                    "give --timezone, such as America/Chicago or Asia/Shanghai for CST",
                    line,
                )


def time_reader(name: str, cells: Sequence[Line], scan: Scan) -> SpelledTimes | CountedTimes:
    """`cells` hold a column's text, or a date's and a clock's with a space between them."""
    some = [cell for _, cell in cells[:: len(cells) // 200 + 1]]
    counted = 2 * sum(parse_number(cell) is not None for cell in some) > len(some)
    given = scan.options.time_unit
    form: str | None = given if given in FORMS else None
    clocks = [found[2] for cell in some if (found := _DATE_AND_DIGITS.fullmatch(cell))]
    if counted and not given:
        form = clock_form(name, [cell for _, cell in cells[:_CLOCK_CELLS]], beside_date=False)
    elif not form and 2 * len(clocks) > len(some) and not any(map(_CLOCK.search, some)):
        form = "hhmm" if max(map(len, clocks)) <= 4 else "hhmmss"
    if counted and not form:
        return CountedTimes(name, cells, scan)
    if form and not given:
        scan.notes.append(f"the time of day is read as {form} (see --time-unit)")
        scan.settle(time_unit=form)
    elif given and not form:
        scan.warn(f"--time-unit has no effect, as {quote(name)} holds dates or clocks")
    return SpelledTimes(name, cells, scan, form)


def with_colons(cell: str, form: str = "hhmmss") -> str | None:
    """None if it cannot be a time of day. Leading zeros may be missing."""
    found = _digit_clock(cell, form)
    return ":".join(found.groups()) if found else None


def _digit_clock(cell: str, form: str) -> re.Match[str] | None:
    whole = len(cell.replace(",", ".").partition(".")[0])
    padded = "0" * (len(form) - whole) + cell + "00" * (form == "hhmm")
    return _DIGIT_CLOCK.fullmatch(padded) if whole else None


def clock_form(name: str, cells: Sequence[str], *, beside_date: bool) -> str | None:
    """The form in which these numbers are a time of day, or None if they are a count.

    With no date beside them, a count would have to skip at each minute or hour.
    """
    cells, found = [cell for cell in cells if cell], set(words(name))
    if not cells or not is_time_name(name) or names_date(name) or UNITS.keys() & found:
        return None
    if named := found.intersection(FORMS):
        return named.pop()
    shortest, longest = min(map(len, cells)), max(map(len, cells))
    form = "hhmm" if longest <= 4 else "hhmmss"
    clocks = {cell: parts for cell in cells if (parts := _digit_clock(cell, form))}
    sound = [cell for cell in cells if cell in clocks]
    if len(sound) < 0.99 * len(cells):
        return None
    counts = [float(cell.replace(",", ".")) for cell in sound]
    padded = shortest >= len(form) and any(re.match(r"0\d{3}", cell) for cell in sound)
    if beside_date and (padded or min(counts) >= (10_000 if len(cells) == 1 else 100_000)):
        return form
    if not (beside_date or padded or max(counts) >= 10_000):
        return None
    split = (clocks[cell].groups() for cell in sound)
    seconds = [3600 * int(h) + 60 * int(m) + float(s.replace(",", ".")) for h, m, s in split]
    # A count would soon show 60 to 99 in its last two places, if it shows so many others there.
    unlikely_count = len({count // 100 for count in counts if count % 100 >= 1}) >= 20
    return form if unlikely_count or _uneven(seconds, DAY) < _uneven(counts, math.inf) else None


def _uneven(times: Sequence[float], cycle: float) -> int:
    """How many gaps are far from the usual one, for times that begin anew after `cycle`."""
    gaps = [abs(math.remainder(b - a, cycle)) for a, b in pairwise(times) if a != b]
    usual = statistics.median_low(gaps or [0.0])
    return sum(abs(gap - usual) > usual / 4 for gap in gaps)
