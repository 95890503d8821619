"""JSON that is not one object to a line: an array of objects, or objects spread over lines."""

import json
import re
from collections.abc import Iterable, Iterator

from sensor_node.sources.formats.jsonl import DECODER, fields_of
from sensor_node.sources.scan import MAX_LINE, Scan, quote
from sensor_node.sources.tables.keyed import Fields

OPENS_ARRAY = re.compile(r"(?:\[\s*)+\{\s*[\"}]")
OPENS_SPREAD_OBJECT = re.compile(r"\{[ \t]*\r?\n\s*\"")
UNDECIDED = re.compile(r"<|[\[\s]*\{?\s*")  # a start that does not yet show the format

_BETWEEN = re.compile(r"[\s,\[\]]*")
_PREAMBLE = re.compile(r"(?:\s*+(?:```|//|#).*+\n)++\s*+")
_SERIES = "series"  # the field that tells from which of several arrays a record came


def without_preamble(start: str) -> str:
    """Comments and a code fence above a document become blank lines. Other text is left alone."""
    found = _PREAMBLE.match(start)
    rest = start[found.end() :] if found else ""
    if found and (OPENS_ARRAY.match(rest) or OPENS_SPREAD_OBJECT.match(rest)):
        return "\n" * found[0].count("\n") + rest
    return start


def document_records(pieces: Iterable[str], scan: Scan) -> Iterator[Fields]:
    """Each object as soon as it has arrived, however deep in arrays it lies."""
    pieces = iter(pieces)
    text, at, line, indent = "", 0, 1, ""
    while True:
        gap = _BETWEEN.match(text, at)
        assert gap  # it matches nothing too
        at, line = gap.end(), line + gap[0].count("\n")
        indent = gap[0].rpartition("\n")[2] if "\n" in gap[0] else indent
        try:
            value, end = DECODER.raw_decode(text, at)
            fields = fields_of(value)
        except RecursionError:
            raise scan.error("the JSON nests too deeply", line) from None
        except json.JSONDecodeError as error:
            # No token spans lines, so a fault in a line that has ended is not for want of text.
            damaged = text.find("\n", error.pos) >= 0
            fields, end = None, text.find(f"\n{indent}{{", at) if damaged else -1
            if end < 0:
                if len(text) - at > MAX_LINE:
                    raise scan.error(
                        f"the JSON is damaged here ({error.msg}), or an object is longer than "
                        f"the limit of {MAX_LINE:,} characters",
                        line,
                    ) from None
                if (piece := next(pieces, None)) is None:
                    return _check_end(text[at:], error, line, scan)
                text, at = text[at:] + piece, 0
                continue
        if fields:
            yield line, fields
        else:
            scan.skip("unreadable line", line)
        at, line = end, line + text.count("\n", at, end)


def _check_end(rest: str, error: json.JSONDecodeError, line: int, scan: Scan) -> None:
    """An object cut short is one row lost. Damage before other objects would lose them all."""
    if re.search(r"\}\s*,\s*\{", error.doc[error.pos :]):
        raise scan.error(f"the JSON is damaged ({error.msg}); mend it or export it again", line)
    if rest.strip("\0\x1a"):
        scan.skip("unreadable line", line)


def wrapped_records(text: str, scan: Scan) -> list[Fields] | None:
    """The records, if the text is one object around arrays of them, as web services answer."""
    try:
        whole, end = DECODER.raw_decode(text.lstrip())
        arrays = {} if text.lstrip()[end:].strip() else dict(_arrays("", whole))
        if not arrays:
            return None
        longest = max(arrays, key=lambda name: len(arrays[name]))
        alike = [name for name in arrays if arrays[name][0].keys() == arrays[longest][0].keys()]
        records = [
            ({_SERIES: name} if len(alike) > 1 else {}) | (fields_of(record) or {})
            for name in alike
            for record in arrays[name]
        ]
    except (ValueError, RecursionError):
        return None
    scan.notes.append(f"rows from {quote(*alike)}, each of which counts as a line")
    if others := [name for name in arrays if name not in alike]:
        scan.warn(f"the objects in {quote(*others)} are not read")
    return list(enumerate(records, 1))


def _arrays(name: str, value: object) -> Iterator[tuple[str, list[dict[str, object]]]]:
    """The outermost arrays of several objects, by their dotted names."""
    if isinstance(value, list) and len(value) > 1 and all(isinstance(v, dict) for v in value):
        yield name, value
    elif isinstance(value, dict) or (isinstance(value, list) and len(value) == 1):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _arrays(f"{name}.{key}" if name else str(key), inner)
