"""The details of a measurement, which `measure --verbose` prints below its summary."""

from collections.abc import Iterator
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from hushlink.harness.measurement import Measurement
from hushlink.harness.polylines import advice
from hushlink.runtime.terminal import printable
from hushlink.tuning.column_words import promise, unit_of
from hushlink.tuning.report import CROSS_VALIDATED, held_rivals

_ERRORS = {
    "max_error": "largest error",
    "max_silent_error": "largest silent error",
    "max_live_error": "largest live error",
    "rms_error": "RMS silent error",
    "smoothed_rms_error": "RMS with hindsight",
}
_WIRE_BYTES = {
    "tcp": "Wire bytes add one packet's headers and one ACK to each message, and the set-up.",
    "udp": "Wire bytes add the headers of a datagram with keys. Every reading goes as Cayenne LPP.",
    "lorawan": "Wire bytes add LoRaWAN's 13 to each packet. Every reading goes as Cayenne LPP.",
}


def report(measurement: Measurement) -> Group:
    facts = measurement.facts
    ours, all_sent = facts["triggered"], facts["every_reading"]
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in ("every reading", "hushlink", "saved"):
        table.add_column(title, justify="right")
    holds = measurement.plans[0].terms.contract.holding is not None
    for key in ("packets" if holds else "messages", "payload_bytes", "wire_bytes"):
        saved = Text(f"{1 - ours[key] / all_sent[key]:.1%}", "bold")
        table.add_row(key.replace("_", " "), f"{all_sent[key]:,}", f"{ours[key]:,}", saved)
    if "columns" not in facts:
        _error_rows(
            table, facts, geographic=measurement.plans[0].terms.frame is not None, holds=holds
        )
    parts: list[RenderableType] = [Text(_headline(facts)), Text(), table, Text()]
    if "columns" in facts:
        parts += [_columns(facts), Text()]
    if "airtime" in facts:
        parts += _airtime(facts)
    parts += held_rivals(facts)
    if (polyline := facts.get("with_polyline")) and not polyline["recommended"]:
        parts += [Text(advice(polyline)), Text()]
    return Group(*parts, Text(" ".join(_notes(facts)), "dim"))


def _notes(facts: dict[str, Any]) -> Iterator[str]:
    yield _WIRE_BYTES[facts.get("link", "tcp")]
    if facts.get("held_out"):
        yield "The model was tuned on this log, so the cost above may be too low for new data."
        yield CROSS_VALIDATED
        yield "That count and the baselines' leave out the set-up."
    if "deadband_messages" in facts:
        yield "The baselines get the same heartbeat and notices as hushlink."


def _columns(facts: dict[str, Any]) -> Table:
    table = Table("column", "promise", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in ("largest\nerror", "share of\ntolerance", "deadband\nmessages"):
        table.add_column(title, justify="right")
    for name, column in facts["columns"].items():
        errors = (
            f"{column['max_error']:.4g}{unit_of(column)}",
            f"{column['max_share_of_tolerance']:.0%}",
        )
        if column["kind"] == "state" and not column["broken"]:
            errors = "none", ""
        cells = name, promise(column), *errors, f"{column['deadband_messages']:,}"
        table.add_row(*(Text(printable(cell)) for cell in cells))
    return table


def _airtime(facts: dict[str, Any]) -> list[RenderableType]:
    airtime = facts["airtime"]
    table = Table("SF", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for title in ("mean\na day", "of the\nallowance", "busiest\nday", "too\nlong", "too\nsoon"):
        table.add_column(title, justify="right")
    for title in ("LPP, every\nreading", "LPP at our\nairtime", "its largest\nerror"):
        table.add_column(title, justify="right")
    for factor, row in airtime["spreading_factors"].items():
        share = row["airtime_per_day"] / airtime["allowance"]
        busiest = row["busiest_day_airtime"]
        table.add_row(
            factor,
            f"{row['airtime_per_day']:,.1f} s",
            Text(f"{share:,.0%}", "bold" if row["within_allowance"] else ""),
            "-" if busiest is None else f"{busiest:,.1f} s",
            f"{row['too_long']:,}",
            f"{row['too_soon']:,}",
            f"{row['cayenne_airtime_per_day']:,.1f} s",
            f"1 in {row['cayenne_stride']:,}",
            f"{row['cayenne_max_error']:.4g}",
        )
    whose = f"{airtime['sensor']}, the busiest," if facts["sensors"] > 1 else "the sensor"
    note = (
        f"The airtime of {whose} as a mean over the log, and in its busiest 24 hours if the log "
        f"is that long. The allowance is {airtime['allowance']:g} s a day. A packet "
        "is too long for that rate in Europe (see --max-payload), or too soon for a 1% duty cycle "
        "(see --min-interval). LPP is Cayenne LPP, and loses no packet here."
    )
    return [table, Text(), Text(printable(note), "dim"), Text()]


def _headline(facts: dict[str, Any]) -> str:
    parts = [f"{facts['sensors']:,} sensors"] if facts["sensors"] > 1 else []
    parts.append(f"{facts['steps']:,} steps")
    if facts["missing"]:
        parts.append(f"{facts['missing']:,} without a reading")
    parts.append(f"{facts['events']:,} events (rate {facts['event_rate']:.3f})")
    parts.append(f"{facts['estimator']} estimator")
    return ", ".join(parts)


def _error_rows(table: Table, facts: dict[str, Any], *, geographic: bool, holds: bool) -> None:
    for key, label in _ERRORS.items():
        if key == "max_live_error" and not holds:
            continue
        by_reading = facts[f"{key}_by_reading"]
        if geographic or "mse" in facts or len(by_reading) == 1:
            unit = " m" if geographic else ""
            table.add_row(label, "", f"{facts[key]:.4g}{unit}")
        else:
            for name, error in by_reading.items():
                table.add_row(Text(f"{label}, {printable(name)}"), "", f"{error:.4g}")
    for key, label in (("mse", "mean squared error"), ("anees", "ANEES (1 is honest)")):
        if facts.get(key) is not None:
            table.add_row(label, f"{facts['every_reading'][key]:.3f}", f"{facts[key]:.3f}")
    if holds and facts.get("live_anees") is not None:
        table.add_row("live ANEES", "", f"{facts['live_anees']:.3f}")
