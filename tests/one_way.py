"""Both ends of a one-way link in one process, with a channel that the test controls."""

import numpy as np

from fusion_center.links.one_way import Arrival
from fusion_center.links.receiver import Receiver
from hushlink.config import Config
from hushlink.sending.stated import stated_contract
from protocol.transport.costs import Bare
from sensor_node.transmitter import OneWayTransmitter

START = 1_700_000_000.0


def scalar(tolerance=0.5, period=60.0, trigger=None, **sensor):
    source = {"columns": ["level"], "period": period}
    trigger = {"tolerance": tolerance, **(trigger or {})}
    return stated_contract(Config.load(source=source, trigger=trigger, sensor=sensor))


def position(tolerance=10.0, period=1.0, trigger=None, **sensor):
    trigger, sensor = {"tolerance": tolerance, **(trigger or {})}, {"geographic": True, **sensor}
    return stated_contract(Config.load(source={"period": period}, trigger=trigger, sensor=sensor))


def walk(steps, seed=0, size=0.15):
    return 20 + np.random.default_rng(seed).normal(0, size, (steps, 1)).cumsum(axis=0)


def packets_of(contract, readings, *, finish=True, **options):
    sensor = OneWayTransmitter(contract, **options)
    packets = [packet for reading in readings for packet in sensor.push(reading)]
    return packets + (sensor.finish() if finish else [])


class Center:
    """`rows` holds each confirmed step, by its number since `START`."""

    def __init__(self, contract, *, exact=True, **options):
        self.contract, self.exact = contract, exact
        self.receiver = Receiver(**options)
        self.rows, self.blocks = {}, []

    def take(self, payload, step, name="s"):
        """A packet whose time is that of `step`. Returns the steps that it confirms."""
        now = step * self.contract.period
        arrival = Arrival(name, name, self.contract, payload, START + now, self.exact, Bare())
        self.receiver.receive_packet(arrival, now)
        blocks = []
        while self.receiver.busy:
            blocks += self.receiver.advance(now)[1]
        for block in blocks:
            first = round((block.epoch - START) / self.contract.period) + block.first
            for i, mean in enumerate(block.mean):
                self.rows[first + i] = (str(block.status), mean)
        self.blocks += blocks
        return blocks

    def take_all(self, packets, first=0):
        for packet in packets:
            self.take(packet.bits, first + packet.step)
        return self

    def statuses(self, steps):
        return [self.rows.get(step, ("unknown",))[0] for step in steps]

    @property
    def session(self):
        return self.receiver.roster.current("s")

    @property
    def dropped(self):
        return dict(self.receiver.news.dropped)
