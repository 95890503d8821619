"""The counts to expect on new data: each block is sent under motions chosen without it."""

from hushlink.tuning.fitting import Fit, plans
from hushlink.tuning.rivals import rivals
from protocol.predictor import sends_state


def held_out(found: Fit) -> dict[str, int] | None:
    """Our messages and the rivals', without set-up, on the readings that were searched.

    None under SOD: no model has a say in its events, so there is nothing to hold out.
    """
    if not sends_state(found.config.trigger.predictor):
        return None
    searched = [piece.series for piece in found.searched]
    against = rivals(plans(searched, found.config))
    return {
        "readings": sum(len(one.steps) for one in searched),
        "messages": found.held_out,
        "deadband_messages": against.deadband,
        "dead_reckoning_messages": against.dead_reckoning,
    }
