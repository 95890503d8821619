"""Estimates as a pandas frame. pandas is optional, so it is imported only when asked for."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Estimate
from hushlink.export.exporting import read_recording
from hushlink.export.rows import FIXED, keys_of, listed
from hushlink.runtime.wording import python_entry
from protocol.columns import Label
from protocol.errors import ArgumentError
from protocol.times import CLOCKLESS

if TYPE_CHECKING:
    import pandas as pd


@runtime_checkable
class HoldsEstimates(Protocol):
    def estimates(self) -> Iterable[Estimate]: ...


@python_entry
def to_frame(estimates: Iterable[Estimate] | HoldsEstimates | str | Path) -> "pd.DataFrame":
    """A row for each estimate, with the columns of `hushlink export`.

    It takes estimates, the result of `measure`, or the path of a recording. `time` holds UTC
    timestamps, or seconds if no track has a clock.
    """
    try:
        import pandas as pd
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("to_frame needs pandas: install it", name="pandas") from error

    if isinstance(estimates, str | PathLike):
        estimates = read_recording(estimates)
    elif isinstance(estimates, HoldsEstimates):
        estimates = estimates.estimates()
    elif not isinstance(estimates, Iterable):
        estimates = [estimates]
    estimates = list(estimates)
    rows = list(map(_row, estimates))
    lists: set[str] = set()  # the keys of unread columns
    times: set[str] = set()  # the keys of `heard`
    labels: set[str] = set()  # the keys of state columns
    some_unread = any(e.unread and e.status is not Status.UNKNOWN for e in estimates)
    for estimate, row in zip(estimates, rows, strict=True):
        keys = keys_of(estimate)
        labels.update(key for state, key in keys.values.items() if state not in keys.deviations)
        if some_unread and keys.unread:
            row[keys.unread] = listed(estimate.unread)
            lists.add(keys.unread)
        if estimate.heard is not None:
            row[keys.heard] = pd.Timestamp(round(estimate.heard * 1e3), unit="ms", tz="UTC")
            times.add(keys.heard)
    names = dict.fromkeys([*FIXED[:4], *(name for row in rows for name in row)])
    order = sorted(names, key=lambda name: (name in times, name in lists, name in FIXED[4:]))
    frame = pd.DataFrame(rows, columns=order)
    for key in labels:
        frame[key] = _typed([row.get(key) for row in rows])
    if (frame["time"].abs() >= CLOCKLESS).any():
        microseconds = (frame["time"] * 1e6).round().astype("int64")
        frame["time"] = microseconds.astype("datetime64[us]").dt.tz_localize("UTC")
    return frame


def _row(estimate: object) -> dict[str, Any]:
    if not isinstance(estimate, Estimate):
        raise ArgumentError(f"estimates holds {estimate!r:.80}, which is not an Estimate")
    keys, std = keys_of(estimate), estimate.std
    fixed = (estimate.track, estimate.step, round(estimate.time, 6), estimate.status.value)
    row: dict[str, Any] = dict(zip(FIXED, fixed, strict=False))
    row |= {keys.values[state]: value for state, value in estimate.values.items()}
    row |= {key: std[state] for state, key in keys.deviations.items()}
    if estimate.latitude is not None:
        row |= {"latitude": estimate.latitude, "longitude": estimate.longitude}
    return row


def _typed(labels: list[Label | None]) -> "pd.Series[Any]":
    """Left to itself, pandas would turn whole numbers into floats beside a missing value."""
    import pandas as pd

    types = {type(label) for label in labels if label is not None}
    if types in ({bool}, {int}) and None in labels:
        return pd.Series(labels, dtype="boolean" if bool in types else "Int64")
    return pd.Series(labels, dtype=None if len(types) == 1 else object)
