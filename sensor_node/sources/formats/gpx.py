"""GPX: each point becomes a record of its coordinates and whatever else it holds."""

from collections.abc import Iterable, Iterator
from itertools import chain
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from sensor_node.sources.scan import MAX_COLUMNS, MAX_LINE, Scan, quote
from sensor_node.sources.tables.keyed import Fields
from sensor_node.sources.tables.names import ALTITUDE

_POINTS = ("trkpt", "rtept", "wpt")  # the first kind that a file has is its track
_MAX_DEPTH = 100


class _Points(ContentHandler):
    def __init__(self, scan: Scan) -> None:
        super().__init__()
        self.parser = create_parser()
        self.parser.setContentHandler(self)
        self.found: dict[str, list[Fields]] = {kind: [] for kind in _POINTS}
        self.unparsed = 0  # characters fed since the last tag
        self._scan = scan
        self._point: Fields | None = None
        self._text = ""
        self._depth = 0

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        line, tag = self.parser.getLineNumber(), name.rpartition(":")[2].lower()
        if self._depth == 0 and tag != "gpx":
            raise self._scan.error(
                f"is XML but not GPX (its root is {quote(name)}); convert it", line
            )
        self._depth, self._text, self.unparsed = self._depth + 1, "", 0
        if self._depth > _MAX_DEPTH:
            raise self._scan.error(f"elements nest deeper than the limit of {_MAX_DEPTH}", line)
        if tag in _POINTS:
            given = {key.lower(): value.strip() for key, value in attrs.items()}
            self._point = line, {key: given.get(key, "") for key in ("lat", "lon")}

    def characters(self, content: str) -> None:
        if len(self._text) < 1000:
            self._text += content

    def endElement(self, name: str) -> None:
        tag, text = name.rpartition(":")[2].lower(), self._text.strip()
        self._depth, self._text = self._depth - 1, ""
        if self._point and tag in _POINTS:
            self.found[tag].append(self._point)
            self._point = None
        elif self._point and text and len(self._point[1]) <= MAX_COLUMNS:
            self._point[1].setdefault(tag, text)


def gpx_records(pieces: Iterable[str], scan: Scan) -> Iterator[Fields]:
    """GPX calls the height `ele`, but it takes the name that the user asks for, such as `alt`."""
    alias = next((name for name in scan.options.columns if name.lower() in ALTITUDE), "ele")
    for line, fields in _points(pieces, scan):
        if "ele" in fields and alias.lower() not in fields:
            fields[alias] = fields.pop("ele")
        yield line, fields


def _points(pieces: Iterable[str], scan: Scan) -> Iterator[Fields]:
    points, tracked = _Points(scan), False
    track, route, waypoints = points.found.values()
    for piece in chain(pieces, [None]):
        _feed(points, piece, scan)
        tracked = tracked or bool(track)
        yield from track
        track.clear()
        if tracked:
            for others in (route, waypoints):
                for line, _ in others:
                    scan.skip("point beside the track", line, routine=True)
                others.clear()
    for line, _ in waypoints if route else ():
        scan.skip("point beside the track", line, routine=True)
    if not (tracked or route or waypoints):
        raise scan.error("this GPX file holds no points; export it again with its track")
    yield from route or waypoints


def _feed(points: _Points, piece: str | None, scan: Scan) -> None:
    parser = points.parser
    try:
        if piece is None:
            parser.close()
            return
        points.unparsed += len(piece)
        parser.feed(piece)
        if hasattr(parser, "flush"):  # newer versions of expat wait for more input unless told
            parser.flush()
    except SAXParseException as error:
        cause = "is cut short" if piece is None else "is not well formed"
        raise scan.error(
            f"the XML {cause} ({error.getMessage()}); mend it or export it again",
            error.getLineNumber(),
        ) from None
    except DefusedXmlException:
        raise scan.error(
            "XML entities are not expanded; remove the DOCTYPE", parser.getLineNumber()
        ) from None
    if points.unparsed > MAX_LINE:
        raise scan.error(
            f"an element is longer than the limit of {MAX_LINE:,} characters",
            parser.getLineNumber(),
        )
