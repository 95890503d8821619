"""GeoJSON with one MultiLineString for each track."""

import json

from hushlink.export.maps import COLLECTION_END, COLLECTION_START, LineWriter, Point


class GeoJsonLines(LineWriter):
    title = "GeoJSON"

    def begin(self) -> None:
        self.file.write(COLLECTION_START)
        self._separator = "\n"

    def open_track(self, track: str) -> None:
        self.file.write(self._separator + '{"type": "Feature", ')
        self.file.write('"geometry": {"type": "MultiLineString", "coordinates": [')
        self._separator = "\n"
        self._start: str | float | None = None

    def open_line(self) -> None:
        self.file.write(self._separator + "[")
        self._separator, self._points = ",\n", 0

    def add(self, point: Point) -> None:
        if self._points:
            if abs(point.longitude - self._last.longitude) > 180:
                self.file.write(_cut_at_antimeridian(self._last, point))
            self.file.write(", ")
        self.file.write(_position(point.longitude, point.latitude))
        if self._start is None:
            self._start = point.time
        self._last: Point = point
        self._points += 1

    def close_line(self) -> None:
        if self._points == 1:  # a line needs two positions
            self.add(self._last)
        self.file.write("]")

    def close_track(self, track: str) -> None:
        properties = {"track": track, "start": self._start, "end": self._last.time}
        self.file.write(f']}}, "properties": {json.dumps(properties, ensure_ascii=False)}}}')

    def finish(self) -> None:
        self.finish_track()
        self.file.write(COLLECTION_END)


def _cut_at_antimeridian(before: Point, after: Point) -> str:
    """End a line on one edge of the map, and begin the next on the other (RFC 7946, 3.1.9)."""
    edge = 180.0 if before.longitude > 0 else -180.0
    share = (edge - before.longitude) / (after.longitude + 2 * edge - before.longitude)
    latitude = before.latitude + share * (after.latitude - before.latitude)
    return f", {_position(edge, latitude)}],\n[{_position(-edge, latitude)}"


def _position(longitude: float, latitude: float) -> str:
    return f"[{longitude!r}, {latitude!r}]"


WRITER = GeoJsonLines
