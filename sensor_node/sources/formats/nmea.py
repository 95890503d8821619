"""NMEA 0183: one row for each fix, unless one of its sentences calls it invalid."""

import math
import re
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from protocol.limits import MAX_MAGNITUDE
from sensor_node.sources.described import POSITION
from sensor_node.sources.formats.jsonl import GPSD_STATUS
from sensor_node.sources.formats.nmea_fixes import Sentence, dated_back, whole_fixes
from sensor_node.sources.scan import FAULT, Line, Rows, Scan
from sensor_node.sources.tables.advice import not_sent
from sensor_node.sources.tables.columns import find, needs_own_tolerances
from sensor_node.sources.tables.names import ALTITUDE
from sensor_node.sources.tables.numbers import parse_number
from sensor_node.sources.tables.table import position
from sensor_node.sources.tables.times import nearest_day

SENTENCE = re.compile(r"[$!]([A-Z][A-Z0-9]{3,7},[^$!*]*)(?:\*([0-9A-Fa-f]{2}))?")

# The fields of the time, the latitude and the status, and the statuses that are no measurement:
# no fix, dead reckoning, a position set by hand, and a simulated one.
_FIXES = {
    "GGA": (1, 2, 6, "0678"),
    "RMC": (1, 3, 2, "V"),
    "GLL": (5, 1, 6, "V"),
    "GNS": (1, 2, 6, "NEMS"),  # a letter for each system of satellites
}
_KNOT = 1852 / 3600  # metres a second
# The other readings: the field of each in the sentences that have it, and the factor to its unit.
_OTHERS = {
    "altitude": ({"GGA": 9, "GNS": 9}, 1.0),
    "speed": ({"RMC": 7}, _KNOT),
    "course": ({"RMC": 8}, 1.0),
}
_MODE_FIELDS = {"RMC": 12, "GLL": 7}  # since NMEA 2.3, with the letters of GNS
_NOT_MEASURED = ("N", "E", "M", "S")
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d+)?)")
_ANGLE = re.compile(r"(\d{0,3})([0-5]\d(?:\.\d*)?)")


def nmea_rows(lines: Iterable[Line], scan: Scan) -> Rows:
    has_position, others = _wanted(scan)
    scan.geographic = has_position
    scan.names = ("latitude", "longitude")[: 2 * has_position] + tuple(others.values())
    if has_position:
        scan.notes.append("a geographic track from the GGA, RMC, GLL and GNS sentences")
    if "speed" in others:
        scan.notes.append("the speed is converted from knots to m/s")
    not_sent(
        [POSITION] * (not has_position) + [name for name in _OTHERS if name not in others], scan
    )
    receiver = _Sentences(scan, list(others))
    sentences = _sentences(lines, receiver, scan)
    for line, row in whole_fixes(sentences if scan.live else dated_back(sentences), scan):
        if scan.has_standing and math.isnan(row.values[0]):
            row = row._replace(values=(FAULT,) * len(row.values))
        yield line, row if has_position else row._replace(values=row.values[2:])
    if not receiver.dated and not scan.live:
        scan.notes.append("no sound sentence gives the date, so the first day is 1 January 1970")


def _wanted(scan: Scan) -> tuple[bool, dict[str, str]]:
    """Whether the position is wanted, and which other readings are, each with the name it takes."""
    known = ["latitude", "longitude", *_OTHERS]
    if scan.options.valid or scan.described.states:
        raise scan.error(
            "NMEA has no column for --state or --valid, and its invalid fixes are dropped anyway"
        )
    axes: set[int] = set() if scan.options.columns else {0, 1}
    others: dict[str, str] = {}
    for name in scan.options.columns:
        if name == POSITION:
            axes = {0, 1}
        elif name.lower() in ALTITUDE:
            others.setdefault("altitude", name)
        elif (found := find(name, known, "--column", scan, None)) < 2:
            axes.add(found)
        else:
            others.setdefault(known[found], known[found])
    if len(axes) == 1:
        raise scan.error("NMEA is read as a track of latitude and longitude; drop --column")
    if axes and others and not scan.described:
        raise scan.error(needs_own_tolerances(next(iter(others))))
    return bool(axes), others


def _sentences(lines: Iterable[Line], receiver: "_Sentences", scan: Scan) -> Iterator[Sentence]:
    for line, text in lines:
        sentences = SENTENCE.findall(text)
        if GPSD_STATUS.match(text):
            scan.skip("gpsd status line", line, routine=True)
        elif not sentences:
            scan.skip("unreadable line", line)
        for body, checksum in sentences:
            if sentence := receiver.read(line, body, checksum):
                yield sentence


class _Sentences:
    """Most sentences give only the time of day, so the date is carried from one to the next."""

    def __init__(self, scan: Scan, others: list[str]) -> None:
        self._scan, self._others = scan, [_OTHERS[name] for name in others]
        self._by_arrival = scan.by_arrival()
        self.dated = False
        self._checked: set[str] = set()  # the addresses, such as GPGGA, that have had a checksum
        self._now: float | None = None  # the latest time, on the scale of the rows
        self._fixed = False  # whether the last sentence had a position

    def read(self, line: int, body: str, checksum: str) -> Sentence | None:
        # Some devices send no checksums. From one that does, a sentence without is cut short.
        fields = body.rstrip().split(",")
        sound = checksum.upper() == f"{reduce(xor, body.encode()):02X}"
        if not sound and (checksum or fields[0] in self._checked):
            self._scan.skip("bad checksum", line)
            return None
        if sound and fields[0][2:] in (*_FIXES, "ZDA"):
            self._checked.add(fields[0])
        kind = "" if body.startswith("P") else fields[0][2:]  # P is for a maker's own sentences
        try:
            if kind in _FIXES:
                return self._fix(line, kind, fields)
            if kind == "ZDA" and self._fixed and all(fields[1:5]):
                self._advance(_time_of_day(fields[1]), _date(*fields[2:5]))
        except (ValueError, IndexError, TypeError, OverflowError):
            self._scan.skip("unreadable line", line)
            return None
        self._scan.skip("sentence without a position", line, routine=True)
        return None

    def _fix(self, line: int, kind: str, fields: list[str]) -> Sentence | None:
        at_time, at_latitude, at_status, void = _FIXES[kind]
        latitude, north, longitude, east = fields[at_latitude : at_latitude + 4]
        status, at_mode = fields[at_status], _MODE_FIELDS.get(kind, len(fields))
        mode = fields[at_mode] if at_mode < len(fields) else ""
        denied = bool(status and not status.strip(void)) or mode in _NOT_MEASURED
        fixed = bool(status and not denied and latitude and longitude)
        values = None
        if fixed:
            values = position(_degrees(latitude, north, "NS"), _degrees(longitude, east, "EW"))
        others = tuple([scale * _number(fields, at.get(kind)) for at, scale in self._others])
        stamp = fields[at_time]
        if self._by_arrival:
            clock = _time_of_day(stamp) if _CLOCK.fullmatch(stamp) else None
            return Sentence(line, fields[0], clock, None, values, denied, others=others)
        if not fixed and not stamp:
            self._scan.skip("no fix and no time", line)
            return None
        clock = _time_of_day(stamp)
        # Without a fix, a receiver's date is often its firmware's birthday.
        date = fields[9] if kind == "RMC" and fixed else ""
        now = self._advance(clock, _date(date[:2], date[2:4], date[4:]) if date else None)
        self._fixed = fixed
        return Sentence(line, fields[0], clock, now, values, denied, bool(date), others)

    def _advance(self, clock: float, midnight: float | None) -> float:
        scan = self._scan
        if self._now is not None:
            self._now = nearest_day(clock, self._now)
        elif midnight is not None:
            self._now = midnight + clock
        else:
            self._now = nearest_day(clock, time.time()) if scan.live else clock
        if midnight is not None:
            if not self.dated:
                # Rows already given cannot be taken back, so later ones stay on their scale.
                scan.time_shift, self.dated = midnight + clock - self._now, True
            self._now = midnight + clock - scan.time_shift
        return self._now


def _number(fields: list[str], at: int | None) -> float:
    number = None if at is None or at >= len(fields) else parse_number(fields[at], "point")
    return number if number is not None and abs(number) <= MAX_MAGNITUDE else math.nan


def _time_of_day(field: str) -> float:
    found = _CLOCK.fullmatch(field)
    if not found:
        raise ValueError(field)
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])


def _date(day: str, month: str, year: str) -> float:
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 2000 if int(year) < 80 else 1900
    return datetime(century + int(year), int(month), int(day), tzinfo=UTC).timestamp()


def _degrees(field: str, hemisphere: str, signs: str) -> float:
    found = _ANGLE.fullmatch(field)
    if not found:
        raise ValueError(field)
    return (int(found[1] or 0) + float(found[2]) / 60) * (1 - 2 * list(signs).index(hemisphere))
