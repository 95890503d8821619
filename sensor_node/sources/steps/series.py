"""One sensor's rows from a file, put on steps. With the whole file in view, outliers show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from protocol.columns.kind import Label
from protocol.geo.frame import Frame
from protocol.times import YEAR
from sensor_node.sources.scan import FAULT, MAX_EMPTY_STEPS, Row, Scan
from sensor_node.sources.steps import grid, order, pace
from sensor_node.sources.steps.placer import Placed, Stretch
from sensor_node.sources.steps.positions import frame_for, zero_fixes
from sensor_node.sources.steps.standing import Faults, Standing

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
    # By the name of each state. Its reading is the index of a label, or if it has none a code.
    labels: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    interval: int = 1  # the usual number of steps from one row to the next
    filled: int = 0  # how many of `steps` have no row, but an earlier reading that still stands
    units: Mapping[str, str] = field(default_factory=dict)  # by name, where the header gives them

    @property
    def rows(self) -> int:
        """How many steps have a row of their own."""
        return len(self.steps) - self.filled


def build_series(rows: Sequence[tuple[int, Row]], scan: Scan, given: float | None) -> Series | None:
    """None if no row has a reading. The period is estimated unless `given`."""
    lines = np.array([line for line, _ in rows])
    values = np.array([row.values for _, row in rows])
    sensor_id, faulty = rows[0][1].id, values == FAULT
    values[faulty] = np.nan
    for place, table in scan.labels_of(sensor_id).items():
        if table.holds_codes:
            present = ~np.isnan(values[:, place])
            values[present, place] = np.take(table.labels, values[present, place].astype(int))
    if scan.is_geographic(sensor_id) and (no_fix := zero_fixes(values[:, :2])).any():
        values[no_fix, :2], faulty[no_fix, :2] = np.nan, True
        scan.note("the position 0, 0 is taken for no fix")
    if rows[0][1].time is None:
        stretch, length = Stretch(0.0, given or 1.0), len(rows)
        times = stretch.period * np.arange(length)
        steps = np.flatnonzero(_has_reading(values, lines, scan)).tolist()
        placed = [Placed(stretch, step, values[step], step * stretch.period) for step in steps]
    else:
        times = np.array([row.time for _, row in rows]) + scan.time_shift
        placed, length = _by_time(times, values, lines, given, scan)
    if not placed:
        return None
    series = _series_of(placed, length, sensor_id, scan)
    geographic, default = scan.is_geographic(sensor_id), scan.options.stands_for
    if seconds := scan.described.standing_seconds(series.names, default, geographic=geographic):
        faults = [(times[i], faulty[i]) for i in np.argsort(times) if faulty[i].any()]
        series = _with_standing(series, placed, Standing(seconds, Faults(faults)))
    return _on_map(series, placed) if geographic else series


def _by_time(
    times: Floats, values: Floats, lines: Integers, given: float | None, scan: Scan
) -> tuple[list[Placed], int]:
    """The steps that have a reading, and the number of steps in all."""
    if np.sign(np.diff(times)).sum() < 0:
        lines, times, values = lines[::-1], times[::-1], values[::-1]
        scan.note("the rows run newest first, and were reversed")
    present = _has_reading(values, lines, scan)
    if not present.any():
        return [], 0
    empty, lines, values = times[~present], lines[present], values[present]
    times, kept = _plausible_rows(times[present], values, lines, given, scan)
    times, values, lines = times[kept], values[kept], lines[kept]
    period = given or grid.estimate_period(
        np.r_[order.moments(times, values), _among(empty, times)]
    )
    _refuse_jumps(times, lines, period, scan)
    start, end = _extent(times, empty, period)
    # Finer steps must leave a file of many sensors well within its limit of empty steps.
    per_row = min(pace.MAX_STEPS_PER_ROW, MAX_EMPTY_STEPS / 4 / max(scan.row_count, len(times)))
    most_steps = 0 if given else per_row * len(times)
    stretch, placed, shared = pace.place_bursts(times, values, Stretch(start, period), most_steps)
    _count_shared(shared, times, lines, given, scan)
    last = round((end - start) / stretch.period) if end > times[-1] else 0
    return placed, max(placed[-1].step, last) + 1


def _count_shared(
    shared: list[pace.SharedRow], times: Floats, lines: Integers, given: float | None, scan: Scan
) -> None:
    gaps = np.diff(times)
    # Steps shorter than the clock's tick do not thin the rows that share a time.
    thins = given is not None and gaps.any() and given >= 0.9 * np.median(gaps[gaps > 0])
    for row, cause, routine in shared:
        if routine:
            scan.skip(cause, int(lines[row]), routine=True)
        else:
            scan.lose(cause, int(lines[row]))
            scan.thinned[cause] += bool(thins or (given and cause == grid.MERGED))


def _series_of(placed: list[Placed], length: int, sensor_id: str | None, scan: Scan) -> Series:
    steps = np.array([one.step for one in placed], dtype=np.int64)
    readings = np.array([one.values for one in placed])
    shared = [(one.step, row) for one in placed if one.rows for row in one.rows[1:]]
    merged_steps = np.array([step for step, _ in shared], dtype=np.int64)
    merged = np.array([row for _, row in shared]).reshape(-1, readings.shape[1])
    tables, stretch = scan.labels_of(sensor_id).values(), placed[0].stretch
    return Series(
        *(sensor_id, scan.reading_names(sensor_id), None, stretch.start, stretch.period),
        *(steps, readings, length, merged_steps, merged),
        labels={one.name: () if one.holds_codes else tuple(one.labels) for one in tables},
        interval=pace.usual_interval(steps),
        units=scan.units,
    )


def _with_standing(series: Series, placed: list[Placed], standing: Standing) -> Series:
    counts, readings, firsts = [], [], []
    for one in [*placed, None]:
        last = series.length - 1 if one is None else one.step - 1
        for run in standing.runs_until(last):
            firsts.append(run.steps.start)
            counts.append(len(run.steps))
            readings.append(run.values)
        if one is not None:
            firsts.append(one.step)
            counts.append(1)
            readings.append(standing.take(one))
    offsets = np.array(firsts) - (np.cumsum(counts) - counts)
    steps = np.repeat(offsets, counts) + np.arange(sum(counts))
    filled = len(steps) - len(series.steps)
    return replace(series, steps=steps, readings=np.repeat(readings, counts, axis=0), filled=filled)


def _on_map(series: Series, placed: list[Placed]) -> Series:
    """With its latitudes and longitudes turned, in place, into metres east and north."""
    frame = frame_for(placed)
    for rows in (series.readings, series.merged_readings):
        rows[:, 0], rows[:, 1] = frame.to_metres(rows[:, 0], rows[:, 1])
    return replace(series, frame=frame)


def _has_reading(values: Floats, lines: Integers, scan: Scan) -> NDArray[np.bool_]:
    present = np.asarray(~np.isnan(values).all(axis=1))
    for line in lines[~present].tolist():
        scan.skip(NO_READING, line, routine=True)
    return present


def _plausible_rows(
    times: Floats, values: Floats, lines: Integers, given: float | None, scan: Scan
) -> tuple[Floats, Integers]:
    """Every row's time, and the rows to keep in their order: no outlying times, and no copies."""
    times, moved = order.with_unset_clock_dated(times)
    if moved:
        scan.warn(
            "some rows are from a clock that had not been set; they are dated as if they "
            "adjoined the rows that have a true time"
        )
    period = given or grid.estimate_period(times)
    plausible = order.believed(times, period) & order.within_reach(times, MAX_EMPTY_STEPS * period)
    for line in lines[~plausible].tolist():
        scan.lose(grid.WILD, line)
    believable = np.flatnonzero(plausible)
    rows = believable[order.sorted_rows(times[plausible], values[plausible])]
    if (np.diff(rows) < 0).any():
        scan.note("rows that were out of order are sorted by their times")
    if len(rows) < len(believable):
        first = {(times[row], values[row].tobytes()): row for row in rows[::-1]}
        for row in np.setdiff1d(believable, rows):
            if first.setdefault((times[row], values[row].tobytes()), row) < row:
                scan.skip(grid.REPEATED, int(lines[row]), routine=True)
            else:
                scan.lose(grid.BACKWARD, int(lines[row]))
    copies = order.repeated_copies(times[rows], values[rows])
    if given:
        copies[1:] &= np.diff(times[rows]) < order.COPY_WINDOW * given
    for line in lines[rows[copies]].tolist():
        scan.skip(grid.COPY, line, routine=True)
    return times, rows[~copies]


def _among(empty: Floats, times: Floats) -> Floats:
    """The times of rows without a reading that help to show the period."""
    reach = times[-1] - times[0] if len(times) >= grid.QUORUM else YEAR
    return np.asarray(empty[(times[0] - reach <= empty) & (empty <= times[-1] + reach)])


def _extent(times: Floats, empty: Floats, period: float) -> tuple[float, float]:
    """Rows without a reading extend a series, as far as they adjoin it: their times may be junk."""

    def reach(distances: Floats) -> float:
        ordered = np.r_[0.0, np.sort(distances[distances > 0])]
        return float(
            ordered[np.argmax(np.r_[np.diff(ordered) > grid.MAX_EMPTY_REACH * period, True])]
        )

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
