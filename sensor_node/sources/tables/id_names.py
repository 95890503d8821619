"""What a column's name and cells suggest about whether it tells sensors apart."""

import re
import unicodedata
from collections.abc import Sequence

from sensor_node.sources.tables.names import UNITS, words

_SENSORS = {
    "id", "mmsi", "sensor", "device", "station", "node", "vehicle", "vessel", "ship", "mote", "tag",
    "serial", "imei", "icao", "callsign", "deveui", "mac", "host", "track",
}  # fmt: skip
_OWNERS = _SENSORS | {"dev", "logger", "meter", "probe", "tracker", "asset", "machine", "thing"}
_SUFFIXES = frozenset({"id", "name", "no", "number"})
_CODES = _SUFFIXES | {"eui", "addr", "address", "uid", "uuid", "sn", "code", "key"}
_CODES |= {"identifier", "local", "unique"}
_QUANTITIES = {
    "field", "metric", "series", "quantity", "variable", "parameter", "param", "measurement",
    "entity", "statistic", "topic", "key", "item", "signal", "property", "datatype", "element",
}  # fmt: skip
_VALUES = {"value", "val", "state", "reading", "measurevalue"}
_PLACES = {"channel", "ch", "model", "location", "room", "site", "zone", "place", "label", "tid"}
_STATES = {
    "status", "state", "mode", "quality", "flag", "flags", "event", "level", "valid", "fix",
    "error", "alarm", "note", "comment", "dir", "direction", "compass", "gateway", "receiver",
    "tariff", "year", "season", "month", "week", "weekday", "dow", "day", "hour", "minute", "shift",
}  # fmt: skip
_STATE_CELLS = {
    "on", "off", "true", "false", "yes", "no", "ok", "open", "closed", "high", "low", "am", "pm",
    "mon", "monday", "jan", "january",
}  # fmt: skip
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_LOOKS = {
    **dict.fromkeys(map(ord, "\0\u00ad\u200b\u200e\u200f\u2060\ufeff")),  # invisible
    **{0xFEE0 + code: code for code in range(0x21, 0x7F)},  # full-width
}


def tidy_id(cell: str) -> str:
    """One spelling for ids that look alike, and 5 for the 5.0 that a spreadsheet makes of it."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _COLOUR.sub("", cell).translate(_LOOKS))
    if cell.endswith(".0") and cell[:-2].isdigit():
        return cell[:-2]
    return " ".join(cell.split())


def sensor_id(cells: Sequence[str], columns: Sequence[int]) -> str | None:
    return "/".join(filter(None, [tidy_id(cells[i]) for i in columns])) if columns else None


def _words(name: str) -> list[str]:
    return words(re.sub(r"(?i)(?<=[a-z]{3})id$", " id", name))


def _leaf(name: str) -> list[str]:
    return _words(name.rpartition(".")[2] or name)


def names_sensor(name: str) -> bool:
    """As `device`, `sensor_id` and `end_device_ids.dev_eui` do, but not `gateways.0.id`."""
    whole, leaf = _words(name), _leaf(name)
    if not leaf or (name[-1].isdigit() and leaf != ["icao"]):
        return False  # sensor1 and sensor2 are readings
    if whole[0] in _SENSORS and _SUFFIXES.issuperset(whole[1:]):
        return True
    if re.search(r"\.\d+\.", name) or "gateway" in whole:
        return False
    owned = whole[-2:] if leaf[0] in _CODES else leaf
    coded = len(owned) > 1 or owned[0] in _SENSORS - {"id", "track", "tag"}
    return owned[0] in _OWNERS and _CODES.issuperset(owned[1:]) and coded


def may_be_number(name: str) -> bool:
    """Whether a column that `names_sensor` is as often a row's number or a heading."""
    return _leaf(name) in (["id"], ["sensor"], ["track"])


def may_mean_otherwise(name: str) -> bool:
    return _leaf(name) in (["id"], ["track"], ["tag"])


def hints_at_sensor(name: str) -> bool:
    leaf = _leaf(name)
    hinted = bool(leaf) and (leaf[0] in _PLACES | _QUANTITIES or leaf[-1] in _CODES - {"local"})
    return names_sensor(name) or (hinted and not name[-1].isdigit())


def names_state(name: str, cells: Sequence[str]) -> bool:
    """Whether a column tells a sensor's state or a part of the date, however its rows alternate."""
    leaf = _leaf(name)
    named = not _STATES.isdisjoint(_words(name)) or (bool(leaf) and set(leaf) <= UNITS.keys())
    return not names_sensor(name) and (named or any(c.lower() in _STATE_CELLS for c in cells))


def is_label(name: str) -> bool:
    """Whether a column of whole numbers names something, and measures nothing."""
    leaf = _leaf(name)
    numbered = len(leaf) == 2 and leaf[0] in _OWNERS | _PLACES and leaf[1] in _SUFFIXES
    return not name[-1:].isdigit() and (leaf[-1:] == ["id"] or leaf == ["channel"] or numbered)


def value_column(names: Sequence[str]) -> int | None:
    """The column that is called no more than the value."""
    leaves = ["" if name[-1:].isdigit() else "".join(_leaf(name)) for name in names]
    values = [i for i, leaf in enumerate(leaves) if leaf in _VALUES]
    return min(values, key=lambda i: leaves[i] == "state", default=None)


def quantity_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """In a table with one row for each quantity: the column that names it, and its value's."""
    value = value_column(names)
    leaves = [] if value is None else [_leaf(name) for name in names]
    naming = [
        i
        for i, leaf in enumerate(leaves)
        if (leaf and leaf[0] in _QUANTITIES and _CODES.issuperset(leaf[1:]))
        or leaf == ["value", "type"]
    ]
    if value is None or not naming:
        return None
    # Beside a field, a measurement is a group of them.
    return min(naming, key=lambda i: leaves[i][0] in ("measurement", "topic")), value
