"""What a program hands to `Sensor.push`, as numbers and Unix time."""

from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from hushlink.column_settings import POSITION
from protocol.errors import ArgumentError, InputError
from protocol.times import LATEST
from protocol.values import Array
from sensor_node.sources.memory import is_absent
from sensor_node.sources.tables.coordinates import position_columns
from sensor_node.sources.tables.local_time import LocalTimes
from sensor_node.sources.tables.names import is_time_name


def fields_of(reading: Any, names: tuple[str, ...], *, geographic: bool) -> dict[str, Any] | None:
    """The components of a reading that is given by name, in the order of `names`.

    Other keys are passed over, as a file's other columns are. None if it is given by position.
    """
    if not hasattr(reading, "keys"):
        return None
    given = {str(key): value for key, value in dict(reading).items()}
    if not isinstance(reading, Mapping):
        # A frame's row is a sequence too. Its labels count if they can name every component.
        if geographic:
            return _with_position(given, names[2:])
        labelled = all(isinstance(key, str) for key in reading.keys())  # noqa: SIM118
        if not labelled or {name.casefold() for name in names} - set(map(str.casefold, given)):
            return None
    fields = _with_position(given, names[2:]) if geographic else _named(given, names)
    if fields is None:
        wanted = ", ".join(("latitude", "longitude", *names[2:]) if geographic else names)
        raise InputError(f"a reading is ({wanted}), but this one has ({', '.join(given):.200})")
    return fields


def _with_position(given: dict[str, Any], others: tuple[str, ...]) -> dict[str, Any] | None:
    position, rest = _position(given), _named(given, others) if others else {}
    if position is None and not rest:
        return None
    return (position or {"latitude": None, "longitude": None}) | (rest or dict.fromkeys(others))


def _position(given: dict[str, Any]) -> dict[str, Any] | None:
    keys = list(given)
    found = position_columns(keys, range(len(keys)))
    if not found and POSITION in given:
        pair: Any = (None, None) if is_absent(given[POSITION]) else given[POSITION]
        if np.shape(pair) != (2,):
            raise InputError(f"position is {pair!r:.80}: give (latitude, longitude)")
        return {"latitude": pair[0], "longitude": pair[1]}
    if not given:
        return {"latitude": None, "longitude": None}
    return {keys[i]: given[keys[i]] for i in found} or None


def _named(given: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any] | None:
    if not names:
        if clock := next(filter(is_time_name, given), None):
            raise InputError(f"{clock!r} looks like a time: pass it as `time`, or give `names`")
        return given or {"value": None}
    folded = {key.casefold(): key for key in given if key not in names}
    keys = [name if name in given else folded.get(name.casefold()) for name in names]
    if given and not any(keys):
        return None
    # A misspelt key would otherwise pass for a component that is missing for good.
    others = [key for key in given if key not in keys]
    for name, key in zip(names, keys, strict=True):
        if key is None and (near := get_close_matches(name, others, n=1, cutoff=0.85)):
            raise InputError(f"the reading has {near[0]!r} but not {name!r}: check the name")
    return {name: given[key] if key else None for name, key in zip(names, keys, strict=True)}


def numbers_of(reading: Any) -> Array:
    """With NaN for each missing component."""
    if isinstance(reading, float):
        return np.array([reading])
    try:
        if isinstance(reading, np.ma.MaskedArray):
            reading = reading.tolist()
        cells = np.array(reading, dtype=object, ndmin=1)
        if any(isinstance(cell, np.datetime64 | np.timedelta64) for cell in cells.flat):
            raise TypeError
        numbers = [np.nan if is_absent(cell) else cell for cell in cells.flat]
        return np.array(numbers, dtype=np.float64).reshape(cells.shape)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"the reading {reading!r:.80} is not made of numbers; a column of text needs `state`"
        ) from None


def unix_time(time: Any, local: LocalTimes) -> float:
    """A time without a zone is read as in a file. Without `timezone`, a `datetime` is local."""
    if np.ndim(time):
        raise ArgumentError(f"time is {time!r:.80}: push one reading at a time")
    if is_absent(time) or time != time:
        raise InputError(f"time is {time}: give a time, or None to date the reading by this call")
    if isinstance(time, np.datetime64):
        time = str(np.datetime_as_string(time, unit="us"))
    if isinstance(time, str):
        try:
            moment = datetime.fromisoformat(time.strip())
        except ValueError:
            raise ArgumentError(
                f"time {time!r:.80} is not ISO 8601 text, such as '2025-03-14T10:00:00Z'"
            ) from None
        return _in_zone(moment, local)
    if isinstance(time, datetime):
        return _in_zone(time, local) if local.has_zone else time.timestamp()
    if isinstance(time, np.timedelta64) or not isinstance(time, Real | Decimal | np.ndarray):
        raise ArgumentError(f"time is {time!r:.80}: give Unix seconds, a datetime or ISO 8601 text")
    if not abs(float(time)) < LATEST:
        raise InputError(f"time {time} is not a Unix time in seconds")
    return float(time)


def _in_zone(moment: datetime, local: LocalTimes) -> float:
    if moment.tzinfo:
        return moment.timestamp()
    return local.unix(moment.replace(tzinfo=UTC).timestamp(), None)
