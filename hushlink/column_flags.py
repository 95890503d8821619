"""Reads the flags and the keywords that describe columns into the keys of `[columns.NAME]` tables.

On the command line a value is text: `--limit temp=2`. In Python it may also be a mapping by column:
`limit={"temp": 2}`. Each key of a table is a keyword too, as in `minimum={"lux": 0}`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from hushlink.column_settings import ColumnSettings, Keys
from protocol.errors import InputError
from protocol.flags import Flag, Setting
from protocol.values import plain

# In Python: the columns to send, or each one's table; and a size for all, or sizes by column.
Selection = str | Sequence[str] | Mapping[str, Mapping[str, Any]]
Sizes = float | str | Sequence[float | str] | Mapping[str, Any]


def _number(value: Any) -> Any:
    return float(value) if isinstance(value, str) else value


def _size(absolute: str, relative: str, value: Any) -> Keys:
    if not (isinstance(value, str) and value.endswith("%")):
        return {absolute: _number(value)}
    return {relative: float(f"{float(value[:-1]) / 100:.15g}")}


def _range(value: Any) -> Keys:
    bounds = [bound or None for bound in value.split(":")] if isinstance(value, str) else value
    minimum, maximum = map(_number, bounds)
    if minimum is maximum is None:
        raise ValueError
    return {"minimum": minimum, "maximum": maximum}


class _Reader(NamedTuple):
    flag: Flag
    keys: Callable[[Any], Keys]  # for one value; raises ValueError or TypeError for a bad one
    example: str
    for_all: bool = False  # whether a value without a name applies to every column


_READERS = {
    "tolerance": _Reader(
        Flag(
            "How far a reading may be from its estimate, in metres for a position: 0.3 for all "
            "columns, temp=0.3 for one, or lux=10% as a share of the reading.",
            "[COLUMN=]SIZE",
            group="Trigger",
        ),
        partial(_size, "tolerance", "relative"),
        "0.3, temp=0.3 or lux=10%",
        for_all=True,
    ),
    "live_tolerance": _Reader(
        Flag(
            "Hold events, and send them in one packet once the live estimate is this far from the "
            "reading. The history keeps --tolerance.",
            "[COLUMN=]SIZE",
            group="Trigger",
        ),
        partial(_size, "live_tolerance", "live_relative"),
        "1.5, temp=1.5 or lux=50%",
        for_all=True,
    ),
    "state": _Reader(
        Flag("A switch, a code or a text, which is sent exactly.", "COLUMN"),
        lambda _: {"kind": "state"},
        "pump",
    ),
    "counter": _Reader(
        Flag("A total, whose estimate falls only when the source's does.", "COLUMN"),
        lambda _: {"kind": "counter"},
        "pulses",
    ),
    "limit": _Reader(
        Flag("An alarm level: the estimate is on the same side as the reading.", "COLUMN=VALUE"),
        lambda value: {"limits": [_number(value)]},
        "temp=2",
    ),
    "hysteresis": _Reader(
        Flag("A reading this close to a limit counts as on either side.", "COLUMN=SIZE"),
        lambda value: {"hysteresis": _number(value)},
        "temp=0.1",
    ),
    "range": _Reader(
        Flag("The values that are possible, such as hum=0:100 or lux=0:.", "COLUMN=MIN:MAX"),
        _range,
        "hum=0:100 or lux=0:",
    ),
    "unit": _Reader(
        Flag("The unit that is shown with the values.", "COLUMN=TEXT"),
        lambda value: {"unit": value},
        "temp=°C",
    ),
    "stands_for": _Reader(
        Flag(
            "How long a reading stays valid, for a source that reports on change or slowly: in "
            "all columns, or in one.",
            "[COLUMN=]SECONDS",
        ),
        lambda value: {"stands_for": _number(value)},
        "3600 or batt=3600",
        for_all=True,
    ),
}
_KINDS = ("state", "counter")  # their value is the column's name itself
_ALIASES = {"limits": "limit"}

SETTINGS = {key: Setting(key, reader.flag, str, True, None) for key, reader in _READERS.items()}
KEYWORDS = (*_READERS, *ColumnSettings.model_fields)


def split(settings: Mapping[str, Any]) -> tuple[Keys, dict[str, Keys]]:
    """The settings that name no column, as keys of the other tables, and each column's keys."""
    rest: Keys = {}
    tables: dict[str, Keys] = {}
    # Columns are sent in the order in which they are first named, so fix that of the keywords.
    for keyword in dict.fromkeys(
        [*(k for k in ("columns", *KEYWORDS) if k in settings), *settings]
    ):
        given = plain(settings[keyword])
        if keyword == "columns" and isinstance(given, Mapping):
            for name, keys in given.items():
                _add(tables, name, keys)
        elif keyword in KEYWORDS and given is not None:
            for name, keys in _read(_ALIASES.get(keyword, keyword), given):
                if name is not None:
                    _add(tables, name, keys)
                else:
                    _add_for_all(rest, keys)
        elif keyword not in KEYWORDS:
            rest[keyword] = given
    return rest, tables


def _add(tables: dict[str, Keys], name: object, keys: object) -> None:
    if not (isinstance(name, str) and name and isinstance(keys, Mapping)):
        raise InputError(f"{name!r:.60}: {keys!r:.60} is not a column's name with a dict of keys")
    table = tables.setdefault(name, {})
    for key, value in keys.items():
        if key == "limits" and key in table:
            table[key] = [*_listed(table[key]), *_listed(value)]
        elif value is not None:
            if key in table and table[key] != value:
                raise InputError(f"column {name!r} is given two of {key}: {table[key]} and {value}")
            table[key] = value


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


def _add_for_all(rest: Keys, keys: Keys) -> None:
    for key, value in keys.items():
        if key == "live_relative":
            raise InputError("--live-tolerance as a percentage needs its column, as in lux=50%")
        if key.endswith("tolerance"):  # one for all, or one for each column in order
            rest.setdefault(key, []).append(value)
        elif rest.setdefault(key, value) != value:
            raise InputError(f"{key} is given twice for all columns: name each, as in lux={value}")


def _read(keyword: str, given: Any) -> Iterator[tuple[str | None, Keys]]:
    """Each column that this keyword names, with its keys. None stands for all columns."""
    if keyword not in _READERS:
        if keyword == "relative" and not isinstance(given, Mapping):
            yield None, {keyword: given}
        elif not isinstance(given, Mapping):
            raise InputError(f"{keyword} is {given!r:.60}: give a dict by column")
        else:
            yield from ((name, {keyword: value}) for name, value in given.items())
        return
    reader, flag = _READERS[keyword], SETTINGS[keyword].name
    for name, value in _pairs(keyword, given):
        try:
            if name == "" or (name is None and not reader.for_all):
                raise ValueError
            keys = reader.keys(value)
        except (ValueError, TypeError):
            typed = value if name is None else f"{name}={value}"
            raise InputError(
                f"{flag} is {typed!r:.80}: give, for example, {reader.example}"
            ) from None
        yield name, keys


def _pairs(keyword: str, given: Any) -> Iterator[tuple[str | None, Any]]:
    if isinstance(given, Mapping) and keyword not in _KINDS:
        for name, values in given.items():
            several = isinstance(values, list | tuple) and keyword != "range"
            yield from ((name, value) for value in (values if several else [values]))
        return
    for value in _listed(given):
        if keyword in _KINDS:
            yield value, None
        elif isinstance(value, str) and "=" in value:
            name, _, text = value.rpartition("=")  # a column's name may hold a "=" too
            yield name, text
        else:
            yield None, value
