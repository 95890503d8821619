"""The short answer of `measure`: the cost, the saving, the largest error and the baselines."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from rich.text import Text

from hushlink.harness.measurement import Measurement
from hushlink.harness.polylines import advice
from hushlink.runtime.terminal import printable
from hushlink.sending.plan import Plan
from hushlink.tuning.column_words import promise, unit_of
from hushlink.tuning.summary import (
    LINKS,
    Row,
    airtime_row,
    comparison_rows,
    in_bytes,
    labelled,
    saving,
)
from hushlink.tuning.verdict import counted

Facts = Mapping[str, Any]


def summary(measurement: Measurement) -> Text:
    facts, plan = measurement.facts, measurement.plans[0]
    rows = [*_cost(facts, plan), *_errors(facts, plan), *_losses(facts)]
    if "airtime" in facts:
        rows += _airtime(facts, plan.settings.spreading_factor)
    rows += comparison_rows(facts, facts["triggered"]["messages"])
    if measurement.log is not None and measurement.fit is None:
        rows.append(("On new data", "expect a higher cost, if the config was tuned on this log"))
    if polyline_pays(facts):
        rows.append(("Advice", advice(facts["with_polyline"])))
    if facts["fallbacks"]:
        fallbacks = counted(facts["fallbacks"], "fallback")
        effect = "its 95% interval is only approximate there, as after a sudden jump"
        rows.append(("Warning", f"the estimator had {fallbacks}: {effect}"))
    return labelled(rows)


def polyline_pays(facts: Facts) -> bool:
    return bool((facts.get("with_polyline") or {}).get("recommended"))


def _cost(facts: Facts, plan: Plan) -> Iterator[Row]:
    ours, theirs = facts["triggered"]["wire_bytes"], facts["every_reading"]["wire_bytes"]
    noun = "packet" if plan.terms.contract.holding else "message"
    sent = counted(facts["triggered"][f"{noun}s"], noun)
    readings = counted(facts["steps"] - facts["missing"], "reading")
    if facts["sensors"] > 1:
        readings += f" of {facts['sensors']:,} sensors"
    yield "Cost", f"{in_bytes(ours)} in {sent} over {LINKS[plan.settings.link]}, for {readings}"
    how = " as Cayenne LPP" if "link" in facts else ""
    yield "Saving", saving(ours, theirs, f"the {in_bytes(theirs)} of sending every reading{how}")


def _errors(facts: Facts, plan: Plan) -> Iterator[Row]:
    if "columns" in facts:
        yield "Largest error", "\n".join(map(_column_error, facts["columns"].items()))
        yield "Promises", _promises(facts["columns"])
    else:
        trigger, holding = plan.terms.contract.trigger, plan.terms.contract.holding
        bounded = trigger is not None and trigger.beta == math.inf
        yield (
            "Largest error",
            _error(facts, plan, "max_error", facts["tolerance"] if bounded else {}),
        )
        if holding is not None and (holding.delays or facts.get("lost_packets")):
            live = _error(facts, plan, "max_live_error", facts["live_tolerance"] or {})
            yield "Live error", live
    if facts.get("merged"):
        rows, beyond = counted(facts["merged"], "row"), facts["merged_beyond_tolerance"]
        yield "Merged", f"{rows} shared a step with another; {beyond:,} beyond the tolerance"


def _error(facts: Facts, plan: Plan, key: str, tolerances: Mapping[str, float]) -> str:
    """One distance for a position, and otherwise a line for each column, as units may differ."""
    by_reading, unit = facts[f"{key}_by_reading"], " m" if plan.terms.frame else ""
    word = "live tolerance" if key == "max_live_error" else "tolerance"

    def beside(error: float, tolerance: float | None) -> str:
        limit = "" if tolerance is None else f", with a {word} of {tolerance:.4g}{unit}"
        return f"{error:.4g}{unit}{limit}"

    if unit or len(by_reading) == 1 or ("mse" in facts and len(set(tolerances.values())) < 2):
        return beside(facts[key], max(tolerances.values(), default=None))
    return "\n".join(
        f"{printable(name)}: {beside(error, tolerances.get(name))}"
        for name, error in by_reading.items()
    )


def _column_error(item: tuple[str, Facts]) -> str:
    name, column = item
    error = f"{column['max_error']:.4g}{unit_of(column)}"
    if column["kind"] == "state":
        error = "a wrong value" if column["broken"] else "none"
    return printable(f"{name}: {error} ({promise(column)})")


def _promises(columns: Mapping[str, Facts]) -> str:
    broken = [f"{c['broken']:,} of {printable(name)}" for name, c in columns.items() if c["broken"]]
    if broken:
        return f"broken for these readings: {', '.join(broken)}"
    values = sum(column["readings"] for column in columns.values())
    return f"kept by each column, on all {counted(values, 'value')} checked"


def _losses(facts: Facts) -> Iterator[Row]:
    if facts.get("loss"):
        yield "Packets lost", f"{facts['lost_packets']:,} of {facts['triggered']['packets']:,}"
    if facts["unknown"] or facts.get("loss"):
        share = facts["unknown"] / (facts["steps"] - facts["missing"])
        unknown = f"{counted(facts['unknown'], 'reading')} ({share:.1%})"
        yield "Left unknown", f"{unknown}, which the largest error leaves out"
    if facts.get("left_out"):
        cure = "Raise --max-payload or --tolerance, or lower --min-interval."
        yield "Warning", f"{counted(facts['left_out'], 'event')} found no room in a packet.\n{cure}"


def _airtime(facts: Facts, spreading_factor: int) -> Iterator[Row]:
    airtime = facts["airtime"]
    row = airtime["spreading_factors"][str(spreading_factor)]
    label, text = airtime_row(row, spreading_factor, airtime["allowance"])
    if facts["sensors"] > 1:
        text += f"\nThat is for {printable(airtime['sensor'])}, the busiest sensor."
    yield label, text
    if row["too_long"]:
        packets = counted(row["too_long"], "packet")
        yield "Warning", f"{packets} too long for SF{spreading_factor}. Lower --max-payload."
    if row["too_soon"]:
        packets = counted(row["too_soon"], "packet")
        yield "Warning", f"{packets} too soon for a 1% duty cycle. Raise --min-interval."
