"""The selected track: its name among the others, its status in words, and its pictures."""

import textwrap

import numpy as np

from fusion_center.estimators.evidence import Status
from hushlink.dashboard import figures, plots, theme
from hushlink.dashboard.boxes import Line, box, clipped, length, put, side_by_side, spread
from hushlink.dashboard.canvas import Canvas
from hushlink.dashboard.trail import Stretch, Trail, plane_of
from hushlink.dashboard.watch import Watch

PATH = 300  # steps on a map, at least
TALL = 22  # rows from which two time plots stand one above the other


def track_panel(watch: Watch, view: int, width: int, height: int, *, tinted: bool) -> list[Line]:
    """`view` counts through the map, if there is one, and then each state."""
    trail = watch.trails.get(watch.selected) if watch.selected else None
    status = _status(watch, trail)[: 2 if width >= 70 else 1]  # the word, and what it means
    top = spread(_tabs(watch, width - length(status) - 1), status, width)
    if trail is None:
        return [top, *_waiting(watch, width, height - 1)]
    plane, states = plane_of(trail.layout), len(trail.layout.states)
    view = view % (states + 1) - 1 if plane else view % states
    height -= 2
    left = width * 9 // 20
    right = (width - left, height)
    if plane is not None and view < 0:
        path = trail.last(max(PATH, plots.steps_shown(trail, right[0])))
        picture = plots.map_plot(path, plane, Canvas(left - 2, height - 2, tinted=tinted))
        pictures = side_by_side(
            box(picture, left, height, [put("map", theme.STRONG)], _place(trail, path, plane)),
            _time_plots(trail, [(plane[0], True), (plane[1], True)], right, tinted),
        )
    elif height >= TALL:
        pictures = _time_plots(trail, [(view, False), (view, True)], (width, height), tinted)
    else:
        pictures = side_by_side(
            _time_plots(trail, [(view, False)], (width // 2, height), tinted),
            _time_plots(trail, [(view, True)], (width - width // 2, height), tinted),
        )
    return [top, *pictures, spread(legend(tinted=tinted), [], width)]


def legend(*, tinted: bool) -> Line:
    band = put("██", theme.BAND_INK) if tinted else put(theme.BAND_MARK * 2, theme.SHADES[1])
    entries = [
        (put("⠤⠒", theme.ESTIMATE), "estimate"),
        (band, f"±{plots.SIGMAS}σ"),
        (put("⠄⠂", theme.TRUTH), "truth"),
        (put(theme.EVENT_MARK, theme.EVENT), "event"),
        (put(theme.SILENT_MARK, theme.FAINT), "silence"),
        (put(theme.UNKNOWN_MARK, theme.BAD), "unknown"),
        (put(theme.REVISED_MARK, theme.WARY), "replayed"),
    ]
    return [
        part for mark, word in entries for part in (put(" "), mark, put(f" {word} ", theme.FAINT))
    ]


def _time_plots(
    trail: Trail,
    parts: list[tuple[int, bool]],
    size: tuple[int, int],
    tinted: bool,
) -> list[Line]:
    """Each part is a state, and whether to centre it. The second is drawn only if there is room."""
    (width, total), lines = size, []
    count = plots.steps_shown(trail, width - 2)
    stretch = trail.last(count)
    around = "uncertainty" if np.isnan(stretch.truth).all() else "error"
    heights = [total - total // 2, total // 2] if total >= TALL else [total]
    for (state, centred), height in zip(parts, heights, strict=False):
        canvas = Canvas(width - 2, height - 3, tinted=tinted)
        picture = plots.time_plot(stretch, state, count, canvas, centred=centred)
        picture.append(plots.strip(stretch, count, width - 2))
        name, reach = trail.layout.states[state], plots.SIGMAS * stretch.std(state)[-1]
        value = "" if centred else f"{figures.number(stretch.mean[-1, state], reach)} "
        name = clipped(name, width // 3)
        title = [put(f"{around} in {name}" if centred else name, theme.STRONG)]
        style = theme.BAD if stretch.unknown[-1] else theme.ESTIMATE
        note = [put(f"{value}± {figures.number(reach)}", style)]
        foot = [put(f"last {figures.duration(count * trail.layout.period)}", theme.FAINT)]
        lines += box(picture, width, height, title, note, foot)
    return lines


def _place(trail: Trail, stretch: Stretch, plane: tuple[int, int]) -> Line:
    frame, mean = trail.layout.frame, stretch.mean[-1:]
    if frame is not None:
        latitude, longitude = frame.to_degrees(mean[:, plane[0]], mean[:, plane[1]])
        return [put(f"{latitude[0]:.5f}, {longitude[0]:.5f}", theme.ESTIMATE)]
    values = (
        f"{trail.layout.states[i]} {figures.number(mean[0, i], stretch.std(i)[-1])}" for i in plane
    )
    return [put("  ".join(values), theme.ESTIMATE)]


def _status(watch: Watch, trail: Trail | None) -> Line:
    if watch.selected is None or trail is None:
        return []
    if watch.selected.address in watch.absent:
        return [put(" unknown ", theme.ALARM), put(" no center: the picture is old ")]
    if trail.status is not Status.UNKNOWN:
        style = theme.EVENT if trail.status is Status.MEASURED else theme.GOOD
        return [put(f"{trail.status:>9}", style), put("  only surprises are sent ")]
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
