"""The selected track: its name among the others, its status in words, and its pictures."""

import textwrap
from functools import partial

import numpy as np

from fusion_center.estimators.evidence import Status
from hushlink.dashboard import figures, plots, theme
from hushlink.dashboard.boxes import Line, box, clipped, length, put, side_by_side, spread
from hushlink.dashboard.canvas import Canvas
from hushlink.dashboard.quantity import Quantity
from hushlink.dashboard.trail import Trail, TrailPart, plane_of
from hushlink.dashboard.watch import Watch

PATH = 300  # steps on a map, at least
MEANINGS = {
    Status.MEASURED: "a surprise, so it was sent",
    Status.ASSUMED: "as predicted: nothing sent",
    Status.SILENT: "as predicted: nothing sent",
}
TALL = 22  # rows from which two time plots stand one above the other


def track_panel(watch: Watch, view: int, width: int, height: int, *, tinted: bool) -> list[Line]:
    """`view` counts through the map, if there is one, and then each state."""
    trail = watch.trails.get(watch.selected) if watch.selected else None
    status = _status(watch, trail)[: 2 if width >= 70 else 1]  # the word, and what it means
    if status and watch.selected and (quiet := watch.quiet(watch.selected)) is not None:
        age = put(f" heard {figures.duration(quiet)} ago ", theme.FAINT)
        status = [age, *status] if width >= 100 else status
    top = spread(_tabs(watch, width - length(status) - 1), status, width)
    if trail is None:
        return [top, *_waiting(watch, width, height - 1)]
    plane, views = plane_of(trail.layout), _views(trail)
    state = views[view % len(views)]
    height -= 2
    quantity = Quantity.of(trail, state)
    error = partial(_error_box, trail, quantity, watch.tolerance(quantity), tinted=tinted)
    if plane is not None and state is None:
        left = width * 9 // 20
        path = trail.last(max(PATH, plots.steps_shown(trail, width - left)))
        canvas = Canvas(left - 2, height - 2, tinted=tinted)
        picture = plots.map_plot(path, plane, canvas, quantity.unit)
        pictures = side_by_side(
            box(picture, left, height, [put("map", theme.STRONG)], _place(trail, path, plane)),
            error(width - left, height),
        )
    elif quantity.exact:
        pictures = _value_box(trail, quantity, width, height, tinted=tinted)
    elif height >= TALL:
        pictures = _value_box(trail, quantity, width, height - height // 2, tinted=tinted)
        pictures += error(width, height // 2)
    else:
        pictures = side_by_side(
            _value_box(trail, quantity, width // 2, height, tinted=tinted),
            error(width - width // 2, height),
        )
    return [top, *pictures, spread(legend(tinted=tinted), [], width)]


def _views(trail: Trail) -> list[int | None]:
    """None stands for the map. The values of named columns come before their rates."""
    names = trail.layout.states
    sent = [name for name, column in trail.columns.items() if column.kind != "position"]
    states = sorted(range(len(names)), key=lambda state: names[state] not in sent)
    return [None, *states] if plane_of(trail.layout) else [*states]


def legend(*, tinted: bool) -> Line:
    band = put("█", theme.BAND_INK) if tinted else put(theme.BAND_MARK, theme.SHADES[1])
    entries = [
        (put("⠒", theme.ESTIMATE), "estimate"),
        (band, f"±{plots.SIGMAS}σ"),
        (put("⠢", theme.TRUTH), "truth"),
        (put("⠂⠂", theme.TOLERANCE), "tolerance"),
        (put(theme.EVENT_MARK, theme.EVENT), "event"),
        (put(theme.SILENT_MARK, theme.FAINT), "silence"),
        (put(theme.UNKNOWN_MARK, theme.BAD), "unknown"),
        (put(theme.REVISED_MARK, theme.WARY), "replayed"),
    ]
    return [
        part for mark, word in entries for part in (put(" "), mark, put(f" {word}", theme.FAINT))
    ]


def _value_box(
    trail: Trail, quantity: Quantity, width: int, height: int, *, tinted: bool
) -> list[Line]:
    (state,), count = quantity.states, plots.steps_shown(trail, width - 2)
    part, canvas = trail.last(count, state), Canvas(width - 2, height - 3, tinted=tinted)
    if quantity.exact:
        picture = plots.steps_plot(part, quantity, count, canvas)
    else:
        picture = plots.time_plot(part, state, count, canvas, limits=quantity.limits)
    note = clipped(quantity.latest(part, plots.SIGMAS, "± "), width // 2)
    limits = ", ".join(f"{limit:g}" for limit in quantity.limits)
    foot = [put(f"  limit {limits} {quantity.unit}".rstrip(), theme.LIMIT)] if limits else []
    title = clipped(quantity.name, width // 3)
    return _time_box(trail, part, picture, (width, height), title, note, foot)


def _error_box(
    trail: Trail,
    quantity: Quantity,
    tolerance: float | None,
    width: int,
    height: int,
    *,
    tinted: bool,
) -> list[Line]:
    count = plots.steps_shown(trail, width - 2)
    part, canvas = (
        trail.last(count, quantity.states[0]),
        Canvas(width - 2, height - 3, tinted=tinted),
    )
    picture = plots.error_plot(part, quantity, count, canvas, tolerance)
    around = "uncertainty" if np.isnan(part.truth).all() else "error"
    title = f"{around} in {clipped(quantity.name, width // 3)}"
    note = f"± {quantity.text(plots.SIGMAS * quantity.std(part)[-1])}"
    foot = (
        [put(f"  tolerance {tolerance:g} {quantity.unit}".rstrip(), theme.TOLERANCE)]
        if tolerance
        else []
    )
    return _time_box(trail, part, picture, (width, height), title, note, foot)


def _time_box(
    trail: Trail,
    part: TrailPart,
    picture: list[Line],
    size: tuple[int, int],
    title: str,
    note: str,
    foot: Line,
) -> list[Line]:
    """Frames a plot over time, with the strip of its steps below it."""
    width, height = size
    count = plots.steps_shown(trail, width - 2)
    style = theme.BAD if part.unknown[-1] else theme.ESTIMATE
    foot = [put(f"last {figures.duration(count * trail.layout.period)}", theme.FAINT), *foot]
    lines = [*picture, plots.strip(part, count, width - 2)]
    return box(lines, width, height, [put(title, theme.STRONG)], [put(note, style)], foot)


def _place(trail: Trail, part: TrailPart, plane: tuple[int, int]) -> Line:
    frame, mean = trail.layout.frame, part.mean[-1:]
    if frame is not None:
        latitude, longitude = frame.to_degrees(mean[:, plane[0]], mean[:, plane[1]])
        return [put(f"{latitude[0]:.5f}, {longitude[0]:.5f}", theme.ESTIMATE)]
    values = (
        f"{trail.layout.states[i]} {figures.number(mean[0, i], part.std(i)[-1])}" for i in plane
    )
    return [put("  ".join(values), theme.ESTIMATE)]


def _status(watch: Watch, trail: Trail | None) -> Line:
    if watch.selected is None or trail is None:
        return []
    if watch.selected.address in watch.absent:
        return [put(" unknown ", theme.ALARM), put(" no center: the picture is old ")]
    if trail.dead_columns:
        names = clipped(", ".join(trail.dead_columns), 24)
        return [put(" unread ", theme.ALARM), put(f" no reading of {names} ")]
    if trail.status is not Status.UNKNOWN:
        style = theme.EVENT if trail.status is Status.MEASURED else theme.GOOD
        return [put(f"{trail.status:>9}", style), put(f"  {MEANINGS[trail.status]} ")]
    if all(s.status == "ended" for s in watch.summary.sensors if s.track == watch.selected):
        return [put(" unknown ", theme.SELECTED), put(" its sensors have ended ")]
    return [put(" unknown ", theme.ALARM), put(" a fault: the band grows ")]


def _tabs(watch: Watch, width: int) -> Line:
    """The selected track, and as many of its neighbours as fit."""
    tracks, place = watch.summary.tracks, watch.place
    if not tracks or watch.selected is None:
        return []
    tabs = [
        put(
            f" {clipped(track.name, 20)} ",
            theme.SELECTED if track == watch.selected else theme.FAINT,
        )
        for track in (tracks if len(tracks) <= 20 else [])
    ]
    if tabs and watch.selected in tracks and length(tabs) + 7 <= width:
        tabs[place] = put(f"[{tabs[place].text[1:-1]}]", theme.SELECTED)
        return [put(" track ", theme.FAINT), *tabs]
    label = f" track {place + 1:,}/{len(tracks):,} "
    name = clipped(watch.selected.name, width - len(label) - 2)
    return [put(label, theme.FAINT), put(f"[{name}]", theme.SELECTED)]


def _waiting(watch: Watch, width: int, height: int) -> list[Line]:
    wanted = watch.selected.name if watch.selected else watch.wanted
    what = "a sensor" if wanted is None else f"an estimate of track {wanted}"
    words = watch.troubles() or [f"waiting for {what}"]
    rows = [row for text in words for row in textwrap.wrap(text, width - 6)]
    lines: list[Line] = [[]] * max(0, (height - 2 - len(rows)) // 2)
    return box(lines + [[put(row.center(width - 2))] for row in rows], width, height, [])
