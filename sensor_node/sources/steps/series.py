"""One sensor's rows from a file, put on steps. With the whole file in view, strays stand out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from protocol.frame import Frame
from sensor_node.sources.scan import MAX_EMPTY_STEPS, Row, Scan
from sensor_node.sources.steps import grid
from sensor_node.sources.steps.clock import believed
from sensor_node.sources.steps.echoes import ECHO, SOON, echoes
from sensor_node.sources.steps.order import sorted_rows, with_unset_clock_dated, within_reach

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
            scan.note("the rows run newest first, and were reversed")
        present = _has_reading(values, lines, scan)
        if not present.any():
            return None
        empty, lines, values = times[~present], lines[present], values[present]
        times, rows_kept = _sound_rows(times[present], values, lines, given, scan)
        times, lines = times[rows_kept], lines[rows_kept]
        period = given or grid.estimate_period(np.r_[times, _among(empty, times)])
        _refuse_jumps(times, lines, period, scan)
        start, end = _extent(times, empty, period)
        steps = _on_steps(
            times, values[rows_kept], lines, grid.StepGrid(start, period), given, scan
        )
        length = max(int(steps[-1]), round((end - start) / period) if end > times[-1] else 0) + 1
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
        scan.note("the position 0, 0 is taken for no fix")


def _has_reading(values: Floats, lines: Integers, scan: Scan) -> NDArray[np.bool_]:
    present = np.asarray(~np.isnan(values).all(axis=1))
    for line in lines[~present].tolist():
        scan.skip(NO_READING, line, routine=True)
    return present


def _sound_rows(
    times: Floats, values: Floats, lines: Integers, given: float | None, scan: Scan
) -> tuple[Floats, Integers]:
    """Every row's time, and the rows to keep in their order: no strays, and no copies."""
    times, moved = with_unset_clock_dated(times)
    if moved:
        scan.warn(
            "some rows are from a clock that had not been set; they are dated as if they "
            "adjoined the rows that have a true time"
        )
    period = given or grid.estimate_period(times)
    sound = believed(times, period) & within_reach(times, MAX_EMPTY_STEPS * period)
    for line in lines[~sound].tolist():
        scan.lose(grid.WILD, line)
    believable = np.flatnonzero(sound)
    rows = believable[sorted_rows(times[sound], values[sound])]
    if (np.diff(rows) < 0).any():
        scan.note("rows that were out of order are sorted by their times")
    if len(rows) < len(believable):
        first = {(times[row], values[row].tobytes()): row for row in rows[::-1]}
        for row in np.setdiff1d(believable, rows):
            if first.setdefault((times[row], values[row].tobytes()), row) < row:
                scan.skip(grid.REPEATED, int(lines[row]), routine=True)
            else:
                scan.lose(grid.BACKWARD, int(lines[row]))
    copies = echoes(times[rows], values[rows])
    if given:
        copies[1:] &= np.diff(times[rows]) < SOON * given
    for line in lines[rows[copies]].tolist():
        scan.skip(ECHO, line, routine=True)
    return times, rows[~copies]


def _among(empty: Floats, times: Floats) -> Floats:
    """The times of rows without a reading that help to show the period."""
    reach = times[-1] - times[0] if len(times) >= grid.LASTING else grid.YEAR
    return np.asarray(empty[(times[0] - reach <= empty) & (empty <= times[-1] + reach)])


def _extent(times: Floats, empty: Floats, period: float) -> tuple[float, float]:
    """Rows without a reading extend a series, as far as they adjoin it: their times may be junk."""

    def reach(distances: Floats) -> float:
        ordered = np.r_[0.0, np.sort(distances[distances > 0])]
        return float(ordered[np.argmax(np.r_[np.diff(ordered) > grid.ASTRAY * period, True])])

    return float(times[0]) - reach(times[0] - empty), float(times[-1]) + reach(empty - times[-1])


def _refuse_jumps(times: Floats, lines: Integers, period: float, scan: Scan) -> None:
    jumps = np.diff(times) / period
    if len(jumps) and jumps.max() > MAX_EMPTY_STEPS:
        at = jumps.argmax()
        raise scan.error(
            f"the time jumps by {jumps.max():,.0f} steps of {period:g} s, and the limit is "
            f"{MAX_EMPTY_STEPS:,}; split the file here, or give a longer --period",
            int(lines[at : at + 2].max()),
        )


def _on_steps(
    times: Floats,
    values: Floats,
    lines: Integers,
    placer: grid.StepGrid,
    given: float | None,
    scan: Scan,
) -> Integers:
    """Each row's step. A merged row has that of the row before it."""
    stamps, gaps = times.copy(), np.diff(times)
    # A clock that ticks once a period may give two readings one time, and skip the next.
    doubled = (gaps[:-1] == 0) & (abs(gaps[1:] / placer.period - 2) < 0.25)
    differs = np.nan_to_num(np.diff(values, axis=0)[:-1]).any(axis=1)
    stamps[1:-1][doubled & differs] += placer.period
    # Steps shorter than the clock's tick do not thin the rows that share a time.
    thins = given is not None and gaps.any() and given >= 0.9 * np.median(gaps[gaps > 0])
    steps: list[int] = []
    own, said = 0, set[bytes]()  # the row that has the latest step, and those merged into it
    for row, time in enumerate(stamps.tolist()):
        if (step := placer.fit(time)) is not None:
            steps.append(step)
            own = row
            said.clear()
            continue
        steps.append(steps[-1])
        cause, line = placer.tally.popitem()[0], int(lines[row])
        # What only repeats the step's reading, or fills what it lacks, is not lost.
        if values[row].tobytes() in said or not np.nan_to_num(values[row] - values[own]).any():
            scan.skip(cause, line, routine=True)
            continue
        said.add(values[row].tobytes())
        scan.lose(cause, line)
        scan.thinned[cause] += bool(thins or (given and cause == grid.MERGED))
    return np.array(steps, dtype=np.int64)
