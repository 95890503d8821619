"""One sensor's rows from a file, put on steps. With the whole file in view, strays stand out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from protocol.frame import Frame
from sensor_node.sources.scan import MAX_EMPTY_STEPS, Row, Scan
from sensor_node.sources.steps import grid
from sensor_node.sources.steps.clock import believed, in_order

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

NO_READING = "no reading"


@dataclass(frozen=True, eq=False)
class Series:
    id: str | None
    names: tuple[str, ...]
    frame: Frame | None  # if geographic; the readings are then metres east and north
    start: float  # Unix time of step 0
    period: float  # seconds
    steps: Integers  # (k,), strictly increasing
    readings: Floats  # (k, m), NaN for a missing component
    length: int  # steps in all, with or without a reading
    # The rows that found no step: the step that each was merged into, and its own reading.
    merged_steps: Integers = field(default_factory=lambda: np.empty(0, np.int64))  # (j,)
    merged_readings: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (j, m)


def build_series(rows: Sequence[tuple[int, Row]], scan: Scan, given: float | None) -> Series | None:
    """None if no row has a reading. The period is estimated unless `given`."""
    lines = np.array([line for line, _ in rows])
    values = np.array([row.values for _, row in rows])
    sensor_id = rows[0][1].id
    if scan.is_geographic(sensor_id):
        _drop_zero_fixes(values, scan)
    if rows[0][1].time is None:
        start, period, length = 0.0, given or 1.0, len(rows)
        rows_kept = steps = np.flatnonzero(_has_reading(values, lines, scan))
    else:
        times = np.array([row.time for _, row in rows]) + scan.time_shift
        if np.sign(np.diff(times)).sum() < 0:
            lines, times, values = lines[::-1], times[::-1], values[::-1]
            if (note := "the rows run newest first, and were reversed") not in scan.notes:
                scan.notes.append(note)
        sound = believed(times, given or grid.estimate_period(times))
        _skip(grid.WILD, lines[~sound], scan)
        lines, times, values = lines[sound], times[sound], values[sound]
        period = given or grid.estimate_period(times)
        _refuse_jumps(times, lines, period, scan)
        start, steps, rows_kept, length = _on_steps(times, values, lines, period, scan)
    if not len(steps):
        return None
    values = values[rows_kept]
    frame, names = None, scan.names_of(sensor_id)
    if scan.is_geographic(sensor_id):
        frame, names = Frame(latitude=values[0, 0], longitude=values[0, 1]), ("east", "north")
        values = np.column_stack(frame.to_metres(values[:, 0], values[:, 1]))
    own = np.r_[True, np.diff(steps) > 0]
    merged = steps[~own], values[~own]
    steps, readings = steps[own], values[own]
    for at, reading in zip(np.searchsorted(steps, merged[0]), merged[1], strict=True):
        np.copyto(readings[at], reading, where=np.isnan(readings[at]))
    return Series(sensor_id, names, frame, start, period, steps, readings, length, *merged)


def _drop_zero_fixes(degrees: Floats, scan: Scan) -> None:
    """Trackers with no fix write 0, 0. It is a place only on a track that comes near it."""
    reach = np.abs(degrees).max(axis=1)
    if (reach == 0).any() and (reach > 0).any() and reach[reach > 0].min() > 1:
        degrees[reach == 0] = np.nan
        if (note := "the position 0, 0 is taken for no fix") not in scan.notes:
            scan.notes.append(note)


def _skip(cause: str, lines: Integers, scan: Scan) -> None:
    for line in lines.tolist():
        scan.skip(cause, line, routine=cause == NO_READING)


def _has_reading(values: Floats, lines: Integers, scan: Scan) -> NDArray[np.bool_]:
    present = np.asarray(~np.isnan(values).all(axis=1))
    _skip(NO_READING, lines[~present], scan)
    return present


def _refuse_jumps(times: Floats, lines: Integers, period: float, scan: Scan) -> None:
    order = np.argsort(times, kind="stable")
    jumps = np.diff(times[order]) / period
    if len(jumps) and jumps.max() > MAX_EMPTY_STEPS:
        early = times <= times[order[jumps.argmax()]]
        at = np.flatnonzero(np.diff(early))[0]
        raise scan.error(
            f"the time jumps by {jumps.max():,.0f} steps of {period:g} s, and the limit is "
            f"{MAX_EMPTY_STEPS:,}; split the file here, or give a longer --period",
            int(lines[at : at + 2].max()),
        )


def _on_steps(
    times: Floats, values: Floats, lines: Integers, period: float, scan: Scan
) -> tuple[float, Integers, Integers, int]:
    """The start, each reading's step, its row, and the number of steps. Merged rows share one."""
    present = np.flatnonzero(_has_reading(values, lines, scan))
    if not len(present):
        return 0.0, present, present, 0
    ordered = in_order(times[present])
    _skip(grid.BACKWARD, lines[present[~ordered]], scan)
    rows = present[ordered]
    # Rows without a reading take no step from one that has, but they do extend the series.
    start = float(min(times[rows[0]], times[0]))
    end = round((times[-1] - start) / period) if present[-1] < len(times) - 1 else 0
    stamps = times[rows]
    # A clock that ticks once a period may give two readings one time, and skip the next.
    doubled = (np.diff(stamps)[:-1] == 0) & (abs(np.diff(stamps)[1:] / period - 2) < 0.25)
    differs = np.nan_to_num(np.diff(values[rows], axis=0)[:-1]).any(axis=1)
    stamps[1:-1][doubled & differs] += period
    placer = grid.StepGrid(start, period)
    steps: list[int] = []
    for row, time in zip(rows.tolist(), stamps.tolist(), strict=True):
        step = placer.fit(time)
        if step is None:
            scan.skip(placer.tally.popitem()[0], int(lines[row]))
        steps.append(steps[-1] if step is None else step)
    return start, np.array(steps, dtype=np.int64), rows, max(steps[-1], end) + 1
