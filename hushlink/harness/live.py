"""The live estimate at each step of a plan whose sensor holds its events, with no delay en route.

Without holding, it is the confirmed estimate.
"""

from collections.abc import Iterator

import numpy as np

from fusion_center.links.receiver import Receiver
from hushlink.harness.history import History
from hushlink.sending.plan import Plan
from protocol.coasting import REACH, coasting
from protocol.encoding.codec import encode
from protocol.encoding.messages import Hello, Numbered
from protocol.kalman import Gaussian
from protocol.values import Array
from sensor_node.node import transmitter_for


def _departures(plan: Plan) -> Iterator[tuple[int, list[Numbered]]]:
    """Each step with a reading, and what has left since the one before."""
    transmitter = transmitter_for(plan.terms, plan.settings)
    for step, reading in zip(plan.steps.tolist(), plan.readings, strict=True):
        yield step, transmitter.skip(step - transmitter.step - 1) + transmitter.push(reading)


def live_means(plan: Plan, history: History) -> Array:
    """For every step of the history: its estimate at the last packet, carried on."""
    means, ahead = history.mean.copy(), coasting(plan.terms.contract.model)
    if plan.terms.contract.holding is None:
        return means
    sent = [packets[-1].step for _, packets in _departures(plan) if packets]
    for step, following in zip(sent, [*sent[1:], len(means)], strict=True):
        for first in range(step + 1, following, REACH):
            count = min(REACH, following - first)
            means[first : first + count] = ahead.means(history.mean[step], first - step, count)
    return means


def live_beliefs(plan: Plan) -> Gaussian:
    """With covariances, from a receiver in virtual time: mean (k, n) and cov (k, n, n)."""
    receiver = Receiver()
    hello = Hello(
        name="s", track="s", session=bytes(8), contract=plan.terms.contract, start=0.0, pace=1.0
    )
    receiver.receive(b"", encode(hello), 0.0)
    n = plan.terms.contract.model.n
    live = Gaussian(np.empty((len(plan.steps), n)), np.empty((len(plan.steps), n, n)))
    for row, (step, packets) in enumerate(_departures(plan)):
        for packet in packets:
            receiver.receive(b"", encode(packet), step)
        while receiver.busy:
            receiver.advance(step, lambda track: False)
        block = receiver.roster.tracks["s"].live(step)
        assert block is not None and block.first == step
        live.mean[row], live.cov[row] = block.mean[0], block.cov[0]
    return live
