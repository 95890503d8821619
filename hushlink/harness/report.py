"""A measurement as a table for people."""

from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from hushlink.harness.measurement import Measurement


def report(measurement: Measurement) -> Group:
    facts = measurement.as_dict()
    ours, all_sent = facts["triggered"], facts["every_reading"]
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in ("every reading", "triggered", "saved"):
        table.add_column(title, justify="right")
    for key in ("messages", "payload_bytes", "wire_bytes"):
        saved = Text(f"{1 - ours[key] / all_sent[key]:.1%}", "bold")
        table.add_row(key.replace("_", " "), f"{all_sent[key]:,}", f"{ours[key]:,}", saved)
    _error_rows(table, facts, geographic=measurement.plans[0].terms.frame is not None)
    note = "Wire bytes are derived: one packet and one ACK a message, set-up included."
    parts: list[RenderableType] = [Text(_headline(facts)), Text(), table, Text()]
    if "deadband_messages" in facts:
        parts += [Text(_rivals(facts)), Text()]
        note += " The rivals get the same set-up, heartbeat and notices."
    return Group(*parts, Text(note, "dim"))


def _rivals(facts: dict[str, Any]) -> str:
    deadband, reckoning = facts["deadband_messages"], facts["dead_reckoning_messages"]
    share = facts["triggered"]["messages"] / min(deadband, reckoning)
    return (
        f"A deadband would send {deadband:,} messages, and dead reckoning {reckoning:,}.\n"
        f"The trigger sends {share:.0%} of the better one's."
    )


def _headline(facts: dict[str, Any]) -> str:
    parts = [f"{facts['sensors']:,} sensors"] if facts["sensors"] > 1 else []
    parts.append(f"{facts['steps']:,} steps")
    if facts["missing"]:
        parts.append(f"{facts['missing']:,} without a reading")
    parts.append(f"{facts['events']:,} events (rate {facts['event_rate']:.3f})")
    parts.append(f"{facts['estimator']} estimator")
    if facts["fallbacks"]:
        parts.append(f"{facts['fallbacks']:,} fallbacks")
    return ", ".join(parts)


def _error_rows(table: Table, facts: dict[str, Any], *, geographic: bool) -> None:
    by_reading = facts["max_silent_error_by_reading"]
    if geographic or "mse" in facts or len(by_reading) == 1:
        unit = " m" if geographic else ""
        table.add_row("largest silent error", "", f"{facts['max_silent_error']:.4g}{unit}")
    else:
        for name, error in by_reading.items():
            table.add_row(Text(f"largest silent error, {name}"), "", f"{error:.4g}")
    for key, label in (("mse", "mean squared error"), ("anees", "ANEES (1 is honest)")):
        if key in facts:
            table.add_row(label, f"{facts['every_reading'][key]:.3f}", f"{facts[key]:.3f}")
