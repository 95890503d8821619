"""The paper's model at an event rate of about 0.1, as readings and as messages."""

import numpy as np

from fusion_center.links.receiver import Receiver
from fusion_center.tracks.estimates import Block
from hushlink.config import Config
from hushlink.sending.plan import Plan, plan_simulation
from protocol.contract import Contract
from protocol.encoding.codec import encode
from protocol.encoding.messages import Hello
from protocol.values import Array
from sensor_node.node import transmitter_for

ALPHA = 24.0


def plan(steps: int, alpha: float = ALPHA, seed: int = 0) -> Plan:
    return plan_simulation(Config.load(trigger={"alpha": alpha}, sensor={"seed": seed}), steps)


def hello(contract: Contract, name: str = "sensor") -> Hello:
    pace = contract.period
    return Hello(name=name, track=name, session=bytes(8), contract=contract, start=0.0, pace=pace)


def payloads(run: Plan) -> list[bytes]:
    """Everything that the sensor sends after its hello."""
    transmitter = transmitter_for(run.terms, run.settings)
    messages = [message for reading in run.readings for message in transmitter.push(reading)]
    return [encode(message) for message in messages + transmitter.finish()]


def receive(estimator: str, greeting: bytes, messages: list[bytes], every: bool) -> list[Block]:
    """Take messages one at a time, as they come in real life, and estimate after each.

    With `every`, as when someone subscribes to the confirmed estimates, each silent step's mean
    and covariance are computed too.
    """
    receiver, blocks = Receiver(estimator), []

    def wanted(track: str) -> bool:
        return every

    receiver.receive(b"peer", greeting, 0.0)
    for payload in messages:
        receiver.receive(b"peer", payload, 0.0)
        while receiver.busy:
            track, confirmed = receiver.advance(0.0, wanted)
            blocks += confirmed
    return blocks or [track.confirmed.latest()]


def means(blocks: list[Block]) -> Array:
    return np.concatenate([block.mean for block in blocks])
