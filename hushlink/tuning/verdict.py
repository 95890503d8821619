"""Our messages against the rivals', in words."""

from collections.abc import Mapping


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


def expectation(held_out: Mapping[str, int]) -> str:
    """What the held-out counts promise for new data."""
    ours, readings = held_out["messages"], held_out["readings"]
    deadband, reckoning = held_out["deadband_messages"], held_out["dead_reckoning_messages"]
    return (
        f"On new data, expect {ours:,} messages for {readings:,} readings (held out, no set-up).\n"
        f"{comparison(ours, deadband, reckoning)}"
    )


def comparison(ours: int, deadband: int, dead_reckoning: int) -> str:
    return (
        f"A deadband would send {deadband:,} messages, and dead reckoning {dead_reckoning:,}.\n"
        f"{verdict(ours, deadband, dead_reckoning)}"
    )
