"""What the demo shows: the dashboard, and a closing report of what the center counted."""

import sys
from contextlib import closing
from typing import Any, TextIO

from fusion_center.network.subscription import Subscription
from hushlink.dashboard import figures
from hushlink.dashboard.display import Display, is_screen
from hushlink.dashboard.overview import Savings, SensorView, Totals
from hushlink.dashboard.screen import Action
from hushlink.dashboard.watch import Watch
from hushlink.demo.processes import FIRST_TRACK, Processes
from hushlink.runtime.terminal import on_stop

UNATTENDED = 15.0  # seconds
CUES = (3.0, 8.0)  # seconds from the first estimate to the cut, and to its end


def show(processes: Processes, out: TextIO, duration: float | None) -> Totals:
    """Returns the center's last report on its sensors."""
    attended = is_screen(out) and sys.stdin is not None and sys.stdin.isatty()
    cues = [] if attended else list(CUES)
    begun: float | None = None

    def on_turn(now: float) -> None:
        nonlocal begun
        processes.check()
        if begun is None and watch.trails:
            begun = now
            processes.start_the_rest()
        if begun is not None and cues and now >= begun + cues[0]:
            del cues[0]
            processes.toggle(FIRST_TRACK)

    with closing(Subscription([processes.publishes_on])) as subscription:
        watch = Watch(subscription, FIRST_TRACK, starting=True)
        display = Display(watch, out, Action("c", processes.hint, processes.toggle), on_turn)
        on_stop(display.stop)
        display.run(UNATTENDED if duration is None and not attended else duration)
    return watch.summary


def as_dict(summary: Totals) -> dict[str, Any]:
    sensors = [
        {"name": s.row.name, "track": s.row.track, "status": s.status} | _keys(Savings.of([s.row]))
        for s in _in_order(summary)
    ]
    return _keys(summary.savings) | {"sensors": sensors}


def as_text(summary: Totals) -> str:
    total = summary.savings
    if not total.readings:
        return "The demo ended before any reading came."
    rows = [("sensor", "track", "readings", "messages", "wire bytes", "every reading", "saved")]
    rows += [(s.row.name, s.row.track, *_cells(Savings.of([s.row]))) for s in _in_order(summary)]
    rows.append(("all", "", *_cells(total)))
    table = "\n".join("{:<8}{:<7}{:>10}{:>10}{:>12}{:>15}{:>8}".format(*row) for row in rows)
    return (
        f"\n{table}\n\n"
        f"Saved {total.readings - total.messages:,} of {total.readings:,} messages and "
        f"{total.baseline_bytes - total.wire_bytes:,} of {total.baseline_bytes:,} bytes "
        f"({figures.percent(total.saved)}).\n"
        "Wire bytes are derived from the messages, and leave out connection set-up."
    )


def _in_order(summary: Totals) -> list[SensorView]:
    return sorted(summary.sensors, key=lambda sensor: (sensor.track, sensor.row.name))


def _keys(savings: Savings) -> dict[str, Any]:
    return savings._asdict() | {"event_rate": savings.event_rate, "wire_bytes_saved": savings.saved}


def _cells(savings: Savings) -> tuple[str, str, str, str, str]:
    readings, messages, wire, baseline = (f"{number:,}" for number in savings)
    return readings, messages, wire, baseline, figures.percent(savings.saved)
