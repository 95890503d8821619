"""JSON Lines: one object to a line. Nested fields are named with dots."""

import json
import re
from collections.abc import Iterable, Iterator

from sensor_node.sources.scan import Line, Scan
from sensor_node.sources.tables.keyed import Fields
from sensor_node.sources.tables.states import Typed, text_cell

# gpsd greets with these, even when it is asked for NMEA, and puts them between its positions.
GPSD_STATUS = re.compile(
    r'\{"class":\s*"(?:VERSION|DEVICES?|WATCH|ERROR|SKY|GST|PPS|TOFF|OSC|ATT|RAW|SUBFRAME|RTCM.)"'
)


def parse_object(text: str) -> dict[str, str] | None:
    try:
        return fields_of(DECODER.decode(_without_last_comma(text.strip("\x1e ,"))))
    except (ValueError, RecursionError):
        return None


def _without_last_comma(text: str) -> str:
    """Firmware that prints each field with a comma after it leaves one too many."""
    return text[:-1].rstrip().removesuffix(",") + "}" if text.endswith("}") else text


def fields_of(value: object) -> dict[str, str] | None:
    return dict(_flatten("", value)) if isinstance(value, dict) else None


# Numbers stay as written, so that a long id or a time in nanoseconds loses no digit. They are
# decoded to bytes, which tells them from JSON's strings.
DECODER = json.JSONDecoder(parse_int=str.encode, parse_float=str.encode)
_BOOLEANS = {value: Typed(str(value), value) for value in (False, True)}


def _flatten(name: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flatten(f"{name}.{key}" if name else str(key), inner)
    else:
        yield _printable(name), _cell(value)


def _cell(value: object) -> str:
    if isinstance(value, bytes):
        number = value.decode()
        # 1.234 in JSON is never a thousand, whatever mark the strings beside it use.
        return number + "0" if number[-4:-3] == "." and number[-3:].isdigit() else number
    if isinstance(value, bool):
        return _BOOLEANS[value]
    return "" if value is None else text_cell(_printable(str(value)))


def _printable(text: str) -> str:
    """JSON can spell half a surrogate pair, which no output could encode."""
    return text.encode("utf-8", "replace").decode().strip()


def json_records(lines: Iterable[Line], scan: Scan) -> Iterator[Fields]:
    for line, text in lines:
        if GPSD_STATUS.match(text):
            scan.skip("gpsd status line", line, routine=True)
        elif fields := parse_object(text):
            yield line, fields
        else:
            scan.skip("unreadable line", line)
