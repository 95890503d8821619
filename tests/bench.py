"""A sensor and a center joined in one process, with no sockets and no clock."""

import math
from itertools import islice

import numpy as np

from fusion_center.links.receiver import Receiver
from hushlink.harness.history import History
from protocol.contract import Contract
from protocol.encoding.codec import encode
from protocol.encoding.messages import Hello
from protocol.model import constant_velocity
from protocol.trigger import Trigger
from sensor_node.simulation import generator, simulate
from sensor_node.transmitter import Transmitter

PAPER = constant_velocity()


def contract(alpha=20.0, beta=math.inf, predictor="sodp", max_silence=100, model=PAPER, period=1.0):
    trigger = Trigger(Z=alpha * np.eye(model.m), beta=beta)
    return Contract.drawn_up(model, trigger, predictor, max_silence, period)


def hello(terms=None, name="s", track=None, session=0, start=0.0, **fields):
    terms = terms or contract()
    return Hello(
        name=name,
        track=track or name,
        session=session.to_bytes(8),
        contract=terms,
        start=start,
        pace=terms.period,
        **fields,
    )


def target(steps, seed=0, model=PAPER, sensor=""):
    """The true states and the readings."""
    truth, readings = zip(*islice(simulate(model, seed, sensor=sensor), steps), strict=True)
    return np.array(truth), np.array(readings)


def transmit(terms, readings, seed=0, finish=True, sensor="", **options):
    transmitter = Transmitter(terms, generator(seed, "trigger", sensor), **options)
    messages = [message for reading in readings for message in transmitter.push(reading)]
    return messages + (transmitter.finish() if finish else [])


class Desk:
    """A receiver that keeps its confirmed blocks, and takes messages instead of bytes."""

    def __init__(self, estimator="auto", **options):
        self.receiver = Receiver(estimator, **options)
        self.blocks = {}

    def send(self, messages, now=0.0, peer=b"p", user=None):
        replies = []
        for message in messages:
            payload = message if isinstance(message, bytes) else encode(message)
            replies += self.receiver.receive(peer, payload, now, user)
        self.work(now)
        return replies

    def tick(self, now):
        replies = self.receiver.tick(now)
        self.work(now)
        return replies

    def work(self, now):
        while self.receiver.busy:
            track, blocks = self.receiver.advance(now)
            self.blocks.setdefault(track.name, []).extend(blocks)

    def history(self, track="s"):
        estimator = self.receiver.roster.tracks[track].confirmed.estimator
        return History.of(self.blocks[track], estimator.name, estimator.fallbacks)

    def live(self, now, track="s"):
        (estimate,) = self.receiver.roster.tracks[track].live(now).estimates()
        return estimate


def run(terms, readings, estimator="auto", seed=0):
    desk = Desk(estimator, seed=seed)
    desk.send([hello(terms), *transmit(terms, readings, seed)])
    return desk.history()
