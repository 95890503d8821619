"""What a source was understood to hold, and signs that it was misread."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import starmap

import numpy as np
from numpy.typing import NDArray

from sensor_node.sources.scan import Scan, quote
from sensor_node.sources.steps.grid import UNDATED
from sensor_node.sources.steps.series import Series
from sensor_node.sources.tables.trial import zigzag_length

_NAMED = 5  # sensors
_DATED = (UNDATED, 1e11)  # Unix times; any others are a logger's own count of seconds
# Numbers that loggers write for "no reading", which would otherwise pass for readings.
SENTINELS = frozenset(
    {-99.0, -99.9, -99.99, -127.0, -200.0, -888.0, -999.0, -999.9, -999.99, -6999.0, -7999.0}
    | {-9999.0, -9999.9, -99999.0, -32767.0, -32768.0}
    | {999.0, 999.9, 9999.0, 9999.9, 99999.0, 32767.0, 65535.0}
)


def summary(series: Sequence[Series], *, timed: bool) -> list[str]:
    lines = [_sensors(series)]
    if timed:
        first = min(one.start + int(one.steps[0]) * one.period for one in series)
        last = max(one.start + int(one.steps[-1]) * one.period for one in series)
        lines.append(f"from {_moment(first)} to {_moment(last)}")
    low, high = min(one.period for one in series), max(one.period for one in series)
    lines.append(f"a step is {low:g} s" + (f" to {high:g} s, by sensor" if high > low else ""))
    if frame := next((one.frame for one in series if one.frame), None):
        north = f"{abs(frame.latitude):.5f} {'S' if frame.latitude < 0 else 'N'}"
        east = f"{abs(frame.longitude):.5f} {'W' if frame.longitude < 0 else 'E'}"
        lines.append(f"the first position is {north}, {east}")
    return lines


def _sensors(series: Sequence[Series]) -> str:
    count = sum(one.rows for one in series)
    readings = f"{count:,} reading{'s' * (count != 1)}"
    if len(series) == 1:
        return f"1 sensor with {readings}"
    named = ", ".join(f"{quote(one.id or '')} ({one.rows:,})" for one in series[:_NAMED])
    more = f" and {len(series) - _NAMED:,} more" if len(series) > _NAMED else ""
    return f"{len(series):,} sensors with {readings}: {named}{more}"


def _moment(time: float) -> str:
    if not _DATED[0] < time < _DATED[1]:
        return f"{time:,.10g} s"
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)
    return f"{moment:%Y-%m-%d %H:%M:%S} UTC"


def warn_of_misreadings(series: Sequence[Series], scan: Scan) -> None:
    """Ids that look alike, numbers that may mean "no reading", and sensors that were mixed."""
    spellings: dict[str, str] = {}
    for name in (one.id for one in series if one.id):
        if (other := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            scan.warn(f"{other!r} and {name!r} look alike, but are read as two sensors")
    columns = defaultdict(list)
    for one in series:
        for i in range(2 if one.frame else 0, len(one.names)):
            columns[one.names[i]].append((one.steps, one.readings[:, i]))
    states = {name for one in series for name in one.labels}
    suspects = defaultdict(list)
    for name, parts in columns.items():
        column = np.concatenate([readings for _, readings in parts])
        for value in () if name in states else likely_sentinels(column):
            suspects[value].append(name)
        length = max(filter(None, starmap(zigzag_length, parts)), default=None)
        if length and name not in states:
            scan.warn(
                f"{name!r} leaps between {length} levels from row to row; if these are several "
                "sensors, name the column that tells them apart with --id-column"
            )
        if np.isnan(column).all():
            scan.warn(f"every reading in {name!r} is missing")
    for value, names in suspects.items():
        scan.warn(sentinel_warning(value, *names))


def likely_sentinels(column: NDArray[np.float64]) -> list[float]:
    """The well-known values that lie well outside the rest of a column."""
    distinct = np.unique(column[~np.isnan(column)])
    known = np.isin(distinct, list(SENTINELS))
    rest = distinct[~known]
    if not len(rest):
        return []
    low, high = float(rest[0]), float(rest[-1])
    margin = max(0.1, 3 / len(rest)) * (high - low)
    return [
        value for value in distinct[known].tolist() if not low - margin <= value <= high + margin
    ]


def sentinel_warning(value: float, *names: str) -> str:
    return (
        f"{value:g} in {quote(*names)} may stand for a missing reading; "
        f"if it does, give --missing {value:g}"
    )
