"""The dashboard in plain lines, for a log or a pipe."""

import time

from fusion_center.estimators.evidence import Status
from hushlink.dashboard import figures
from hushlink.dashboard.overview import WORST_FIRST, News, TrackId
from hushlink.dashboard.plots import SIGMAS
from hushlink.dashboard.trail import plane_of
from hushlink.dashboard.watch import Watch
from hushlink.runtime.printable import printable

NAMED = 5  # unknown sensors, in one line
TRACKS = 3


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
        tracks = sorted(watch.trails, key=lambda track: (track != watch.selected, track))
        parts += [_estimate(watch, track) for track in tracks[:TRACKS]]
    return printable(time.strftime("%H:%M:%S ") + (" | ".join(parts) or "waiting for a sensor"))


def news_line(news: News) -> str:
    stamp = time.strftime("%H:%M:%S", time.localtime(news.time))
    detail = f" ({news.detail})" if news.detail else ""
    return printable(f"{stamp} {news.sensor or 'a peer'}: {news.kind}{detail}")


def _estimate(watch: Watch, track: TrackId) -> str:
    if track.address in watch.absent:
        return f"{track.name}: {Status.UNKNOWN}"
    trail = watch.trails[track]
    latest, state = trail.last(1), (plane_of(trail.layout) or (0,))[0]
    reach = SIGMAS * latest.std(state)[0]
    value = f"{figures.number(latest.mean[0, state], reach)}+-{figures.number(reach)}"
    return f"{track.name}: {trail.status}, {trail.layout.states[state]}={value}"
