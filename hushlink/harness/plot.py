"""Draws a measurement: the signal or the map, the events, the estimate and its band."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.evidence import Status
from hushlink.harness.errors import shown_values
from hushlink.harness.history import History
from hushlink.harness.measurement import Measurement
from hushlink.runtime.output import writing
from hushlink.runtime.terminal import printable
from hushlink.sending.plan import Plan
from hushlink.tuning.polylines import vertex_steps
from protocol.columns import Column
from protocol.errors import InputError
from protocol.geo.angles import TURN, turns_towards
from protocol.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.gridspec import SubplotSpec

FORMATS = ("png", "svg", "pdf")
CLOSE_UP = 12  # events
_MOST_TICKS = 12  # labels of a state that fit beside its axis
_SIGMAS = 1.959964  # of a 95% band
_READING, _ESTIMATE, _EVENT, _UNREAD = "#444444", "#0072b2", "#d55e00", "#e8e8e8"
_HINDSIGHT, _VERTEX, _ERRORS = "#e69f00", "#e69f00", ("#009e73", "#cc79a7")
_LINES = ((_ESTIMATE, "estimate"), (_HINDSIGHT, "with hindsight"))
_UNITS = ((86_400.0, "days"), (3600.0, "hours"), (60.0, "minutes"), (1.0, "seconds"))


class Trace(NamedTuple):
    """One sensor's run, with a row for each step and a column for each component."""

    time: Array
    unit: str
    readings: Array  # NaN where there was none
    estimate: Array  # likewise: without a reading there is nothing that it is close to
    band: Array  # its half-width
    events: NDArray[np.bool_]
    angles: tuple[int, ...] = ()  # the columns that wrap
    smoothed: Array | None = None  # the estimate with hindsight
    vertices: NDArray[np.bool_] | None = None  # of polylines

    @classmethod
    def of(cls, plan: Plan, history: History, smoothed: History | None = None) -> "Trace":
        model, steps = plan.terms.contract.model, len(history.mean)
        readings = np.full((steps, model.m), np.nan)
        readings[plan.steps] = plan.readings if plan.values is None else plan.values
        H = model.reading_jacobian(history.mean)
        variance = np.vecdot(H @ history.cov, H) + model.R.diagonal()
        estimate = np.where(np.isnan(readings), np.nan, shown_values(plan, history))
        seconds = np.arange(steps) * plan.terms.contract.period
        size, unit = next((u for u in _UNITS if seconds[-1] >= 3 * u[0]), _UNITS[-1])
        band, events = _SIGMAS * np.sqrt(np.abs(variance)), history.status == Status.MEASURED
        for row, column in enumerate(_columns(plan)):
            band[:, row] *= column.rules.slopes(history.mean[:, model.reads[row]])
        trace = cls(seconds / size, unit, readings, estimate, band, events, model.angle_rows)
        if plan.terms.contract.polyline is not None:  # hindsight adds nothing to these
            return trace._replace(
                vertices=vertex_steps(plan) & (history.status == Status.SILENT)[:, None]
            )
        if smoothed is None:
            return trace
        return trace._replace(smoothed=cls.of(plan, smoothed).estimate)

    def position(self) -> "Trace":
        """Its first two components alone."""
        keys = ("readings", "estimate", "band", "smoothed")
        arrays = {key: getattr(self, key) for key in keys}
        return self._replace(**{k: a[:, :2] for k, a in arrays.items() if a is not None})

    def close_up(self) -> slice:
        """The steps around the middle few events, or vertices."""
        events = np.flatnonzero(self.events if self.vertices is None else self.vertices.any(axis=1))
        if len(events) <= CLOSE_UP:
            return slice(0, len(self.time))
        first = (len(events) - CLOSE_UP) // 2
        return slice(events[first], events[first + CLOSE_UP] + 1)


def _columns(plan: Plan) -> tuple[Column, ...]:
    """The named column of each component, if there are any."""
    columns = plan.terms.contract.columns
    return columns.by_component if columns else ()


def plot_format(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"--plot {path}: end the name in .png, .svg or .pdf")
    return kind


def save_plot(measurement: Measurement, path: Path) -> None:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a box shows it well enough
        draw(measurement).savefig(picture, format=plot_format(path), dpi=110)
    with writing(path) as file:
        file.buffer.write(picture.getvalue())


def draw(measurement: Measurement) -> "Figure":
    """Of a file with many sensors, the one with the most readings."""
    from matplotlib.figure import Figure

    triggered = measurement.triggered
    runs = zip(measurement.plans, triggered.histories, triggered.smoothed, strict=True)
    plan, history, smoothed = max(runs, key=lambda run: len(run[0].steps))
    trace, names = Trace.of(plan, history, smoothed), plan.terms.contract.model.reading_names
    rows = range(0 if plan.terms.frame is None else 2, len(names))  # those that are no position
    heights = [5.5] * (plan.terms.frame is not None) + [1.4 + 2.2 * len(rows)] * bool(rows)
    figure = Figure(figsize=(12, sum(heights)), layout="constrained")
    parts = figure.add_gridspec(len(heights), height_ratios=heights)
    if plan.terms.frame is not None:
        _draw_position(figure, parts[0], trace.position(), names[:2])
    if rows:
        _draw_signals(parts[-1], trace, plan, rows)
    title = f"{trace.events.sum():,} events for {len(plan.steps):,} readings"
    if trace.vertices is not None:
        title = f"{trace.vertices[:, int(rows.start > 0) :].sum():,} vertices and {title}"
    if len(measurement.plans) > 1:
        title = f"{plan.name}, the busiest of {len(measurement.plans):,} sensors: {title}"
    figure.suptitle(title, parse_math=False)
    legend = {
        label: handle
        for each in figure.axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _draw_position(
    figure: "Figure", area: "SubplotSpec", trace: Trace, names: tuple[str, ...]
) -> None:
    grid, near = area.subgridspec(2, 2), trace.close_up()
    on_map, whole, close = map(figure.add_subplot, (grid[:, 0], grid[0, 1], grid[1, 1]))
    _map(on_map, trace)
    _errors(whole, trace, slice(0, None), names)
    _errors(close, trace, near, names)
    _smoothed_errors(close, trace, near, names)
    for axes, title in ((on_map, "whole run"), (whole, "whole run"), (close, "close-up")):
        axes.set_title(title, fontsize=10)


def _draw_signals(area: "SubplotSpec", trace: Trace, plan: Plan, rows: range) -> None:
    names, columns = plan.terms.contract.model.reading_names, _columns(plan)
    cells = area.subgridspec(len(rows), 2, width_ratios=(3, 2))
    grid = cells.subplots(squeeze=False, sharex="col")
    for row, (left, right) in zip(rows, grid, strict=True):
        _signal(left, trace, slice(0, None), row)
        _signal(right, trace, trace.close_up(), row)
        unit = f", {columns[row].unit}" if columns and columns[row].unit else ""
        left.set_ylabel(_shortened(names[row] + unit), parse_math=False)
        for axes in (left, right) if columns else ():
            _mark_column(axes, columns[row])
    for top, bottom, title in zip(grid[0], grid[-1], ("whole run", "close-up"), strict=True):
        top.set_title(title, fontsize=10)
        bottom.set_xlabel(trace.unit)


def _shortened(text: str) -> str:
    return text if len(text) <= 26 else text[:25] + "…"


def _mark_column(axes: "Axes", column: Column) -> None:
    """A limit is a line, and a state goes in steps between its labels."""
    if column.kind == "state":
        for line in axes.lines:
            line.set_drawstyle("steps-post")
        axes.locator_params("y", integer=True, min_n_ticks=1)
    if column.labels and len(column.labels) <= _MOST_TICKS:
        labels = [_shortened(printable(str(label))) for label in column.labels]
        axes.set_yticks(range(len(labels)), labels, parse_math=False)
    low, high = axes.get_ylim()
    for limit in (limit for limit in column.limits if low <= limit <= high):
        axes.axhline(limit, color=_READING, ls="--", lw=0.8, label="limit")


def _signal(axes: "Axes", trace: Trace, steps: slice, column: int) -> None:
    time, events = trace.time[steps], trace.events[steps]
    y, estimate, band = (a[steps, column] for a in (trace.readings, trace.estimate, trace.band))
    estimates = [estimate] if trace.smoothed is None else [estimate, trace.smoothed[steps, column]]
    if wraps := column in trace.angles:
        y, *estimates = _round_the_compass(axes, y, *estimates)
    _band(axes, time, estimates[0], band)
    _readings(axes, time, y)
    for values, (colour, label) in zip(estimates, _LINES, strict=False):
        _line(axes, *(_cut_at_seams(time, values) if wraps else (time, values)), colour, label)
    _events(axes, time[events], y[events])
    if trace.vertices is not None:
        own = trace.vertices[steps, column]
        _vertices(axes, time[own], estimates[0][own])


def _round_the_compass(axes: "Axes", y: Array, *estimates: Array) -> list[Array]:
    """Centres one turn on the usual direction, so that readings about north stay together."""
    usual = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(y)))))
    axes.yaxis.set_major_formatter(lambda value, _: f"{round(value, 9) % TURN:g}°")
    return [angles + turns_towards(usual, angles) for angles in (y, *estimates)]


def _cut_at_seams(time: Array, angles: Array) -> tuple[Array, Array]:
    seams = np.flatnonzero(np.abs(np.diff(angles)) > TURN / 2) + 1
    return np.insert(time, seams, time[seams]), np.insert(angles, seams, np.nan)


def _map(axes: "Axes", trace: Trace) -> None:
    _readings(axes, *trace.readings.T)
    for path, (colour, label) in zip((trace.estimate, trace.smoothed), _LINES, strict=True):
        if path is not None:
            _line(axes, path[:, 0], path[:, 1], colour, label)
    _events(axes, *trace.readings[trace.events].T)
    if trace.vertices is not None:
        _vertices(axes, *trace.estimate[trace.vertices[:, 0], :2].T)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="metres east", ylabel="metres north")


def _errors(axes: "Axes", trace: Trace, steps: slice, names: tuple[str, ...]) -> None:
    """On a map the band is thinner than the line, so it is drawn around the errors."""
    time, events = trace.time[steps], trace.events[steps]
    errors, band = (trace.readings - trace.estimate)[steps], trace.band[steps].max(axis=1)
    _band(axes, time, np.where(np.isnan(errors[:, 0]), np.nan, 0.0), band)
    for error, name, colour in zip(errors.T, names, _ERRORS, strict=True):
        _line(axes, time, error, colour, f"{name} error")
    _events(axes, time[events], np.zeros(events.sum()))
    if trace.vertices is not None:
        _vertices(axes, at := time[trace.vertices[steps, 0]], np.zeros(len(at)))
    axes.set(xlabel=trace.unit, ylabel="reading less estimate, m")


def _smoothed_errors(axes: "Axes", trace: Trace, steps: slice, names: tuple[str, ...]) -> None:
    if trace.smoothed is not None:
        errors = (trace.readings - trace.smoothed)[steps]
        for error, name, colour in zip(errors.T, names, _ERRORS, strict=True):
            axes.plot(trace.time[steps], error, ":", color=colour, label=f"{name} with hindsight")


def _band(axes: "Axes", time: Array, middle: Array, half: Array) -> None:
    """Around `middle`, and grey where that is NaN. Each step is drawn over its own width."""
    reach = (time[1] - time[0]) / 2 if len(time) > 1 else 0.5
    edges = np.column_stack([time - reach, time + reach]).ravel()
    middle, half = np.repeat(middle, 2), np.repeat(half, 2)
    # A polygon of a million corners makes a vector file that nothing opens.
    style: dict[str, Any] = {"lw": 0, "rasterized": len(time) > 5000}
    low, high = middle - half, middle + half
    axes.fill_between(edges, low, high, color=_ESTIMATE, alpha=0.2, label="95% band", **style)
    if (unread := np.isnan(middle)).any():
        style |= {"transform": axes.get_xaxis_transform(), "zorder": 0}
        axes.fill_between(edges, 0, 1, where=unread, color=_UNREAD, label="no reading", **style)


def _line(axes: "Axes", x: Array, y: Array, colour: str, label: str) -> None:
    """Broken at each NaN. A step between two breaks has no line, so it gets a dot."""
    drawn = np.pad(~np.isnan(y), 1)
    alone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]
    axes.plot(x, y, color=colour, lw=1, label=label)
    axes.plot(x[alone], y[alone], ".", color=colour, ms=2, rasterized=len(x) > 5000)


def _readings(axes: "Axes", x: Array, y: Array) -> None:
    axes.plot(x, y, ".", color=_READING, ms=2, label="readings", rasterized=len(x) > 5000)


def _events(axes: "Axes", x: Array, y: Array) -> None:
    size = 4.5 if len(x) <= 100 else 2.5 if len(x) <= 1000 else 1.0
    style: dict[str, Any] = {"ms": size, "mew": 0, "zorder": 3, "rasterized": len(x) > 5000}
    axes.plot(x, y, "o", color=_EVENT, label="events", **style)


def _vertices(axes: "Axes", x: Array, y: Array) -> None:
    size = 4.0 if len(x) <= 100 else 2.5 if len(x) <= 1000 else 1.0
    axes.plot(x, y, "D", color=_VERTEX, ms=size, mew=0, label="vertices", rasterized=len(x) > 5000)
