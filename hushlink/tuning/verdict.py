"""Our messages against the rivals', in words."""

from collections.abc import Mapping
from typing import Any

HELD_RIVALS = {
    "deadband": "a deadband that holds",
    "dead_reckoning": "dead reckoning that holds",
    "batches": "every reading in batches",
}
_NOT_LIVE = " Between two batches, though, nothing bounds the live error."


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


def held_verdict(costs: Mapping[str, Mapping[str, float]]) -> str:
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
                f"{HELD_RIVALS[key].capitalize()} wins: hushlink takes {more} more {what} "
                f"({ours / cost - 1:.1%}).{_NOT_LIVE if key == 'batches' else ''}"
            )
    best = min(theirs, key=theirs.__getitem__)
    if theirs[best] == ours:
        return f"{HELD_RIVALS[best].capitalize()} does as well as hushlink."
    share = f"hushlink takes {ours / theirs[best]:.0%} of the {what} of the best of these."
    return "\n".join(lines) or share


def expectation(held_out: Mapping[str, Any]) -> str:
    """What the held-out counts promise for new data."""
    ours, readings = held_out["messages"], held_out["readings"]
    deadband, reckoning = held_out["deadband_messages"], held_out["dead_reckoning_messages"]
    holds = "with_holding" in held_out
    sent = f"{ours:,} {'packets' if holds else 'messages'}"
    return (
        f"On new data, expect {sent} for {readings:,} readings (held out, no set-up).\n"
        f"{comparison(ours, deadband, reckoning, holds=holds)}"
    )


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
