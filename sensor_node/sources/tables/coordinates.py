"""Cells to latitude and longitude: hemispheres, minutes and seconds, and scaled integers."""

import math
import re
import statistics
from collections.abc import Sequence

from sensor_node.sources.scan import Scan, quote
from sensor_node.sources.tables.names import words
from sensor_node.sources.tables.numbers import Values
from sensor_node.sources.tables.sample import Sample

_AXES = ({"lat", "latitude"}, {"lon", "lng", "long", "longitude", "longtitude"})
_SIGNS = (
    dict.fromkeys(("n", "north", "nord", "norte"), 1)
    | dict.fromkeys(("s", "south", "sud", "süd", "sur", "sul"), -1),
    dict.fromkeys(("e", "east", "est", "este", "ost"), 1)
    | dict.fromkeys(("w", "west", "ouest", "oeste", "ovest"), -1),
)
_AXIS_WORDS = {
    "deg", "degree", "degrees", "decimal", "dd", "gps", "gnss", "position", "pos", "location",
    "wgs", "semicircles", "dms", "ddm", "ddmm", "dddmm", "i", *_SIGNS[0], *_SIGNS[1],
}  # fmt: skip
_SIDE_WORDS = {"ns", "ew", "hemisphere", "hemi", "hem", "ref", "indicator"}
_PART = r"\d+(?:[.,]\d+)?"
_SPELLED = re.compile(
    rf"(?P<before>[a-z]*)\s*(?P<minus>[-\u2212]?)\+?(?P<degrees>{_PART})"
    rf"(?:(?:\s*(?:[°º:]|deg|d)\s*|\s+)(?P<minutes>{_PART})"
    rf"(?:(?:\s*['′’:m]\s*|\s+)(?P<seconds>{_PART}))?)?"
    r"""(?:\s*deg\b)?[\s°º'′’"″”,]*(?P<after>[a-z]*)"""
)
_PACKED = (re.compile(r"\d\d[0-5]\d[.,]\d+"), re.compile(r"[01]\d\d[0-5]\d[.,]\d+"))
_GEOJSON = re.compile(r"\bgeometry\.coordinates\.([01])$")
_PRECISE = re.compile(r"[.,]\d{3}|°")
_POWER = re.compile(r"(?i)e-?([5-9])(?!\d)")
_SEMICIRCLE = 180 / 2**31  # degrees


def position_columns(names: Sequence[str], among: Sequence[int]) -> list[int]:
    """The latitude and the longitude, or neither."""
    found = []
    for axis in _AXES:
        found += [i for i in among if _names_axis(names[i], axis)][:1]
    return found if len(found) == 2 else []


def sided_columns(sample: Sample, among: Sequence[int]) -> list[int]:
    """A latitude and a longitude under any names, known by their hemispheres; or neither."""
    found = []
    for axis in (0, 1):
        found += [i for i in among if _has_side(sample, i, axis)][:1]
    return found if len(found) == 2 else []


def _has_side(sample: Sample, column: int, axis: int) -> bool:
    cells, after = sample.filled(column), column + 1
    if sample.kind(column) == "number":
        beside = after < len(sample.names) and sample.filled(after)
        precise = any(map(_PRECISE.search, cells))  # 12.5,N and 900.1,W are numbers with units
        return bool(beside) and precise and _holds_sides(sample, after, axis)
    spelled = (_PRECISE.search(cell) and _SPELLED.fullmatch(cell.lower()[:60]) for cell in cells)
    return bool(cells) and all(
        found and (found["before"] or found["after"]) in _SIGNS[axis] for found in spelled
    )


def _leaf(name: str) -> set[str]:
    if found := _GEOJSON.search(name):
        return {"lat" if found[1] == "1" else "lon"}
    return set(words((name.rpartition(".")[2] or name).replace("GPS", "GPS ")))


def _names_axis(name: str, axis: set[str]) -> bool:
    found = _leaf(name)
    return bool(found & axis) and found <= axis | _AXIS_WORDS


def position(latitude: float, longitude: float) -> tuple[float, float]:
    """Both coordinates or neither. Longitudes that run from 0 to 360 are brought into ±180."""
    if abs(latitude) <= 90 and -180 <= longitude <= 360:
        return latitude, longitude - 360 if longitude > 180 else longitude
    return math.nan, math.nan


def side_columns(sample: Sample, columns: Sequence[int]) -> list[int | None]:
    """For each axis, the column that gives its hemisphere."""
    named: list[int | None] = []
    beside: list[int | None] = []
    for axis, column in enumerate(columns):
        near = [i for i in (column + 1, column - 1) if 0 <= i < len(sample.names)]
        others = [i for i in (*near, *range(len(sample.names))) if i not in columns]
        named.append(next((i for i in others if _names_side(sample, i, axis)), None))
        fitting = (i for i in others if sample.filled(i) and _holds_sides(sample, i, axis))
        beside.append(next(fitting, None))
    # Alone, a column of E and W may be the wind's.
    return [
        own if own is not None or None in beside else other
        for own, other in zip(named, beside, strict=True)
    ]


def _names_side(sample: Sample, column: int, axis: int) -> bool:
    found = _leaf(sample.names[column])
    letters = len(found) > 1 and found <= _SIGNS[axis].keys()
    named = letters or found & (_AXES[axis] | _SIDE_WORDS - {("ew", "ns")[axis]})
    return bool(named) and not found & _AXES[1 - axis] and _holds_sides(sample, column, axis)


def _holds_sides(sample: Sample, column: int, axis: int) -> bool:
    """An empty column may yet hold them."""
    cells = sample.filled(column)
    if _leaf(sample.names[column]) & {"wind", "gust", "heading", "course", "unit", "status"}:
        return False
    sides = sum(cell.lower() in _SIGNS[axis] or cell.lower() == "o" for cell in cells)
    return sides >= 0.9 * len(cells)


class Positions:
    """Reads a row's position in degrees. The first rows that have one show how it is written."""

    def __init__(self, sample: Sample, columns: Sequence[int], values: Values, scan: Scan) -> None:
        self._columns, self._values, self._scan = columns, values, scan
        self._names = [sample.names[i] for i in columns]
        self._header = sample.names
        self._find_sides(sample)
        # As in `Longitude (W)`.
        named = [{_SIGNS[k].get(word) for word in _leaf(self._names[k])} - {None} for k in (0, 1)]
        self._negated = [signs == {-1} for signs in named]
        self._scale: float | None = None  # degrees in a unit
        self._packed = False  # as in NMEA: 4807.038 is 48° 7.038'
        self._plain = False  # signed decimal degrees, which need none of this
        some = sample.records[:: len(sample.records) // 200 + 1]
        if placed := [record for record in some if self._has_place(record[1])]:
            self._settle([row for _, row in placed], placed[0][0])

    def read(self, line: int, cells: list[str]) -> list[float | None]:
        """As `Values.read` gives them: NaN if missing, and None for text."""
        if self._plain:
            found = [self._values.read(cells[i]) for i in self._columns]
            if None not in found:
                return found
        if self._scale is None and self._has_place(cells):
            self._settle([cells], line)
            if self._scan.live:
                self._find_sides(Sample(self._header, [(line, cells)]))
        signed = self._sides == [None, None] and not any(self._negated)
        self._plain = signed and self._scale == 1 and not self._packed
        return [self._degrees(axis, cells, line) for axis in (0, 1)]

    def _find_sides(self, sample: Sample) -> None:
        self._sides = side_columns(sample, self._columns)
        self._sided = [side is not None and bool(sample.filled(side)) for side in self._sides]
        if self._sided[0] != self._sided[1]:
            name = quote(self._names[self._sided[0]])
            self._scan.warn(f"no column gives the hemisphere of {name}, so only its sign does")

    def _has_place(self, cells: list[str]) -> bool:
        parts = [self._parts(cells[i]) for i in self._columns]
        return all(part and not math.isnan(part[0]) for part in parts) and any(
            part and part[0] for part in parts
        )

    def _settle(self, rows: list[list[str]], line: int) -> None:
        self._scale, name = 1.0, self._names[0]
        parts = [[self._parts(row[i]) for row in rows] for i in self._columns]
        sizes = [[abs(part[0]) for part in axis if part] for axis in parts]
        north, east = map(statistics.median_low, sizes)
        possible = north <= 90 and east <= 360
        whole = all(size.is_integer() for axis in sizes for size in axis)
        if power := _POWER.search(name) if whole else None:
            self._scale = 10.0 ** -int(power[1])
        elif whole and not possible and _leaf(name) & {"semicircles"}:
            self._scale = _SEMICIRCLE
        elif whole and max(north, east) > 20_000:
            self._scale = self._unnamed_scale(north, east, line)
        elif not possible or self._are_padded(rows[0]):
            minutes = all(size % 100 < 60 for axis in sizes for size in axis)
            decimals = not any(rows[0][i].lstrip("-").isdigit() for i in self._columns)
            self._packed = minutes and decimals and north <= 9000 and east <= 18_000
            if self._packed:
                self._scan.warn(f"{quote(*self._names)} are read as degrees and minutes, ddmm.mm")
            elif not possible and not self._scan.live:
                raise self._scan.error(
                    f"{quote(*self._names)} hold numbers such as {north:.10g} and {east:.10g}, "
                    "which are not degrees; convert them, or read other columns with --column",
                    line,
                )
            elif not possible:
                self._scale = None
                self._scan.warn(f"numbers in {quote(*self._names)} that are not degrees are no fix")

    def _are_padded(self, cells: list[str]) -> bool:
        return all(_PACKED[k].match(cells[i]) for k, i in enumerate(self._columns))

    def _unnamed_scale(self, north: float, east: float, line: int) -> float:
        names, cure = quote(*self._names), "end their names in _e7, _e6 or _semicircles"
        if words(self._names[0]) == ["position", "lat"]:  # the name that the FIT format gives it
            self._scan.warn(f"{names} are read in semicircles; if that is wrong, {cure}")
            return _SEMICIRCLE
        if (north > 9e7 or east > 1.8e8) and north <= 9e8 and east <= 3.6e9:
            self._scan.warn(f"{names} are read in units of 1e-7 degrees; if that is wrong, {cure}")
            return 1e-7
        raise self._scan.error(
            f"{names} hold {north:.0f} and {east:.0f}, which may be in units of 1e-7 degrees, "
            f"of 1e-6, or of something else; {cure}, or convert them to degrees",
            line,
        )

    def _parts(self, cell: str) -> tuple[float, str] | None:
        """The number, and the word for a hemisphere that stands with it."""
        number = self._values.read(cell)
        if number is not None:
            return number, ""
        found = _SPELLED.fullmatch(cell.lower()) if len(cell) < 60 else None
        if not found or (found["before"] and found["after"]):
            return None
        degrees, minutes, seconds = (
            float((found[part] or "0").replace(",", "."))
            for part in ("degrees", "minutes", "seconds")
        )
        if minutes > 60 or seconds > 60:
            return None
        size = degrees + minutes / 60 + seconds / 3600
        return -size if found["minus"] else size, found["before"] or found["after"]

    def _degrees(self, axis: int, cells: list[str], line: int) -> float | None:
        parts = self._parts(cells[self._columns[axis]])
        if parts is None:
            return None
        number, side = parts
        if self._packed:
            degrees, minutes = divmod(abs(number), 100)
            number = math.copysign(degrees + minutes / 60, number)
        elif self._scale not in (None, 1):
            number = round(number * (self._scale or 1), 10)
        column = self._sides[axis]
        if not side and column is not None:
            side = cells[column].lower()
            self._sided[axis] |= side in _SIGNS[axis] or side == "o"
            if not self._sided[axis]:
                side = ""
            elif not side:
                return math.nan
        if side == "o":
            raise self._scan.error(
                "the hemisphere 'O' may be east (Ost) or west (ouest); write E or W",
                line,
            )
        if side and side not in _SIGNS[axis]:
            return None
        if side:
            return -abs(number) if _SIGNS[axis][side] < 0 else number
        return -abs(number) if self._negated[axis] else number
