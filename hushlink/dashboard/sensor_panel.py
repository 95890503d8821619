"""The totals, the table of sensors and the link events."""

import heapq
import time

from rich.cells import cell_len

from hushlink.dashboard import figures, theme
from hushlink.dashboard.boxes import Line, box, clipped, length, put, spread
from hushlink.dashboard.overview import WORST_FIRST, Savings, SensorView, Totals, TrackId
from hushlink.dashboard.quantity import Quantity
from hushlink.dashboard.watch import Watch

_RANKS = {status: rank for rank, status in enumerate(WORST_FIRST)}
# The width of each column of numbers. Where room is short, the last are left out.
_NUMBERS = {
    "heard": 7,
    "loss": 7,
    "rate": 7,
    "msgs": 7,
    "bytes": 8,
    "saved": 7,
    "error": 8,
    "ANEES": 6,
}
_STATUS = 10
ROOMY = 84  # columns of the table from which it shows the ANEES


def totals(summary: Totals, width: int) -> list[Line]:
    savings, cells = summary.savings, min(40, max(4, width - 66))
    filled = round(cells * max(0.0, savings.saved or 0.0))
    headline = [
        put(" hushlink ", theme.KEY),
        put("━" * filled, theme.GOOD),
        put("┄" * (cells - filled), theme.FRAME),
        put(f" {figures.percent(savings.saved)} saved", theme.GOOD),
    ]
    counts = [
        put(f" {summary.counts[status]:,} {status} ", theme.STATUS[status])
        for status in WORST_FIRST
        if summary.counts[status]
    ]
    while len(counts) > 1 and length(headline + counts) > width:
        counts.pop()
    sentence = [
        put(f" {figures.counted(savings.messages, 'message')}", theme.STRONG),
        put(f" for {figures.counted(savings.readings, 'reading')}, ", theme.FAINT),
        put(figures.size(savings.wire_bytes), theme.STRONG),
        put(f" on the wire instead of {figures.size(savings.baseline_bytes)}", theme.FAINT),
    ]
    return [spread(headline, counts, width), spread(sentence, [], width)]


def worst(sensors: list[SensorView], count: int, selected: TrackId | None) -> list[SensorView]:
    """Faults first, then the selected track's sensors, then those that save least."""
    if len(sensors) <= count:  # all are shown, so they may as well keep their places
        return sorted(sensors, key=lambda s: (_RANKS[s.status], s.track, s.row.name))
    return heapq.nsmallest(count, sensors, key=lambda sensor: badness(sensor, selected))


def badness(sensor: SensorView, selected: TrackId | None = None) -> tuple[int, bool, float]:
    """A sort key that puts the worst sensor first."""
    cost = sensor.row.wire_bytes / max(1, sensor.row.baseline_bytes)
    return _RANKS[sensor.status], sensor.track != selected, -cost


def sensor_table(
    watch: Watch, sensors: list[SensorView], now: float, width: int, height: int
) -> list[Line]:
    columns = dict(_NUMBERS)
    if all(sensor.loss is None for sensor in sensors):
        del columns["loss"]
    if not any(watch.scores.values()):
        del columns["error"], columns["ANEES"]
    elif width < ROOMY:
        del columns["ANEES"]
    while (room := width - 4 - _STATUS - sum(columns.values())) < 16 and columns:
        columns.popitem()
    longest = max((cell_len(sensor.row.name) for sensor in sensors), default=0)
    spare = min(4, max(0, room - 2 * max(longest + 1, 10)) // max(1, len(columns)))
    columns = {head: size + spare for head, size in columns.items()}
    room -= spare * len(columns)
    name = max(room // 2, min(longest + 1, room - 6))
    heads = "".join(f"{head:>{size}}" for head, size in columns.items())
    title = f"{'sensor':<{name}}{'track':<{room - name}}{'status':<{_STATUS}}{heads}"
    lines: list[Line] = []
    for sensor in sensors:
        chosen, row = sensor.track == watch.selected, sensor.row
        savings, score = Savings.of([row]), watch.scores.get(sensor.track)
        cells = {
            "heard": figures.duration(max(0.0, now - sensor.heard)),
            "loss": "" if sensor.loss is None else figures.percent(sensor.loss),
            "rate": figures.percent(savings.event_rate),
            "msgs": figures.count(row.messages),
            "bytes": figures.size(row.wire_bytes),
            "saved": figures.percent(savings.saved),
            "error": _error(watch, sensor.track),
            "ANEES": f"{score.anees:.2f}" if score else "",
        }
        numbers = (f"{clipped(cells[head], size - 1):>{size}}" for head, size in columns.items())
        style = theme.STRONG if chosen else theme.PLAIN
        lines.append(
            [
                put("›" if chosen else " ", theme.KEY),
                put(clipped(row.name, name - 1), style, name),
                put(clipped(row.track, room - name - 1), style, room - name),
                put(sensor.status, theme.STATUS[sensor.status], _STATUS),
                put("".join(numbers)),
            ]
        )
    total = len(watch.summary.sensors)
    foot = [put(f"the worst {len(sensors)} of {total:,}", theme.FAINT)]
    framed = box(lines, width, height, [], foot=foot if total > len(sensors) else None)
    # The heads stand in the top edge, which saves a row of a small window.
    framed[0] = spread(
        [put("╭ ", theme.FRAME), put(title, theme.FAINT)], [put("╮", theme.FRAME)], width
    )
    return framed


def _error(watch: Watch, track: TrackId) -> str:
    score, trail = watch.scores.get(track), watch.trails.get(track)
    return Quantity.of(trail).text(score.error) if score and trail else ""


def link_events(watch: Watch, count: int) -> list[Line]:
    """The latest `count`, newest last. A center that is not reporting goes before all else."""
    lines = [
        [
            put(time.strftime(" %H:%M:%S ", time.localtime(news.time)), theme.FAINT),
            put(f"{clipped(news.sensor, 24) or 'a peer'} ", theme.STRONG),
            put(news.kind, theme.NEWS.get(news.kind, theme.BAD)),
            put(f" ({news.detail})" if news.detail else "", theme.FAINT),
        ]
        for news in list(watch.overview.news)[-count:]
    ]
    lines += [[put(f" {trouble}", theme.BAD)] for trouble in watch.troubles()]
    return lines[-count:]
