"""The demo's closing report, from what the center counted."""

from typing import Any

from hushlink.dashboard import figures
from hushlink.dashboard.overview import Savings, SensorView, Totals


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
