"""A few lines on what a log was understood to hold, so that a misreading shows at a glance."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from sensor_node.sources.scan import quote
from sensor_node.sources.steps.grid import UNDATED
from sensor_node.sources.steps.series import Series

_NAMED = 5  # sensors
_DATED = (UNDATED, 1e11)  # Unix times; any others are a logger's own count of seconds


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
