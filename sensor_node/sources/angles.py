"""Which of a source's readings are angles, and which only look so."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from protocol.errors import InputError
from protocol.geo.angles import TURN, nearest, unwrapped
from protocol.values import Array
from sensor_node.sources.described import matches
from sensor_node.sources.scan import quote
from sensor_node.sources.steps.series import Series
from sensor_node.sources.tables.times import words

_ANGLE_WORDS = {"heading", "hdg", "bearing", "course", "cog", "azimuth", "yaw", "compass", "vane"}
_ANGLE_WORDS |= {"direction", "dir", "winddir", "wdir", "wd", "windrichtung", "twd", "awa", "twa"}
_OTHER_WORDS = {"rate", "speed", "accuracy", "acc", "error", "std", "stddev", "rad", "radians"}
_CROSSINGS = 3  # of north, before a column is suspected whatever its name


def angle_columns(wanted: Iterable[str], names: Sequence[str]) -> tuple[int, ...]:
    """Where the wanted angles are among one sensor's readings. Another sensor may have the rest."""
    columns = set()
    for name in wanted:
        found = matches(name, names)
        if len(found) > 1:
            listed = quote(*(names[i] for i in found))
            raise InputError(f"--angle {quote(name)} fits {listed}; give more of the name")
        columns.update(found)
    return tuple(sorted(columns))


def check_angles(wanted: Iterable[str], names: Collection[str]) -> None:
    """`names` are all the readings of a source, other than a position."""
    for name in wanted:
        if not names:
            raise InputError(
                f"--angle {quote(name)}: latitude and longitude make a track of their own; "
                "to send the angle beside them, give --tolerance position=METRES and "
                "--tolerance NAME=DEGREES"
            )
        if not matches(name, list(names)):
            raise InputError(f"no reading fits --angle {quote(name)}; there are {quote(*names)}")


def with_angles(series: Series, wanted: Iterable[str]) -> Series:
    """With its angles counted on through north, as the sensor will count them."""
    columns = angle_columns(wanted, series.names)
    if not columns:
        return series
    readings, merged = unwrapped(series.readings, columns), series.merged_readings
    if len(merged):
        merged = nearest(
            merged, readings[np.searchsorted(series.steps, series.merged_steps)], columns
        )
    return replace(series, readings=readings, merged_readings=merged)


def likely_angles(names: Sequence[str], wanted: Iterable[str], readings: Array | None) -> list[str]:
    """Those that look like angles and are not `wanted` yet. A live source has only its names."""
    known = angle_columns(wanted, names)
    return [
        name
        for i, name in enumerate(names)
        if i not in known
        and (_is_named_so(name) if readings is None else _behaves_so(name, readings[:, i]))
    ]


def angle_hint(name: str) -> str:
    return (
        f"{quote(name)} looks like an angle; if it is one, in degrees, give --angle {quote(name)} "
        "so that 359 and 1 count as 2 apart"
    )


def _is_named_so(name: str) -> bool:
    found = set(words(name.rpartition(".")[2] or name))
    return bool(found & _ANGLE_WORDS) and not found & _OTHER_WORDS


def _behaves_so(name: str, column: Array) -> bool:
    """It fills one turn at most, and its long jumps are short ones the other way round."""
    values = column[~np.isnan(column)]
    if len(values) < 2 or not any(
        low <= values.min() <= values.max() <= low + TURN for low in (0, -180)
    ):
        return False
    jumps = np.abs(np.diff(values))
    if _is_named_so(name):
        return bool(jumps.max() > TURN / 2)
    crossings = int((jumps > 0.95 * TURN).sum())
    return crossings >= _CROSSINGS and 2 * crossings > (jumps > TURN / 4).sum()
