"""The live estimate at each step of a plan, with no delay on the way.

Where each event leaves at once and none is lost, it is the confirmed estimate.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from fusion_center.links.one_way import Arrival
from fusion_center.links.receiver import Receiver
from hushlink.harness.history import History
from hushlink.harness.lossy import Transmission
from hushlink.sending.plan import Plan
from protocol.coasting import REACH, coasting
from protocol.encoding.codec import encode
from protocol.encoding.messages import Hello
from protocol.kalman import Gaussian
from protocol.values import Array
from sensor_node.node import transmitter_for

_NAME = "sensor"


def held_packets(plan: Plan) -> list[Transmission]:
    """What a sensor that holds its events has sent over ZeroMQ by its last reading."""
    transmitter, packets = transmitter_for(plan.terms, plan.settings), []
    for step, reading in plan.pushes():
        for packet in transmitter.skip(step - transmitter.step - 1) + transmitter.push(reading):
            packets.append(Transmission(step, packet.step, encode(packet)))
    return packets


def live_means(plan: Plan, history: History, packets: Sequence[Transmission]) -> Array:
    """For every step, the estimate at the last packet to arrive, carried on; NaN before any."""
    means, ahead = np.full_like(history.mean, np.nan), coasting(plan.terms.contract.model)
    arrived = [packet for packet in packets if not packet.lost and history.known[packet.step]]
    ends = [packet.left for packet in arrived[1:]] + [len(means)]
    for packet, end in zip(arrived, ends, strict=False):
        for first in range(packet.left, end, REACH):
            count, since = min(REACH, end - first), first - packet.step
            means[first : first + count] = ahead.means(history.mean[packet.step], since, count)
    return means


def live_beliefs(plan: Plan, packets: Sequence[Transmission]) -> Gaussian:
    """From a receiver in virtual time: mean (k, n) and cov (k, n, n), NaN before the first event.

    Only for the simulated target, whose numbers are on no map.
    """
    contract, receiver = plan.terms.contract, Receiver()
    if contract.one_way is None:
        names = {"name": _NAME, "track": _NAME, "session": bytes(8)}
        hello = Hello.of(**names, contract=contract, start=0.0, pace=contract.period)
        receiver.receive(b"", encode(hello), 0.0)
    n, coming = contract.model.n, deque(packet for packet in packets if not packet.lost)
    live = Gaussian(np.full((plan.length, n), np.nan), np.full((plan.length, n, n), np.nan))
    for step in range(plan.length):
        while coming and coming[0].left <= step:
            _deliver(receiver, plan, coming.popleft())
        now = (step + 0.5) * contract.period
        while receiver.busy:
            receiver.advance(now, lambda track: False)
        if (track := receiver.roster.tracks.get(_NAME)) and (block := track.live(now)):
            live.mean[step], live.cov[step] = block.mean[0], block.cov[0]
    return live


def _deliver(receiver: Receiver, plan: Plan, packet: Transmission) -> None:
    contract = plan.terms.contract
    now = packet.step * contract.period
    if contract.one_way is None:
        receiver.receive(b"", packet.payload, now)
    else:
        arrival = Arrival(_NAME, _NAME, contract, packet.payload, now, True, plan.settings.cost)
        receiver.receive_packet(arrival, now)
