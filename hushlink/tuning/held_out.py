"""The counts to expect on new data: each block is sent under motions chosen without it."""

from typing import Any

from hushlink.tuning.fitting import Fit, plans
from hushlink.tuning.held_rivals import with_holding
from hushlink.tuning.rivals import rivals
from protocol.predictor import sends_state


def held_out(found: Fit) -> dict[str, Any] | None:
    """Our messages and the rivals', without set-up, on the readings that were searched.

    None under SOD: no model has a say in its events, so there is nothing to hold out.
    """
    if not sends_state(found.config.trigger.predictor):
        return None
    searched = [piece.series for piece in found.searched]
    own_plans = plans(searched, found.config)
    against = rivals(own_plans)
    counts: dict[str, Any] = {
        "readings": sum(len(one.steps) for one in searched),
        "messages": found.held_out.messages,
        "wire_bytes": found.held_out.wire_bytes,
        "deadband_messages": against.deadband,
        "dead_reckoning_messages": against.dead_reckoning,
    }
    if found.config.holds:
        counts["with_holding"] = with_holding(own_plans, found.held_out)
    return counts
