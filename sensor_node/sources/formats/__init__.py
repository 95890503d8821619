"""Recognising a source by its content, and handing it to the parser for it."""

import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise

from sensor_node.sources.described import meant
from sensor_node.sources.formats.delimited import (
    Dialect,
    delimited_rows,
    find_layout,
    join_quoted,
    labelled_layout,
    state_layout,
)
from sensor_node.sources.formats.gpsd import are_reports, gpsd_rows
from sensor_node.sources.formats.json_document import (
    OPENS_ARRAY,
    OPENS_SPREAD_OBJECT,
    UNDECIDED,
    document_records,
    without_preamble,
    wrapped_records,
)
from sensor_node.sources.formats.jsonl import GPSD_STATUS, json_records, parse_object
from sensor_node.sources.formats.mqtt_lines import VALUE, are_messages, opens_payload
from sensor_node.sources.formats.mqtt_topics import topic_rows
from sensor_node.sources.formats.nmea import SENTENCE, nmea_rows
from sensor_node.sources.options import for_bare_numbers
from sensor_node.sources.scan import MAX_HEAD, MAX_LINE, Line, Rows, Scan, quote
from sensor_node.sources.tables.keyed import keyed_rows
from sensor_node.sources.tables.table import check_width
from sensor_node.sources.text import Readable, decode, is_binary, split_lines

_XML = re.compile(r"<(?:[?!]|[\w:]+(?:\s|>|/>|$))")


def parse(file: Readable, scan: Scan) -> Rows:
    """The rows of a source in any format. Formats with one row to a line go to `_recognise`."""
    pieces, start = decode(file, scan), ""
    for piece in pieces:
        # Of leading blank lines only their number matters.
        start += piece if piece.strip() or start.strip() else "\n" * piece.count("\n")
        if start.strip() and (len(start) > MAX_LINE or not UNDECIDED.fullmatch(start.lstrip())):
            break
    if not start.strip():
        raise scan.error("is empty; there is nothing to read")
    if _XML.match(start.lstrip()):
        from sensor_node.sources.formats.gpx import gpx_records

        scan.format = "GPX"
        yield from keyed_rows(gpx_records(chain([start.lstrip()], pieces), scan), scan)
        return
    start = without_preamble(start)
    if start.lstrip().startswith("{") and not scan.live:
        start += "".join(pieces)
        if wrapped := wrapped_records(start, scan):
            scan.format = "JSON"
            yield from keyed_rows(wrapped, scan)
            return
    if OPENS_ARRAY.match(start.lstrip()) or OPENS_SPREAD_OBJECT.match(start.lstrip()):
        scan.format = "JSON"
        yield from keyed_rows(document_records(chain([start], pieces), scan), scan)
    else:
        yield from _parse_lines(split_lines(chain([start], pieces), scan), scan)


def _parse_lines(lines: Iterator[Line], scan: Scan) -> Rows:
    """A file is judged by its first lines together, a stream anew as each one arrives."""
    lines = _after_gpsd_greeting(lines, scan)
    head: list[Line] = []
    while len(head) < MAX_HEAD and (more := list(islice(lines, 1 if scan.live else MAX_HEAD))):
        head += more
        if rows := _recognise(head, lines, scan):
            return rows
    if not head or _is_binary(head):
        raise scan.error("is a binary file; give GPX, NMEA, CSV or JSON Lines")
    line, text = head[0]
    if text.lstrip().startswith(("[", "{")):
        hint = ", or give --encoding" if scan.warnings else ""
        raise scan.error(f"is not JSON Lines; give a JSON object for each row{hint}", line)
    if len(head) == 1:
        raise scan.error(f"there are no rows of numbers below {quote(text)}", line)
    raise scan.error(
        f"no column holds numbers (the line reads {quote(head[1][1])}, below {quote(text)}); "
        "give GPX, NMEA, CSV or JSON Lines, and --state for a column of text",
        head[1][0],
    )


def _after_gpsd_greeting(lines: Iterator[Line], scan: Scan) -> Iterator[Line]:
    """gpsd may talk of its devices and the sky for hours before it has a position."""
    for line, text in lines:
        if not GPSD_STATUS.match(text):
            return chain([(line, text)], lines)
        scan.skip("gpsd status line", line, routine=True)
    if scan.tally["gpsd status line"]:
        raise scan.error("gpsd reported no fix; check the receiver")
    return lines


def _is_binary(head: list[Line]) -> bool:
    return is_binary("\n".join(text[:1000] for _, text in head))


def _recognise(head: list[Line], rest: Iterator[Line], scan: Scan) -> Rows | None:
    """All rows, if the lines in `head` are enough to show the format."""
    texts = [text for _, text in head if not GPSD_STATUS.match(text)]
    sentences = [found for text in texts if (found := SENTENCE.search(text))]
    if any(found[2] or (found.start() == 0 and found[0][1] == "G") for found in sentences):
        scan.format = "NMEA"
        return nmea_rows(chain(head, rest), scan)
    objects = [text for text in texts if text.lstrip("\x1e \t").startswith("{")]
    if (scan.live or 2 * len(objects) >= len(texts)) and any(map(parse_object, objects)):
        scan.format = "JSON Lines"
        if are_reports(objects, scan):
            return gpsd_rows(chain(head, rest), scan)
        return keyed_rows(json_records(chain(head, rest), scan), scan)
    if are_messages(head, no_table=False, states=bool(meant(scan.described.states, [VALUE]))):
        scan.format = "MQTT"
        return topic_rows(chain(head, rest), scan)
    if not texts or _is_binary(head[-1:] if scan.live else head):
        return None
    if texts[0].strip() in ("[", "{") or texts[0].lstrip().startswith(("[{", '{"')):
        return None
    if scan.live and re.search(r"\*[0-9A-F]{2}$", texts[-1]):
        return None  # a pipe opened in the middle of an NMEA sentence
    if any(
        text.strip() == "{" and below.lstrip().startswith('"') for text, below in pairwise(texts)
    ):
        return None  # JSON below some text is no table
    if not scan.live:
        head, rest = list(join_quoted(head)), join_quoted(rest)
    for line, text in head:
        check_width(max(map(text.count, ",;\t|")) // 2, scan, line)
    layout = (
        None if opens_payload(head[0][1]) else state_layout(head, scan) or find_layout(head, scan)
    )
    if layout is None and are_messages(head, no_table=True):
        scan.format = "MQTT"
        return topic_rows(chain(head, rest), scan)
    layout = layout or (None if opens_payload(head[0][1]) else labelled_layout(head, scan))
    if layout is None:
        return None
    scan.format = "CSV"
    return delimited_rows(_named_if_bare(layout, scan), chain(head[layout.body :], rest), scan)


def _named_if_bare(layout: Dialect, scan: Scan) -> Dialect:
    (line, names), given = layout.header, scan.options
    options = for_bare_numbers(given)
    split_at_mark = given.decimal == "comma" and layout.separator == ","
    if options is None or names != ["column1", "column2"][: 1 + split_at_mark]:
        return layout
    scan.options = options.model_copy(update={"decimal": "comma" if split_at_mark else None})
    return layout._replace(separator="", header=(line, list(options.columns)))
