"""Estimates as a pandas frame. pandas is optional, so it is imported only when asked for."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Estimate, Layout
from hushlink.export.exporting import read_recording
from hushlink.export.rows import CLOCKLESS, FIXED, columns, listed, unread_key
from hushlink.runtime.wording import python_entry
from protocol.errors import ArgumentError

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
    if any(e.unread and e.status is not Status.UNKNOWN for e in estimates):
        for estimate, row in zip(estimates, rows, strict=True):
            if key := unread_key(_layout(estimate)):
                row[key] = listed(estimate.unread)
                lists.add(key)
    names = dict.fromkeys([*FIXED[:4], *(name for row in rows for name in row)])
    order = sorted(names, key=lambda name: (name in lists, name in FIXED[4:]))
    frame = pd.DataFrame(rows, columns=order)
    if (frame["time"].abs() >= CLOCKLESS).any():
        microseconds = (frame["time"] * 1e6).round().astype("int64")
        frame["time"] = microseconds.astype("datetime64[us]").dt.tz_localize("UTC")
    return frame


def _row(estimate: object) -> dict[str, Any]:
    if not isinstance(estimate, Estimate):
        raise ArgumentError(f"estimates holds {estimate!r:.80}, which is not an Estimate")
    names = columns(_layout(estimate))
    numbers = [*estimate.values.values(), *estimate.std.values()]
    fixed = (estimate.track, estimate.step, round(estimate.time, 6), estimate.status.value)
    row = dict(zip(FIXED, fixed, strict=False)) | dict(zip(names, numbers, strict=True))
    if estimate.latitude is not None:
        row |= {"latitude": estimate.latitude, "longitude": estimate.longitude}
    return row


def _layout(estimate: Estimate) -> Layout:
    """As much of it as the names of the columns depend on."""
    return Layout(estimate.track, estimate.states, 1.0, None, (), estimate.several_columns)
