"""Geographic tracks as GeoJSON and GPX, written as they come."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import Any, NamedTuple, TextIO
from xml.sax.saxutils import escape

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block
from hushlink.export.rows import FORMAT, rows, shown_time

DECIMALS = 9  # of a degree in GPX, which allows no exponent: a tenth of a millimetre
_COLLECTION = f'{{"type": "FeatureCollection", "version": {FORMAT}, "features": ['


class _Point(NamedTuple):
    line: int  # shared by points that no gap parts
    time: str | float
    status: Status
    latitude: float
    longitude: float


def geojson_points(file: TextIO, blocks: Iterable[Block]) -> None:
    """One point a step, which keeps each status and deviation."""
    file.write(_COLLECTION)
    for count, row in enumerate(rows(blocks)):
        point = {"type": "Point", "coordinates": [row.pop("longitude"), row.pop("latitude")]}
        feature = {"type": "Feature", "geometry": point, "properties": row}
        file.write(("," if count else "") + "\n" + _json(feature))
    file.write("\n]}\n")


def geojson_lines(file: TextIO, blocks: Iterable[Block]) -> None:
    """One MultiLineString a track."""
    file.write(_COLLECTION)
    for count, (track, points) in enumerate(_tracks(blocks)):
        file.write(("," if count else "") + '\n{"type": "Feature", ')
        file.write('"geometry": {"type": "MultiLineString", "coordinates": [')
        first, last = _write_lines(file, points)
        properties = {"track": track, "start": first.time, "end": last.time}
        file.write(f']}}, "properties": {_json(properties)}}}')
    file.write("\n]}\n")


def gpx(file: TextIO, blocks: Iterable[Block]) -> None:
    """One `trk` a track, and one `trkseg` for each of its lines."""
    file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
    file.write('<gpx version="1.1" creator="hushlink" xmlns="http://www.topografix.com/GPX/1/1">\n')
    for track, points in _tracks(blocks):
        name = escape(track).encode("ascii", "xmlcharrefreplace").decode()
        file.write(f"<trk>\n<name>{name}</name>\n")
        for _, line in groupby(points, lambda point: point.line):
            file.write("<trkseg>\n")
            file.writelines(map(_trkpt, line))
            file.write("</trkseg>\n")
        file.write("</trk>\n")
    file.write("</gpx>\n")


def _trkpt(point: _Point) -> str:
    longitude = (round(point.longitude, DECIMALS) + 180) % 360 - 180  # GPX excludes +180
    place = f'lat="{point.latitude:.{DECIMALS}f}" lon="{longitude:.{DECIMALS}f}"'
    time = f"<time>{point.time}</time>" if isinstance(point.time, str) else ""
    return f"<trkpt {place}>{time}<type>{point.status}</type></trkpt>\n"


def _tracks(blocks: Iterable[Block]) -> Iterator[tuple[str, Iterator[_Point]]]:
    """Each track that has a known step, with the points of those steps."""
    known = (block for block in blocks if block.status is not Status.UNKNOWN)
    for track, of_track in groupby(known, lambda block: block.layout.track):
        yield track, _points(of_track)


def _points(blocks: Iterable[Block]) -> Iterator[_Point]:
    line, before = 0, None
    for block in blocks:
        if before is not None and not _goes_on(before, block):
            line += 1
        before, degrees = block, block.degrees()
        assert degrees is not None
        places = zip(*(part.tolist() for part in degrees), strict=True)
        for step, place in enumerate(places, block.first):
            time = shown_time(block.epoch, step * block.layout.period)
            yield _Point(line, time, block.status, *place)


def _goes_on(before: Block, block: Block) -> bool:
    """Whether no step is left out between them, and no clock was set."""
    same_clock = abs(block.epoch - before.epoch) <= block.layout.period
    return block.first == before.last + 1 and block.layout == before.layout and same_clock


def _write_lines(file: TextIO, points: Iterator[_Point]) -> tuple[_Point, _Point]:
    """The coordinates of a MultiLineString. Returns its first and last point."""
    first = last = next(points)
    for count, (_, line) in enumerate(groupby(chain([first], points), lambda point: point.line)):
        start = last = next(line)
        file.write(("," if count else "") + f"\n[{_position(start.longitude, start.latitude)}")
        for point in line:
            if abs(point.longitude - last.longitude) > 180:
                file.write(_cut_at_antimeridian(last, point))
            file.write(f", {_position(point.longitude, point.latitude)}")
            last = point
        if last is start:  # a line needs two positions
            file.write(f", {_position(start.longitude, start.latitude)}")
        file.write("]")
    return first, last


def _cut_at_antimeridian(before: _Point, after: _Point) -> str:
    """End a line on one edge of the map, and begin the next on the other (RFC 7946, 3.1.9)."""
    edge = 180.0 if before.longitude > 0 else -180.0
    share = (edge - before.longitude) / (after.longitude + 2 * edge - before.longitude)
    latitude = before.latitude + share * (after.latitude - before.latitude)
    return f", {_position(edge, latitude)}],\n[{_position(-edge, latitude)}"


def _position(longitude: float, latitude: float) -> str:
    return f"[{longitude!r}, {latitude!r}]"


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
