"""A whole file, read into one series for each sensor."""

import sys
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from sensor_node.sources.described import Described
from sensor_node.sources.losses import review_losses
from sensor_node.sources.options import SourceOptions
from sensor_node.sources.pace_advice import advise_on_pace
from sensor_node.sources.review import summary, warn_of_misreadings
from sensor_node.sources.scan import MAX_EMPTY_STEPS, MAX_SERIES, Row, Rows, Scan
from sensor_node.sources.steps.series import Series, build_series
from sensor_node.sources.text import Readable


@dataclass(frozen=True)
class Log:
    format: str
    series: list[Series]  # in the order in which their ids first appear
    rows: int  # the readings kept, plus the tally
    tally: Counter[str]  # rows merged or skipped, by cause
    notes: list[str]
    warnings: list[str]
    options: SourceOptions  # with all that was detected, so a later stream is read the same way
    # Which columns are not sent, and flags that may suit; each with whether it is urgent.
    advice: dict[str, bool] = field(default_factory=dict)


def read_log(
    source: str | Path | Readable,
    options: SourceOptions | None = None,
    periods: Mapping[str | None, float] | None = None,
    described: Described | None = None,
) -> Log:
    """Read a path, an open binary file, or all of standard input for "-".

    `periods` gives some ids their own.
    """
    from sensor_node.sources.formats import parse

    scan = Scan(
        _name_of(source), options or SourceOptions(), live=False, described=described or Described()
    )
    try:
        if isinstance(source, str | PathLike) and source != "-":
            with Path(source).open("rb") as file:
                return _log_from_rows(parse(file, scan), scan, periods or {})
        opened = sys.stdin.buffer if isinstance(source, str) else source
        return _log_from_rows(parse(opened, scan), scan, periods or {})
    except OSError as error:
        raise scan.error(f"cannot be read ({error.strerror}); check the path") from None


def read_table(
    columns: Mapping[str, Sequence[str]],
    options: SourceOptions | None = None,
    periods: Mapping[str | None, float] | None = None,
    name: str = "the data",
    described: Described | None = None,
) -> Log:
    """Read named columns of cells as a file of them would be read. Rows count from line 1."""
    from sensor_node.sources.tables.table import rows_of_columns

    scan = Scan(
        name,
        options or SourceOptions(),
        live=False,
        format="table",
        described=described or Described(),
    )
    return _log_from_rows(rows_of_columns(columns, scan), scan, periods or {})


def _name_of(source: str | Path | Readable) -> str:
    if isinstance(source, str | PathLike):
        return "standard input" if source == "-" else str(source)
    return str(getattr(source, "name", "the file"))


def _log_from_rows(parsed: Rows, scan: Scan, periods: Mapping[str | None, float]) -> Log:
    by_id: dict[str | None, list[tuple[int, Row]]] = defaultdict(list)
    for line, row in parsed:
        by_id[row.id].append((line, row))
        if len(by_id) > MAX_SERIES:
            raise scan.error(
                f"there are more sensors than the limit of {MAX_SERIES:,}; "
                "name another --id-column, or give --id-column none",
                line,
            )
    scan.row_count = sum(map(len, by_id.values()))
    rows = scan.tally.total() + scan.row_count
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
    review_losses(sum(one.rows for one in series), scan)
    empty = sum(one.length - one.rows for one in series)
    if empty > MAX_EMPTY_STEPS:
        raise scan.error(
            f"its gaps add up to {empty:,} steps, and the limit is {MAX_EMPTY_STEPS:,}; "
            "split the file, or give a longer --period"
        )
    timed = any(group[0][1].time is not None for group in by_id.values())
    scan.notes += summary(series, timed=timed)
    warn_of_misreadings(series, scan)
    if timed:
        advise_on_pace(series, scan)
    return Log(
        scan.format, series, rows, scan.tally, scan.notes, scan.warnings, scan.options, scan.advice
    )
