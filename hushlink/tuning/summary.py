"""The short answer of `tune`: the cost, the saving, the largest error and the baselines."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rich.text import Text

from hushlink.runtime.terminal import printable
from hushlink.tuning.column_words import promise
from hushlink.tuning.tuner import Tuning
from hushlink.tuning.verdict import against_baselines, counted, expectation

Row = tuple[str, str]  # a label, and one or more lines of text

LINKS = {"tcp": "TCP", "udp": "UDP", "lorawan": "LoRaWAN"}
_LABEL_WIDTH = 15
_RULES = {
    "z_star": "Z*, the paper's rule: the widest at which the SEBKF stays honest",
    "budget": "the one that meets the budget",
    "given": "as given",
}


def summary(tuning: Tuning) -> Text:
    return labelled(_rows(tuning))


def labelled(rows: Iterable[Row]) -> Text:
    """Each text beside its label, with its further lines indented to match."""
    margin = "\n" + " " * _LABEL_WIDTH
    return Text("\n").join(
        Text.assemble((label.ljust(_LABEL_WIDTH), "bold"), text.replace("\n", margin))
        for label, text in rows
    )


def in_bytes(count: float) -> str:
    if count < 1e3:
        return f"{count:.0f} bytes"
    return f"{count / 1e3:,.1f} kB" if count < 1e6 else f"{count / 1e6:,.2f} MB"


def saving(ours: float, theirs: float, what: str) -> str:
    """`what` is the cost of sending every reading, in words."""
    if ours > theirs:
        return f"none: it takes {ours / theirs - 1:.1%} more than {what}"
    return f"{1 - ours / theirs:.1%} of {what}"


def airtime_row(airtime: Mapping[str, Any], spreading_factor: int, allowance: float) -> Row:
    side = "within" if airtime["within_allowance"] else "over"
    text = (
        f"a mean of {airtime['airtime_per_day']:,.1f} s a day at SF{spreading_factor}, "
        f"{side} the allowance of {allowance:g} s"
    )
    if (busiest := airtime["busiest_day_airtime"]) is not None:
        text += f"\n{busiest:,.1f} s on the busiest day"
    return "Airtime", text


def comparison_rows(facts: Mapping[str, Any], messages: int) -> Iterator[Row]:
    if held_out := facts.get("held_out"):
        yield "On new data", expectation(held_out)
    if text := against_baselines(facts, messages):
        yield "Baselines", text


def _rows(tuning: Tuning) -> Iterator[Row]:
    facts, link = tuning.facts, LINKS[tuning.config.sensor.link]
    daily = f"{in_bytes(24 * facts['wire_bytes_per_hour'])} a day over {link}"
    if facts.get("sensors", 1) > 1:
        daily += f", as a mean of {facts['sensors']:,} sensors"
    if "messages" in facts:
        noun = "packet" if "packets_per_hour" in facts else "message"
        yield "Cost", f"{daily}; {counted(facts['messages'], noun)} for this log"
        readings = f"the {counted(tuning.readings, noun)} of sending every reading"
        yield "Saving", saving(facts["messages"], tuning.readings, readings)
    else:
        alpha = "" if facts["alpha"] is None else f"alpha {facts['alpha']:.4g}, "
        yield "Trigger", alpha + _RULES[facts["rule"]]
        yield "Cost", f"{daily}, at an event rate of {facts['predicted_rate']:.3g}"
        yield "Saving", f"{1 - facts['predicted_rate']:.1%} of the steps have no event"
    yield "Largest error", _largest_error(tuning)
    if "airtime_per_day" in facts:
        yield airtime_row(facts, facts["spreading_factor"], facts["allowance"])
    if facts.get("fallbacks"):
        yield "Warning", f"{counted(facts['fallbacks'], 'fallback')}, so the forecast is rough"
    if "messages" in facts:
        yield from comparison_rows(facts, facts["messages"])
        yield from (("Advice", line) for line in _airtime_advice(facts))


def _largest_error(tuning: Tuning) -> str:
    """What the trigger promises. `tune` sends nothing, so it has no measured error."""
    facts, config = tuning.facts, tuning.config
    if "columns" in facts:
        columns = facts["columns"].items()
        return "\n".join(printable(f"{name}: {promise(column)}") for name, column in columns)
    if facts["beta"] != math.inf:
        return f"not bounded, as --beta {facts['beta']:g} leaves it to chance what is sent"
    sizes = facts["tolerance"]
    if facts.get("geographic"):
        bound = f"{max(sizes.values()):.6g} m"
    elif len(set(sizes.values())) == 1:
        bound = f"{max(sizes.values()):.6g}"
    else:
        bound = ", ".join(f"{size:.6g} in {printable(name)}" for name, size in sizes.items())
    if config.caveat or config.trigger.predictor != "sodp":
        return f"not bounded, though the trigger's tolerance is {bound}"
    if config.trigger.tolerance is None:  # alpha and Z do not bound a reading that is sent
        return f"at most {bound}, for the readings that are not sent"
    return f"at most {bound}"


def _airtime_advice(facts: Mapping[str, Any]) -> Iterator[str]:
    if "airtime_per_day" not in facts:
        return
    if not facts["within_allowance"] or facts["left_out"]:
        yield "Leave out --tolerance, and tune finds one that fits the link."
    if facts["events"] < 2 * facts["messages"]:
        yield "Most packets carry one event. --max-delay would save airtime."
