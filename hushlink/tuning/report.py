"""The details of a tuning, which `tune --verbose` prints below its summary."""

import math
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from hushlink.runtime.terminal import printable
from hushlink.tuning.column_words import promise, unit_of
from hushlink.tuning.verdict import baseline_names, comparison

CROSS_VALIDATED = (
    "Cross-validated means that each block of the log is sent with a model chosen without it."
)
_NOTE = (
    "Messages are events and notices, without the set-up. The baselines get the same trigger and "
    f"heartbeat. {CROSS_VALIDATED}"
)
_BATCHED_NOTE = (
    "The set-up is not counted. The baselines get the same tolerances, heartbeat, batching and "
    f"encoding. {CROSS_VALIDATED}"
)
_COSTS = {
    "packets": ("packets", ","),
    "wire_bytes": ("wire bytes", ","),
    "airtime": ("airtime, s", ",.1f"),
    "left_out": ("events left out", ","),
}
_SENDERS = {
    "deadband": "deadband_messages",
    "dead reckoning": "dead_reckoning_messages",
    "hushlink": "messages",
}


def report(facts: dict[str, Any]) -> Group:
    figures = Table.grid(padding=(0, 3))
    for label, value in _figures(facts):
        figures.add_row(Text(label), Text(value))
    if "messages" not in facts:
        return Group(figures)
    if "packets_per_hour" in facts:
        return Group(figures, Text(), *held_rivals(facts), Text(_BATCHED_NOTE, "dim"))
    return Group(figures, Text(), _senders(facts), Text(), Text(_NOTE, "dim"))


def _figures(facts: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    if facts.get("sensors", 1) > 1:
        rows.append(("sensors", f"{facts['sensors']:,}, each with its own model; the busiest:"))
    if "columns" in facts:
        for name, column in facts["columns"].items():
            motion = facts["motions"]["east" if column["kind"] == "position" else name]
            model = "" if column["kind"] == "state" else f"; modelled as {motion}"
            rows.append((printable(name), printable(promise(column)) + model))
    elif facts.get("geographic"):
        tolerance, motion = max(facts["tolerance"].values()), facts["motions"]["east"]
        rows.append(("track", f"tolerance {tolerance:.6g} m, modelled as {motion}"))
    elif "motions" in facts:
        for name, tolerance in facts["tolerance"].items():
            rows.append((name, f"tolerance {tolerance:.6g}, modelled as {facts['motions'][name]}"))
    else:
        if facts["alpha"] is not None:
            rows.append(("alpha", f"{facts['alpha']:.4g}"))
        widths = dict.fromkeys(f"{each:.4g}" for each in facts["tolerance"].values())
        rows.append(("tolerance" if facts["beta"] == math.inf else "root of Z", ", ".join(widths)))
    if facts["beta"] != math.inf:
        rows.append(("beta", f"{facts['beta']:g}, so a silent error may pass the tolerance"))
    rows.append(("event rate", f"{facts['predicted_rate']:.3g}"))
    if "packets_per_hour" in facts:
        rows.append(("packets an hour", f"{facts['packets_per_hour']:,.1f}"))
    rows.append(("wire bytes an hour", f"{facts['wire_bytes_per_hour']:,.0f} for each sensor"))
    rows += _link_figures(facts)
    if "coverage" not in facts:
        rows.append(("mean squared error", f"{facts['predicted_mse']:.4g}"))
    elif facts["withheld"]:
        covered = f"{facts['coverage']:.1%} of {facts['withheld']:,} withheld readings"
        rows.append(("95% interval covers", f"{covered} (cross-validated)"))
        rows.append(("typical 95% interval", printable(_intervals(facts))))
    else:
        rows.append(("95% interval covers", "unknown, as every reading that was checked was sent"))
    return rows


def _intervals(facts: dict[str, Any]) -> str:
    widths, parts = dict(facts["typical_interval"]), {}
    if facts["geographic"] and "east" in widths:
        parts["position"] = f"±{max(widths.pop('east'), widths.pop('north')):.3g} m"
    for name, width in widths.items():
        column = facts.get("columns", {}).get(name)
        if column is not None and column["relative"]:
            parts[name] = f"±{width:.0%}"
        else:
            parts[name] = f"±{width:.3g}{unit_of(column) if column else ''}"
    if len(facts.get("columns", parts)) == 1:
        return "".join(parts.values())
    return ", ".join(f"{name} {text}" for name, text in parts.items())


def _link_figures(facts: dict[str, Any]) -> list[tuple[str, str]]:
    if "link" not in facts:
        return []
    limits = f"at most {facts['max_payload']} bytes"
    if facts["min_interval"]:
        limits += f", at least {facts['min_interval']:g} s apart"
    rows = [("packets", f"{limits}, --repeat {facts['repeat']}")]
    if facts["heartbeat"]:
        rows.append(("heartbeat", f"after {facts['heartbeat']:,.0f} s of silence"))
    return rows


def _senders(facts: dict[str, Any]) -> Table:
    table = Table("messages", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in (*_SENDERS, "of the better baseline"):
        table.add_column(title, justify="right")
    for label, counts in (("whole log", facts), ("cross-validated", facts["held_out"])):
        if counts is not None:
            *others, ours = (counts[key] for key in _SENDERS.values())
            share = Text(f"{ours / min(others):.0%}", "bold")
            table.add_row(label, *(f"{each:,}" for each in (*others, ours)), share)
    return table


def held_rivals(facts: dict[str, Any]) -> list[RenderableType]:
    """The baselines' costs when they batch too, beside ours: cross-validated, if that is known."""
    held_out = facts.get("held_out")
    counts = held_out or facts
    costs = counts.get("with_holding")
    if costs is None:
        return []
    title = "In packets" if "columns" in facts else "Batched"
    title += " (cross-validated)" if held_out else ""
    table = Table(title, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    keys = [key for key in _COSTS if any(cost.get(key) for cost in costs.values())]
    for key in keys:
        table.add_column(_COSTS[key][0], justify="right")
    for name, label in {**baseline_names(facts), "hushlink": "hushlink"}.items():
        table.add_row(label, *(format(costs[name][key], _COSTS[key][1]) for key in keys))
    if "columns" in facts or "deadband_messages" not in counts:
        return [table, Text()]
    unbatched = counts["deadband_messages"], counts["dead_reckoning_messages"]
    ours = costs["hushlink"]["packets"]
    return [table, Text(), Text(comparison(ours, *unbatched, holds=True)), Text()]
