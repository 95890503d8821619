"""What `--polyline` would cost a sensor that holds its events without it."""

from collections.abc import Sequence
from typing import Any

from hushlink.sending.plan import Plan
from hushlink.tuning.held_rivals import cost_facts
from hushlink.tuning.polylines import with_usual_polylines
from hushlink.tuning.replay import priced, total

WORTHWHILE = 0.97  # of the link's price; a smaller saving is not worth the larger typical error


def with_polyline(plans: Sequence[Plan], ours: dict[str, float]) -> dict[str, Any] | None:
    """As `--json` has it, beside our own entry in `with_holding`. None if the model allows none.

    The codes are the default ones, so nothing here is fitted to the log.
    """
    drawn = [plan for plan in map(with_usual_polylines, plans) if plan is not None]
    if len(drawn) < len(plans):
        return None
    facts = cost_facts(total(cost for plan in drawn for _, cost in priced(plan)), plans[0])
    price = "airtime" if "airtime" in facts else "wire_bytes"
    lost_more = facts.get("left_out", 0) > ours.get("left_out", 0)
    share = facts[price] / ours[price] if ours[price] else 1.0
    return facts | {"share": share, "recommended": share <= WORTHWHILE and not lost_more}


def advice(facts: dict[str, Any]) -> str:
    """For the facts of `with_polyline`."""
    cost = f"{facts['wire_bytes']:,} wire bytes"
    if "airtime" in facts:
        cost = f"{facts['airtime']:,.1f} s of airtime"
    outcome = f"{cost} in {facts['packets']:,} packets, {facts['share']:.0%} of the cost without it"
    if facts["recommended"]:
        return f"Add --polyline, which keeps the tolerance.\nIt takes {outcome}."
    return f"--polyline does not pay here: it takes {outcome}."
