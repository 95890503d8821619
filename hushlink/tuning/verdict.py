"""Sentences that compare hushlink with the baselines, and name a baseline that wins."""

from collections.abc import Mapping
from typing import Any

HELD_RIVALS = {
    "deadband": "a deadband",
    "dead_reckoning": "dead reckoning",
    "batches": "every reading in batches",
}
_COLUMN_RIVALS = HELD_RIVALS | {
    "deadband": "a deadband on each column",
    "dead_reckoning": "dead reckoning on each column",
}
_NOT_LIVE = "\nBetween two batches, though, nothing bounds its live error."


def baseline_names(facts: Mapping[str, Any]) -> Mapping[str, str]:
    """What to call each baseline of `with_holding`, in the JSON of `measure` or `tune`."""
    return _COLUMN_RIVALS if "columns" in facts else HELD_RIVALS


def against_baselines(facts: Mapping[str, Any], messages: int) -> str | None:
    """The verdict, cross-validated if the facts allow. `messages` is our count on the whole log.

    Where we batch, so must the baselines: a verdict against unbatched ones would flatter us.
    """
    counts = facts.get("held_out") or {**facts, "messages": messages}
    if costs := counts.get("with_holding"):
        note = "\nOnly hushlink sends polylines here. The baselines send each event."
        return held_verdict(costs, baseline_names(facts)) + (note if facts.get("polyline") else "")
    if "deadband_messages" not in counts:
        return None
    theirs = counts["deadband_messages"], counts["dead_reckoning_messages"]
    text = comparison(counts["messages"], *theirs)
    on_the_log = facts["deadband_messages"], facts["dead_reckoning_messages"]
    if counts["messages"] <= min(theirs) and messages > min(on_the_log):
        loss = verdict(messages, *on_the_log)
        text += f"\nOn the log itself, {loss[0].lower()}{loss[1:]}"
    return text


def verdict(ours: int, deadband: int, dead_reckoning: int) -> str:
    """Compares counts of messages."""
    name, fewest = "a deadband", deadband
    if dead_reckoning < deadband:
        name, fewest = "dead reckoning", dead_reckoning
    if ours > fewest:
        more = f"{ours - fewest:,} more ({ours / fewest - 1:.1%})"
        return f"{name.capitalize()} wins: hushlink sends {more}."
    if ours == fewest:
        return f"{name.capitalize()} does as well as hushlink."
    return f"hushlink sends {ours / fewest:.0%} as many as {name}."


def held_verdict(
    costs: Mapping[str, Mapping[str, float]], labels: Mapping[str, str] = HELD_RIVALS
) -> str:
    """Names each baseline that costs less when it batches too, unless it loses more history."""
    airtime = "airtime" in costs["hushlink"]
    price, what = ("airtime", "airtime") if airtime else ("wire_bytes", "bytes")
    ours, left_out = costs["hushlink"][price], costs["hushlink"].get("left_out", 0)
    theirs = {
        key: costs[key][price] for key in HELD_RIVALS if costs[key].get("left_out", 0) <= left_out
    }
    if not theirs:
        return "Each baseline leaves out more events than hushlink, for lack of room in a packet."
    lines = []
    for key, cost in theirs.items():
        if cost < ours:
            more = f"{ours - cost:,.2f} s" if airtime else f"{ours - cost:,}"
            lines.append(
                f"{labels[key].capitalize()} wins: hushlink takes {more} more {what} "
                f"({ours / cost - 1:.1%}).{_NOT_LIVE if key == 'batches' else ''}"
            )
    best = min(theirs, key=theirs.__getitem__)
    if theirs[best] == ours:
        return f"{labels[best].capitalize()} does as well as hushlink."
    share = f"hushlink takes {ours / theirs[best]:.0%} of the {what} of the best, {labels[best]}."
    return "\n".join(lines) or share


def expectation(held_out: Mapping[str, Any]) -> str:
    """What the cross-validated count says of new data."""
    sent = counted(held_out["messages"], "packet" if "with_holding" in held_out else "message")
    return f"expect {sent} for {counted(held_out['readings'], 'reading')} (cross-validated)"


def comparison(ours: int, deadband: int, dead_reckoning: int, *, holds: bool = False) -> str:
    """The unbatched baselines' messages, with a verdict unless we hold our events."""
    counts = f"would send {counted(deadband, 'message')}, and dead reckoning {dead_reckoning:,}."
    if holds:
        return f"Without batches, a deadband {counts}"
    return f"A deadband {counts}\n{verdict(ours, deadband, dead_reckoning)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
