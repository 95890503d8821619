"""Estimates as rows: the keys and values that every format and `watch` share."""

import json
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from fusion_center.tracks.estimates import Block, Layout

FORMAT = 1
FIXED = ("track", "step", "time", "status", "latitude", "longitude", "version")
CLOCKLESS = 1e7  # a track that starts this near 1970 counts seconds, not dates
_SET = 1e9  # such a track that is past 2001 has had its clock set
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Row: TypeAlias = dict[str, Any]


def columns(layout: Layout) -> tuple[str, ...]:
    """Each state and its deviation. A name that is taken gets an underscore."""
    return _columns(layout.states)


@lru_cache(maxsize=1024)
def _columns(states: tuple[str, ...]) -> tuple[str, ...]:
    names: list[str] = []
    for name in [*states, *(f"{state}_std" for state in states)]:
        while name in FIXED or name in names:
            name += "_"
        names.append(name)
    return tuple(names)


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


def rows(block: Block) -> Iterator[Row]:
    """One for each step."""
    layout = block.layout
    names, key = _number_keys(layout), unread_key(layout)
    unread = {key: block.unread} if key else {}
    mean, cov = block.for_users()
    std = np.sqrt(np.abs(np.diagonal(cov, axis1=1, axis2=2)))
    numbers = np.column_stack([mean, std, *(block.degrees() or ())])
    for step, values in enumerate(numbers.tolist(), block.first):
        time = shown_time(block.epoch, step * layout.period)
        row = {"track": layout.track, "step": step, "time": time, "status": block.status}
        yield row | dict(zip(names, values, strict=True)) | unread


def _number_keys(layout: Layout) -> list[str]:
    return [*columns(layout), *(["latitude", "longitude"] if layout.frame else [])]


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
