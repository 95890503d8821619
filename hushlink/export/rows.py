"""Estimates as rows: the keys and values that every format and `watch` share."""

import json
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fusion_center.tracks.estimates import Block, Estimate, Layout
from protocol.columns import Label
from protocol.times import CLOCKLESS

FORMAT = 1
# The keys that are the same on every track. No state may take their names.
FIXED = ("track", "step", "time", "status", "latitude", "longitude", "version")
_CLOCK_SET_AFTER = 1e9  # such a track that is past 2001 has had its clock set
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Row: TypeAlias = dict[str, Any]


class Keys(NamedTuple):
    """The keys of a track's rows. A name that is taken gets an underscore."""

    values: dict[str, str]  # by state
    deviations: dict[str, str]  # by state; a column that is shown exactly has none
    unread: str | None  # only a track with several columns lists the unread ones
    heard: str  # only in the rows of live estimates

    @property
    def of_states(self) -> list[str]:
        return [*self.values.values(), *self.deviations.values()]


def keys_of(track: Layout | Estimate) -> Keys:
    if not track.columns:
        return _keys(track.states, (), track.several_columns)
    columns = track.described if isinstance(track, Layout) else track.columns
    exact = tuple(name for name, column in columns.items() if column.rules.exact)
    return _keys(track.states, exact, track.several_columns)


@lru_cache(maxsize=1024)
def _keys(states: tuple[str, ...], exact: tuple[str, ...], several_columns: bool) -> Keys:
    taken = set(FIXED)

    def key(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    values = {state: key(state) for state in states}
    deviations = {state: key(f"{state}_std") for state in states if state not in exact}
    return Keys(values, deviations, key("unread") if several_columns else None, key("heard"))


def listed(names: Iterable[str]) -> str:
    """For a format that has no lists."""
    return ";".join(names)


def rows(block: Block) -> Iterator[Row]:
    """One for each step. A state column holds its label, or None where it was not read."""
    layout, keys = block.layout, keys_of(block.layout)
    names = [*keys.of_states, *(["latitude", "longitude"] if layout.frame else [])]
    mean, cov = block.for_users()
    std = np.sqrt(np.abs(np.diagonal(cov, axis1=1, axis2=2)))
    labels = []
    if len(keys.deviations) < len(keys.values):
        labels = [(keys.values[state], each) for state, each in block.labels().items()]
        std = std[:, [state in keys.deviations for state in layout.states]]
    numbers = np.column_stack([mean, std, *(block.degrees() or ())])
    same_for_all: Row = {keys.unread: block.unread} if keys.unread else {}
    if block.heard is not None:
        same_for_all[keys.heard] = shown_time(block.heard, 0.0)
    for step, values in enumerate(numbers.tolist(), block.first):
        time = shown_time(block.epoch, step * layout.period)
        row = {"track": layout.track, "step": step, "time": time, "status": block.status}
        row.update(zip(names, values, strict=True))
        for key, each in labels:
            row[key] = each[step - block.first]
        row.update(same_for_all)
        yield row


def label_text(label: Label) -> str:
    """For a format that has only text. A boolean is spelt as in JSON, where it came from."""
    return json.dumps(label) if isinstance(label, bool) else str(label)


def shown_time(epoch: float, elapsed: float) -> str | float:
    """ISO 8601 in UTC, or seconds on a track with no clock."""
    seconds = round(epoch + elapsed, 6)
    if (abs(epoch) < CLOCKLESS and seconds < _CLOCK_SET_AFTER) or not -6e10 < seconds < 2e11:
        return seconds
    moment = _EPOCH + timedelta(seconds=seconds)
    detail = "milliseconds" if moment.microsecond % 1000 == 0 else "microseconds"
    return moment.isoformat(timespec=detail).replace("+00:00", "Z")


def json_line(row: Row) -> str:
    return json.dumps({"version": FORMAT, **row}, ensure_ascii=False) + "\n"
