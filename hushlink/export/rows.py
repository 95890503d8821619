"""Estimates as rows: the keys and values that every format and `watch` share."""

import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np

from fusion_center.tracks.estimates import Block, Layout

FORMAT = 1
FIXED = ("track", "step", "time", "status", "latitude", "longitude", "version")
CLOCKLESS = 1e7  # a track that starts this near 1970 counts seconds, not dates
_SET = 1e9  # such a track that is past 2001 has had its clock set
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Row: TypeAlias = dict[str, Any]


def columns(layout: Layout) -> list[str]:
    """Each state and its deviation. A name that is taken gets an underscore."""
    names: list[str] = []
    for name in [*layout.states, *(f"{state}_std" for state in layout.states)]:
        while name in FIXED or name in names:
            name += "_"
        names.append(name)
    return names


def unread_key(layout: Layout) -> str | None:
    """The key that lists the unread columns, if there are several. A state keeps its name."""
    if not layout.several_columns:
        return None
    key = "unread"
    while key in columns(layout):
        key += "_"
    return key


def listed(names: Iterable[str]) -> str:
    """For a format that has no lists."""
    return ";".join(names)


def rows(blocks: Iterable[Block]) -> Iterator[Row]:
    """One for each step."""
    for layout, of_track in groupby(blocks, lambda block: block.layout):
        names = columns(layout) + (["latitude", "longitude"] if layout.frame else [])
        key = unread_key(layout)
        for block in of_track:
            unread = {key: block.unread} if key else {}
            mean, cov = block.for_users()
            std = np.sqrt(np.abs(np.diagonal(cov, axis1=1, axis2=2)))
            numbers = np.column_stack([mean, std, *(block.degrees() or ())])
            for step, values in enumerate(numbers.tolist(), block.first):
                time = shown_time(block.epoch, step * layout.period)
                row = {"track": layout.track, "step": step, "time": time, "status": block.status}
                yield row | dict(zip(names, values, strict=True)) | unread


def shown_time(epoch: float, elapsed: float) -> str | float:
    """ISO 8601 in UTC, or seconds on a track with no clock."""
    seconds = round(epoch + elapsed, 6)
    if (abs(epoch) < CLOCKLESS and seconds < _SET) or not -6e10 < seconds < 2e11:
        return seconds
    moment = _EPOCH + timedelta(seconds=seconds)
    detail = "milliseconds" if moment.microsecond % 1000 == 0 else "microseconds"
    return moment.isoformat(timespec=detail).replace("+00:00", "Z")


def json_line(row: Row) -> str:
    return json.dumps({"version": FORMAT, **row}, ensure_ascii=False) + "\n"


def csv_header(layouts: Sequence[Layout], *, unread: bool = True) -> list[str]:
    """The keys of these tracks' rows. Write each of them `as_text`."""
    header = [*FIXED[:4], *dict.fromkeys(name for layout in layouts for name in columns(layout))]
    if any(layout.frame for layout in layouts):
        header += ["latitude", "longitude"]
    if unread:
        header += filter(None, map(unread_key, layouts))
    return list(dict.fromkeys(header))


def csv_cells(row: Row, header: Sequence[str]) -> list[Any]:
    row = row | {"track": as_text(row["track"])}
    cells = (row.get(key, "") for key in header)
    return [as_text(listed(cell)) if isinstance(cell, tuple) else cell for cell in cells]


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
