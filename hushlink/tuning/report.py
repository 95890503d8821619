"""A tuning as a table for people, with a verdict on its messages against the baselines'."""

import math
from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from hushlink.runtime.terminal import printable
from protocol.columns import NamedColumns

HELD_RIVALS = {
    "deadband": "a deadband that holds",
    "dead_reckoning": "dead reckoning that holds",
    "batches": "every reading in batches",
}
_COLUMN_RIVALS = HELD_RIVALS | {
    "deadband": "a deadband on each column",
    "dead_reckoning": "dead reckoning on each column",
}
_NOT_LIVE = " Between two batches, though, nothing bounds the live error."
_LABELS_SHOWN = 4
_RULES = {
    "z_star": "Z*, the paper's rule: the widest trigger at which the SEBKF stays honest.",
    "budget": "The trigger that meets the budget.",
    "given": "The forecast for the given trigger.",
}
_HELD_OUT = "Held out (cross-validated): each block is sent with a model chosen without it."
_NOTE = (
    "Messages are events and notices, without the set-up. The baselines get the same trigger and "
    f"heartbeat. {_HELD_OUT}"
)
_HELD_NOTE = f"The baselines get the same tolerances, heartbeat and short events. {_HELD_OUT}"
_COSTS = {
    "packets": ("packets", ","),
    "wire_bytes": ("wire bytes", ","),
    "airtime": ("airtime, s", ",.1f"),
    "left_out": ("events left out", ","),
}
_SENDERS = {
    "deadband": "deadband_messages",
    "dead reckoning": "dead_reckoning_messages",
    "tuned": "messages",
}


def report(facts: dict[str, Any]) -> Group:
    figures = Table.grid(padding=(0, 3))
    for label, value in _figures(facts):
        figures.add_row(Text(label), Text(value))
    parts: list[RenderableType]
    if "messages" in facts:
        holds = "packets_per_hour" in facts
        parts = [figures, Text(), *(_advice(facts) if holds else [_senders(facts), Text()])]
        if facts["held_out"] is not None:
            parts += [
                Text(expectation(facts["held_out"], compared="columns" not in facts), "bold"),
                Text(),
            ]
        parts += [*held_rivals(facts), Text(_HELD_NOTE if holds else _NOTE, "dim")]
    else:
        parts = [Text(_RULES[facts["rule"]]), Text(), figures]
    return Group(*parts)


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
        if facts["fallbacks"]:
            rows.append(("fallbacks", f"{facts['fallbacks']:,}, so the error is rough"))
    elif facts["withheld"]:
        held = f"{facts['coverage']:.1%} of {facts['withheld']:,} withheld readings"
        rows.append(("95% interval covers", f"{held} (cross-validated)"))
        rows.append(("typical 95% interval", printable(_intervals(facts))))
    else:
        rows.append(("95% interval covers", "unknown: no held-out reading was withheld"))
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


def described(columns: NamedColumns) -> dict[str, dict[str, Any]]:
    """Each column's keys, as `--json` has them."""
    return {c.name: c.model_dump(mode="json", exclude={"name"}) for c in columns}


def tolerances(columns: NamedColumns, readings: tuple[str, ...]) -> dict[str, float]:
    """Each reading's absolute tolerance: 0 for a state, and beside a relative one alone."""
    pairs = zip(readings, columns.by_component, strict=True)
    return {name: column.tolerance or 0.0 for name, column in pairs}


def promise(column: Mapping[str, Any]) -> str:
    """What holds for one of the `described` columns, in a few words."""
    if column["kind"] == "state":
        labels = column["labels"] or ()
        listed = ", ".join(map(str, labels[:_LABELS_SHOWN])) + ", ..." * (
            len(labels) > _LABELS_SHOWN
        )
        return f"exact: {listed}" if labels else "exact"
    sizes = [f"{column['tolerance']:.6g}{unit_of(column)}"] if column["tolerance"] else []
    sizes += [f"{100 * column['relative']:.6g}%"] if column["relative"] else []
    parts = ["within " + " or ".join(sizes)]
    if column["kind"] == "counter":
        parts.append("never falling")
    for key, words in (("minimum", "at least"), ("maximum", "at most")):
        if column[key] is not None:
            parts.append(f"{words} {column[key]:g}")
    if column["limits"]:
        parts.append("limit at " + " and ".join(f"{limit:g}" for limit in column["limits"]))
    return ", ".join(parts)


def unit_of(column: Mapping[str, Any]) -> str:
    """With a space before it, if there is one."""
    unit = "m" if column["kind"] == "position" else column["unit"]
    return f" {unit}" if unit else ""


def _link_figures(facts: dict[str, Any]) -> list[tuple[str, str]]:
    if "link" not in facts:
        return []
    limits = f"at most {facts['max_payload']} bytes"
    if facts["min_interval"]:
        limits += f", at least {facts['min_interval']:g} s apart"
    rows = [("packets", f"{limits}, --repeat {facts['repeat']}")]
    if facts["heartbeat"]:
        rows.append(("heartbeat", f"after {facts['heartbeat']:,.0f} s of silence"))
    if "airtime_per_day" in facts:
        seconds = facts["airtime_per_day"]
        side = "within" if facts["within_allowance"] else "over"
        at = f"a mean of {seconds:,.1f} s at SF{facts['spreading_factor']}"
        rows.append(("airtime a day", f"{at}, {side} the allowance of {facts['allowance']:g} s"))
        if (busiest := facts["busiest_day_airtime"]) is not None:
            rows.append(("on the busiest day", f"{busiest:,.1f} s"))
    return rows


def _advice(facts: dict[str, Any]) -> list[RenderableType]:
    if "airtime_per_day" not in facts:
        return []
    lines = []
    if not facts["within_allowance"] or facts["left_out"]:
        lines.append("Without --tolerance, tune finds one that the allowance and the packets hold.")
    if facts["events"] < 2 * facts["messages"]:
        lines.append("Most packets carry one event. With --max-delay, the airtime goes further.")
    return [Text("\n".join(lines)), Text()] if lines else []


def _senders(facts: dict[str, Any]) -> Table:
    table = Table("messages", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in (*_SENDERS, "of the better baseline"):
        table.add_column(title, justify="right")
    for label, counts in (("whole log", facts), ("held out", facts["held_out"])):
        if counts is not None:
            *others, ours = (counts[key] for key in _SENDERS.values())
            share = Text(f"{ours / min(others):.0%}", "bold")
            table.add_row(label, *(f"{each:,}" for each in (*others, ours)), share)
    return table


def held_rivals(facts: dict[str, Any]) -> list[RenderableType]:
    """The rivals when they may hold too, and who wins: held out, if the facts have that."""
    held_out = facts.get("held_out")
    costs = (held_out or facts).get("with_holding")
    if costs is None:
        return []
    labels = _COLUMN_RIVALS if "columns" in facts else HELD_RIVALS
    title = "In packets" if "columns" in facts else "Batched"
    title += " (cross-validated)" if held_out else ""
    table = Table(title, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    keys = [key for key in _COSTS if any(cost.get(key) for cost in costs.values())]
    for key in keys:
        table.add_column(_COSTS[key][0], justify="right")
    for name, label in {**labels, "hushlink": "hushlink"}.items():
        table.add_row(label, *(format(costs[name][key], _COSTS[key][1]) for key in keys))
    parts: list[RenderableType] = [table, Text(), Text(held_verdict(costs, labels), "bold")]
    if facts.get("polyline"):
        parts.append(Text("Only hushlink sends polylines here. The others send each event."))
    return [*parts, Text()]


def verdict(ours: int, deadband: int, dead_reckoning: int) -> str:
    """Names the rival that wins, if one does."""
    name, fewest = "A deadband", deadband
    if dead_reckoning < deadband:
        name, fewest = "Dead reckoning", dead_reckoning
    if ours > fewest:
        return f"{name} wins: the trigger sends {ours - fewest:,} more ({ours / fewest - 1:.1%})."
    if ours == fewest:
        return f"{name} does as well as the trigger."
    return f"The trigger sends {ours / fewest:.0%} of the better one's."


def held_verdict(
    costs: Mapping[str, Mapping[str, float]], labels: Mapping[str, str] = HELD_RIVALS
) -> str:
    """Names each rival that costs less when it holds too, and leaves out no more of the history."""
    airtime = "airtime" in costs["hushlink"]
    price, what = ("airtime", "airtime") if airtime else ("wire_bytes", "wire bytes")
    ours, left_out = costs["hushlink"][price], costs["hushlink"].get("left_out", 0)
    theirs = {
        key: costs[key][price] for key in HELD_RIVALS if costs[key].get("left_out", 0) <= left_out
    }
    lines = []
    for key, cost in theirs.items():
        if cost < ours:
            more = f"{ours - cost:,.1f} s" if airtime else f"{ours - cost:,}"
            lines.append(
                f"{labels[key].capitalize()} wins: hushlink takes {more} more {what} "
                f"({ours / cost - 1:.1%}).{_NOT_LIVE if key == 'batches' else ''}"
            )
    best = min(theirs, key=theirs.__getitem__)
    if theirs[best] == ours:
        return f"{labels[best].capitalize()} does as well as hushlink."
    share = f"hushlink takes {ours / theirs[best]:.0%} of the {what} of the best of these."
    return "\n".join(lines) or share


def expectation(held_out: Mapping[str, Any], *, compared: bool = True) -> str:
    """What the held-out counts promise for new data, and if `compared` what the baselines send."""
    ours, readings = held_out["messages"], held_out["readings"]
    deadband, reckoning = held_out["deadband_messages"], held_out["dead_reckoning_messages"]
    holds = "with_holding" in held_out
    sent = f"{ours:,} {'packets' if holds else 'messages'}"
    line = f"On new data, expect {sent} for {readings:,} readings (held out, no set-up)."
    return f"{line}\n{comparison(ours, deadband, reckoning, holds=holds)}" if compared else line


def comparison(ours: int, deadband: int, dead_reckoning: int, *, holds: bool = False) -> str:
    """Where we hold, a verdict against rivals that do not would flatter us."""
    if holds:
        return (
            f"Without holding, a deadband would send {deadband:,} messages, "
            f"and dead reckoning {dead_reckoning:,}."
        )
    return (
        f"A deadband would send {deadband:,} messages, and dead reckoning {dead_reckoning:,}.\n"
        f"{verdict(ours, deadband, dead_reckoning)}"
    )
