"""NMEA 0183: one row for each fix, from whichever of its sentences comes first."""

import math
import re
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from sensor_node.sources.columns import find
from sensor_node.sources.jsonl import GPSD_STATUS
from sensor_node.sources.scan import Line, Row, Rows, Scan
from sensor_node.sources.table import position
from sensor_node.sources.times import nearest_day

SENTENCE = re.compile(r"[$!]([A-Z][A-Z0-9]{3,7},[^$!*]*)(?:\*([0-9A-Fa-f]{2}))?")

# The fields of the time, the latitude and the status, and the statuses that mean "no fix".
_FIXES = {
    "GGA": (1, 2, 6, "0"),
    "RMC": (1, 3, 2, "V"),
    "GLL": (5, 1, 6, "V"),
    "GNS": (1, 2, 6, "N"),
}
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d+)?)")
_ANGLE = re.compile(r"(\d{0,3})([0-5]\d(?:\.\d*)?)")


def nmea_rows(lines: Iterable[Line], scan: Scan) -> Rows:
    scan.geographic, scan.names = True, ("latitude", "longitude")
    if len({find(name, scan.names, "--column", scan, None) for name in scan.options.columns}) == 1:
        raise scan.error("NMEA is read as a track of latitude and longitude; drop --column")
    scan.notes.append("a geographic track from the GGA, RMC, GLL and GNS sentences")
    receiver, by_arrival = _Receiver(scan), scan.by_arrival()
    for line, text in lines:
        sentences = SENTENCE.findall(text)
        if GPSD_STATUS.match(text):
            scan.skip("gpsd status line", line, routine=True)
        elif not sentences:
            scan.skip("unreadable line", line)
        for body, checksum in sentences:
            if row := receiver.read(line, body, checksum):
                yield line, row._replace(time=None) if by_arrival else row
    if not receiver.dated and not scan.live:
        scan.notes.append("no sound sentence gives the date, so the first day is 1 January 1970")


class _Receiver:
    """Most sentences give only the time of day, so the date is carried from one to the next."""

    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        self.dated = False
        self._checksums = False
        self._now: float | None = None  # the latest time, on the scale of the rows
        self._clock: float | None = None  # the time of day of the last row
        self._fixed = False  # whether the last row had a position

    def read(self, line: int, body: str, checksum: str) -> Row | None:
        # Some devices send no checksums. From one that does, a sentence without is cut short.
        self._checksums |= bool(checksum)
        if self._checksums and checksum.upper() != f"{reduce(xor, body.encode()):02X}":
            self._scan.skip("bad checksum", line)
            return None
        fields = body.rstrip().split(",")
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

    def _fix(self, line: int, kind: str, fields: list[str]) -> Row | None:
        at_time, at_latitude, at_status, void = _FIXES[kind]
        latitude, north, longitude, east = fields[at_latitude : at_latitude + 4]
        fixed = bool(fields[at_status].strip(void) and latitude and longitude)
        if not fixed and not fields[at_time]:
            self._scan.skip("no fix and no time", line)
            return None
        values = (math.nan, math.nan)
        if fixed:
            values = position(_degrees(latitude, north, "NS"), _degrees(longitude, east, "EW"))
        clock = _time_of_day(fields[at_time])
        # Without a fix, a receiver's date is often its firmware's birthday.
        date = fields[9] if kind == "RMC" and fixed else ""
        now = self._advance(clock, _date(date[:2], date[2:4], date[4:]) if date else None)
        if clock == self._clock and (self._fixed or not fixed):
            self._scan.skip("another sentence of the same fix", line, routine=True)
            return None
        self._clock, self._fixed = clock, fixed
        return Row(None, now, values)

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


def _time_of_day(field: str) -> float:
    found = _CLOCK.fullmatch(field)
    if not found:
        raise ValueError(field)
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])


def _date(day: str, month: str, year: str) -> float:
    century = 0 if len(year) == 4 else 2000 if int(year) < 80 else 1900
    return datetime(century + int(year), int(month), int(day), tzinfo=UTC).timestamp()


def _degrees(field: str, hemisphere: str, signs: str) -> float:
    found = _ANGLE.fullmatch(field)
    if not found:
        raise ValueError(field)
    return (int(found[1] or 0) + float(found[2]) / 60) * (1 - 2 * list(signs).index(hemisphere))
