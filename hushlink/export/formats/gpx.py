"""GPX 1.1, with one `trk` for each track and one `trkseg` for each of its lines."""

from xml.sax.saxutils import escape

from hushlink.export.maps import LineWriter, Point

DECIMALS = 9  # of a degree, as GPX allows no exponent: a tenth of a millimetre


class Gpx(LineWriter):
    title = "GPX"
    suffixes = (".gpx",)

    def begin(self) -> None:
        self.file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<gpx version="1.1" creator="hushlink" xmlns="http://www.topografix.com/GPX/1/1">\n'
        )

    def open_track(self, track: str) -> None:
        name = escape(track).encode("ascii", "xmlcharrefreplace").decode()
        self.file.write(f"<trk>\n<name>{name}</name>\n")

    def open_line(self) -> None:
        self.file.write("<trkseg>\n")

    def add(self, point: Point) -> None:
        longitude = (round(point.longitude, DECIMALS) + 180) % 360 - 180  # GPX excludes +180
        place = f'lat="{point.latitude:.{DECIMALS}f}" lon="{longitude:.{DECIMALS}f}"'
        height = "" if point.altitude is None else f"<ele>{point.altitude:.3f}</ele>"
        time = f"<time>{point.time}</time>" if isinstance(point.time, str) else ""
        self.file.write(f"<trkpt {place}>{height}{time}<type>{point.status}</type></trkpt>\n")

    def close_line(self) -> None:
        self.file.write("</trkseg>\n")

    def close_track(self, track: str) -> None:
        self.file.write("</trk>\n")

    def finish(self) -> None:
        self.finish_track()
        self.file.write("</gpx>\n")


WRITER = Gpx
