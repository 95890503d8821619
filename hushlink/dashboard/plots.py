"""The pictures of a track: a map, and time plots with a strip of what each step was."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushlink.dashboard import figures, theme
from hushlink.dashboard.boxes import Line, clipped
from hushlink.dashboard.canvas import Canvas
from hushlink.dashboard.quantity import Quantity
from hushlink.dashboard.trail import KEPT, Trail, TrailPart
from protocol.geo.angles import TURN
from protocol.values import Array

SIGMAS = 2  # the band's half width, in standard deviations
NEAR = 3  # a limit is drawn if it lies within this many times the height of the curve
SHORTEST = 10.0  # seconds that a time plot shows, if that many steps are kept


def steps_shown(trail: Trail, width: int) -> int:
    """Few enough steps to a column that events stand apart."""
    return min(KEPT, max(3 * width, round(SHORTEST / trail.layout.period)))


def map_plot(part: TrailPart, plane: tuple[int, int], canvas: Canvas, unit: str = "") -> list[Line]:
    """The path, with the present uncertainty as an ellipse. Both axes have one scale."""
    states = list(plane)
    path, truth = part.mean[:, states], part.truth[:, states]
    cov = part.cov[-1][np.ix_(states, states)]
    reach = SIGMAS * np.sqrt(np.abs(cov.diagonal()))
    shown = np.vstack([path, truth, path[-1] - reach, path[-1] + reach])
    low, high = np.nanmin(shown, axis=0), np.nanmax(shown, axis=0)
    shape = np.array([canvas.width, 2 * canvas.height]) / (2 * canvas.height)
    needed = max(((high - low) / shape).max(), 5 * reach.min(), _least(high))
    span = shape * figures.round_up(1.15 * needed)
    corner = _snapped((low + high) / 2, span / 10) - span / 2

    x, y = corner[0] + canvas.across * span[0], corner[1] + canvas.up * span[1]
    dx, dy, (a, b, _, d) = x - path[-1, 0], y - path[-1, 1], np.linalg.pinv(cov).flat
    inside = a * dx * dx + 2 * b * dx * dy + d * dy * dy <= SIGMAS**2
    inside &= (np.abs(dx) <= reach[0]) & (np.abs(dy) <= reach[1])  # also if `cov` is singular
    canvas.shade(inside, fault=bool(part.unknown[-1]))
    _draw(canvas, part, (path - corner) / span, (truth - corner) / span)
    head = theme.BAD if part.unknown[-1] else theme.ESTIMATE
    across, up = (path[-1] - corner) / span
    canvas.mark(across, up, theme.HEAD_MARK, head)

    length = figures.round_up(span[0] / 6)
    bar = "├" + "─" * (round(length / span[0] * canvas.width) - 1) + "┤"
    unit = unit if unit.isascii() and unit.isprintable() else ""  # one cell to a character
    canvas.write(canvas.height - 1, 0, f"{bar} {length:g} {unit}".rstrip(), theme.FAINT)
    return canvas.lines()


def time_plot(
    part: TrailPart,
    state: int,
    count: int,
    canvas: Canvas,
    *,
    centred: bool = False,
    limits: Sequence[float] = (),
) -> list[Line]:
    """One state over the last `count` steps, with a line at each of the `limits` that is near.

    `centred` takes the estimate off all that is drawn, as `error_plot` does.
    """
    if centred:
        return error_plot(part, Quantity("", (state,), ""), count, canvas)
    mean, truth = part.mean[:, state], part.truth[:, state]
    reach = SIGMAS * part.std(state)
    framed = _framed(reach)
    shown = np.concatenate([mean - framed, mean + framed, truth])
    low, high = np.nanmin(shown), np.nanmax(shown)
    near = [x for x in limits if low - NEAR * (high - low) <= x <= high + NEAR * (high - low)]
    low, high = min([low, *near]), max([high, *near])
    span = figures.round_up(max(1.15 * (high - low), _least(high)))
    axis = _Axis(float(_snapped((low + high) / 2, span / 10)) - span / 2, span)

    x = _across(part, count)
    _shade(canvas, axis, x, mean, reach, part)
    for limit in near:
        canvas.rule(float(axis.place(limit)), theme.LIMIT)
    _draw(canvas, part, *(np.column_stack([x, axis.place(v)]) for v in (mean, truth)))
    _label(canvas, axis, top=0, wraps=state in part.angles)
    return canvas.lines()


def steps_plot(part: TrailPart, quantity: Quantity, count: int, canvas: Canvas) -> list[Line]:
    """A state column as steps, with a level for each label that it has had in the picture."""
    codes, x = part.mean[:, quantity.states[0]], _across(part, count)
    levels = np.unique(codes[~part.unknown])
    rows = np.rint(np.linspace(canvas.height - 1, 0, len(levels)))
    if len(levels):
        heights = np.interp(codes, levels, 1 - (rows + 0.4) / canvas.height)
        y = np.where(part.unknown, np.nan, heights)
        # Each value holds until the next step, so the line runs across and then up or down.
        canvas.line(np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1], theme.ESTIMATE)
    for row, code in zip(rows.tolist(), levels.tolist(), strict=True):
        if np.count_nonzero(rows == row) == 1:  # a row that levels share has no one label
            label = clipped(quantity.label(code), canvas.width // 4)
            canvas.write(int(row), 0, f"{label} ", theme.FAINT)
    return canvas.lines()


def error_plot(
    part: TrailPart,
    quantity: Quantity,
    count: int,
    canvas: Canvas,
    tolerance: float | None = None,
) -> list[Line]:
    """The error within its band, which fills the picture however far the target travels.

    With the `tolerance` drawn, one sees the error reach it and an event follow.
    """
    errors, reach = quantity.errors(part), SIGMAS * quantity.std(part)
    signed = len(quantity.states) == 1
    largest = np.nanmax(np.abs(np.concatenate([errors, _framed(reach)])))
    # Room for the band to grow into, so that a fault looks like one.
    room = 1.25 * tolerance if tolerance else 2 * np.median(reach)
    limit = figures.round_up(max(0.9 * largest, room, _least(largest)))
    # Zero and the limits go to the middles of rows, where marks and labels stand.
    rows = max(1, (canvas.height - 1) // (1 + signed))
    row_height = limit / rows
    axis = _Axis(-limit * signed - row_height / 2, canvas.height * row_height)

    x = _across(part, count)
    _shade(canvas, axis, x, np.zeros_like(reach), reach, part)
    if tolerance:
        dashes = np.arange(0.5, 2 * canvas.width, 2) / (2 * canvas.width)
        for level in (tolerance, -tolerance)[: 1 + signed]:
            canvas.dots(dashes, np.full_like(dashes, axis.place(level)), theme.TOLERANCE)
    canvas.line(x, axis.place(errors), theme.TRUTH)
    for place in x[part.measured].tolist():
        canvas.mark(place, float(axis.place(0.0)), theme.EVENT_MARK, theme.EVENT)
    _label(canvas, axis, top=canvas.height - 1 - rows * (1 + signed))
    return canvas.lines()


class _Axis(NamedTuple):
    low: float
    span: float

    def place(self, values: Array | float) -> Array:
        return np.asarray((values - self.low) / self.span)


def _framed(reach: Array) -> Array:
    """The part of the band that the axis must fit. A wide prior would flatten the rest."""
    framed: Array = np.minimum(reach, 10 * max(np.median(reach), reach[-1]))
    return framed


def _shade(
    canvas: Canvas, axis: _Axis, x: Array, mean: Array, reach: Array, part: TrailPart
) -> None:
    columns = canvas.across[0]
    middle, width = (np.interp(columns, x, v, left=np.nan) for v in (mean, reach))
    # Several steps share a column. The widest one counts, or the band would flicker as it scrolls.
    np.fmax.at(width, np.clip((x * canvas.width).astype(int), 0, canvas.width - 1), reach)
    # A band thinner than half a cell is drawn that thick, or it would come and go.
    width = np.maximum(width, 0.26 * axis.span / canvas.height)
    inside = np.abs(axis.low + canvas.up * axis.span - middle) <= width
    canvas.shade(inside, fault=np.interp(columns, x, part.unknown) > 0.5)


def _label(canvas: Canvas, axis: _Axis, top: int, *, wraps: bool = False) -> None:
    for row in (top, canvas.height - 1):
        value = axis.low + axis.span * (1 - (row + 0.5) / canvas.height)
        canvas.write(
            row, 0, figures.number(value % TURN if wraps else value, axis.span / 2), theme.FAINT
        )


def strip(part: TrailPart, count: int, width: int) -> Line:
    """One mark for each column of a time plot. A fault hides all else in its column."""
    canvas, x = Canvas(width, 1, tinted=False), _across(part, count)
    first = int(x[0] * width)
    canvas.write(0, first, theme.SILENT_MARK * (width - first), theme.FAINT)
    for flags, mark, style in (
        (part.revised, theme.REVISED_MARK, theme.WARY),
        (part.measured, theme.EVENT_MARK, theme.EVENT),
        (part.unknown, theme.UNKNOWN_MARK, theme.BAD),
    ):
        # Live estimates skip steps of a fast sensor, and a gap within a fault is no silence.
        for i in np.flatnonzero(flags):
            goes_on = mark != theme.EVENT_MARK and i + 1 < len(x) and flags[i + 1]
            start, end = int(x[i] * width), int(x[i + goes_on] * width)
            canvas.write(0, start, mark * (end - start + 1), style)
    return canvas.lines()[0]


def _draw(canvas: Canvas, part: TrailPart, path: Array, truth: Array) -> None:
    """The truth is dotted, to tell it from the estimate without colour."""
    dotted = truth[part.steps % 3 == 0]
    canvas.dots(dotted[:, 0], dotted[:, 1], theme.TRUTH)
    canvas.line(np.where(part.unknown, np.nan, path[:, 0]), path[:, 1], theme.ESTIMATE)
    canvas.line(np.where(part.unknown, path[:, 0], np.nan), path[:, 1], theme.BAD)
    for x, y in path[part.measured].tolist():
        canvas.mark(x, y, theme.EVENT_MARK, theme.EVENT)


def _across(part: TrailPart, count: int) -> Array:
    """The latest step is at the right edge."""
    places: Array = 1 - (part.steps[-1] - part.steps + 0.5) / count
    return places


def _snapped(value: Array | float, grid: Array | float) -> Array:
    snapped: Array = np.round(value / grid) * grid
    return snapped


def _least(value: Array | float) -> float:
    """The smallest span that floating point can draw around `value`."""
    return max(1e-12 * float(np.abs(value).max()), 1e-30)
