"""The dashboard in plain lines, for a log or a pipe."""

import heapq
import time

from fusion_center.estimators.evidence import Status
from hushlink.dashboard import figures
from hushlink.dashboard.overview import WORST_FIRST, News, TrackId
from hushlink.dashboard.plots import SIGMAS
from hushlink.dashboard.quantity import Quantity
from hushlink.dashboard.watch import Watch
from hushlink.runtime.terminal import printable

NAMED = 5  # unknown or lossy sensors, in one line
QUIET = 10.0  # seconds from which a track's line says when it was heard
TRACKS = 4  # and the selected one


def status_line(watch: Watch) -> str:
    summary, savings = watch.summary, watch.summary.savings
    parts = watch.troubles()
    if summary.sensors:
        unknown = sorted(s.row.name for s in summary.sensors if s.status == "unknown")
        names = ", ".join(unknown[:NAMED] + ["..."] * (len(unknown) > NAMED))
        counts = (
            f"{summary.counts[status]:,} {status}" + (f" ({names})" if status == "unknown" else "")
            for status in WORST_FIRST
            if summary.counts[status]
        )
        parts.append(
            f"{figures.percent(savings.saved)} saved, {savings.messages:,} messages for "
            f"{savings.readings:,} readings"
        )
        parts.append(f"sensors: {', '.join(counts)}")
        if losses := [(s.loss, s.row.name) for s in summary.sensors if s.loss is not None]:
            worst = heapq.nlargest(NAMED, losses)
            parts.append("loss: " + ", ".join(f"{name} {figures.percent(p)}" for p, name in worst))
        tracks = sorted(watch.trails, key=lambda track: (_is_unknown(watch, track), track))
        shown = (t for i, t in enumerate(tracks) if i < TRACKS or t == watch.selected)
        parts += [_estimate(watch, track) for track in shown]
    return printable(time.strftime("%H:%M:%S ") + (" | ".join(parts) or "waiting for a sensor"))


def news_line(news: News) -> str:
    stamp = time.strftime("%H:%M:%S", time.localtime(news.time))
    detail = f" ({news.detail})" if news.detail else ""
    return printable(f"{stamp} {news.sensor or 'a peer'}: {news.kind}{detail}")


def _is_unknown(watch: Watch, track: TrackId) -> bool:
    return track.address in watch.absent or watch.trails[track].status is Status.UNKNOWN


def _estimate(watch: Watch, track: TrackId) -> str:
    if track.address in watch.absent:
        return f"{track.name}: {Status.UNKNOWN}"
    trail = watch.trails[track]
    latest, quantity, layout = trail.last(1), Quantity.of(trail), trail.layout
    reach = SIGMAS * quantity.std(latest)[0]
    if layout.frame is not None:
        latitude, longitude = layout.frame.to_degrees(
            *(latest.mean[:, state] for state in quantity.states)
        )
        value = f"{latitude[0]:.5f}, {longitude[0]:.5f}"
    else:
        value = " ".join(
            f"{layout.states[state]}={quantity.number(latest.mean[0, state], reach)}"
            for state in quantity.states
        )
    values = [] if quantity.exact else [f"{value} +-{quantity.text(reach)}"]
    for state, name in enumerate(layout.states):
        if name in trail.columns and (quantity.exact or state not in quantity.states):
            text = Quantity.of(trail, state).latest(trail.last(1, state), SIGMAS, "+-")
            values.append(f"{name}={text}")
    line = f"{track.name}: {trail.status}, {', '.join(values)}"
    if trail.dead_columns:
        line += f", no reading of {', '.join(trail.dead_columns)}"
    if (quiet := watch.quiet(track)) is not None and quiet >= QUIET:
        line += f", heard {figures.duration(quiet)} ago"
    return line
