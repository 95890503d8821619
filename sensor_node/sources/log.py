"""A whole file, read into one series for each sensor."""

import sys
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sensor_node.sources.options import SourceOptions
from sensor_node.sources.scan import MAX_EMPTY_STEPS, MAX_SERIES, Row, Scan
from sensor_node.sources.sentinels import likely_sentinels, sentinel_warning
from sensor_node.sources.steps.grid import BACKWARD, MERGED, REPEATED
from sensor_node.sources.steps.series import Series, build_series
from sensor_node.sources.text import Readable

_MANY = 0.1  # the share of a file's readings whose loss deserves a warning
_CURES = {
    REPEATED: "; if the file holds several sensors, give --id-column",
    MERGED: "; a shorter --period keeps them",
    BACKWARD: "; sort the file by time, or give --id-column if it holds several sensors",
}


@dataclass(frozen=True)
class Log:
    format: str
    series: list[Series]  # in the order in which their ids first appear
    rows: int  # the readings kept, plus the tally
    tally: Counter[str]  # rows merged or skipped, by cause
    notes: list[str]
    warnings: list[str]
    options: SourceOptions  # as settled: they read a later stream the same way


def read_log(
    source: str | Path,
    options: SourceOptions | None = None,
    periods: Mapping[str | None, float] | None = None,
) -> Log:
    """Read a file, or all of standard input for "-". `periods` gives some ids their own."""
    piped = source == "-"
    scan = Scan("standard input" if piped else str(source), options or SourceOptions(), live=False)
    try:
        if piped:
            return _read(sys.stdin.buffer, scan, periods or {})
        with Path(source).open("rb") as file:
            return _read(file, scan, periods or {})
    except OSError as error:
        raise scan.error(f"cannot be read ({error.strerror}); check the path") from None


def _read(file: Readable, scan: Scan, periods: Mapping[str | None, float]) -> Log:
    from sensor_node.sources.formats import parse

    by_id: dict[str | None, list[tuple[int, Row]]] = defaultdict(list)
    for line, row in parse(file, scan):
        by_id[row.id].append((line, row))
        if len(by_id) > MAX_SERIES:
            raise scan.error(
                f"there are more sensors than the limit of {MAX_SERIES:,}; "
                "name another --id-column, or give --id-column none",
                line,
            )
    rows = scan.tally.total() + sum(map(len, by_id.values()))
    series = [
        built
        for key, group in by_id.items()
        if (built := build_series(group, scan, periods.get(key, scan.options.period)))
    ]
    if not series:
        causes = ", ".join(f"{cause}: {count:,}" for cause, count in scan.tally.most_common())
        first = min(scan.first_lines.values(), default=None)
        raise scan.error(
            f"no row holds a reading ({causes}); check the source and the flags", first
        )
    empty = sum(one.length - len(one.steps) for one in series)
    if empty > MAX_EMPTY_STEPS:
        raise scan.error(
            f"its gaps add up to {empty:,} steps, and the limit is {MAX_EMPTY_STEPS:,}; "
            "split the file, or give a longer --period"
        )
    _review(series, scan)
    return Log(scan.format, series, rows, scan.tally, scan.notes, scan.warnings, scan.options)


def _review(series: list[Series], scan: Scan) -> None:
    low, high = min(one.period for one in series), max(one.period for one in series)
    scan.notes.append(f"a step is {low:g} s" + (f" to {high:g} s, by sensor" if high > low else ""))
    columns = defaultdict(list)
    for one in series:
        for name, column in () if one.frame else zip(one.names, one.readings.T, strict=True):
            columns[name].append(column)
    suspects = defaultdict(list)
    for name, parts in columns.items():
        column = np.concatenate(parts)
        for value in likely_sentinels(column):
            suspects[value].append(name)
        if np.isnan(column).all():
            scan.warn(f"every reading in {name!r} is missing")
    for value, names in suspects.items():
        scan.warn(sentinel_warning(value, *names))
    for cause, line in scan.first_lines.items():
        if scan.tally[cause] > _MANY * sum(len(one.steps) for one in series):
            cure = _CURES.get(cause, "")
            scan.warn(f"{cause}: {scan.tally[cause]:,} of the rows, the first on line {line}{cure}")
