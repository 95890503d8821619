"""Seeded faults on a one-way link, in virtual time, and what the center makes of them."""

import heapq
from collections import Counter
from functools import cache

import numpy as np

from fusion_center.links.journal import Journal
from fusion_center.links.receiver import Receiver
from fusion_center.storage.rebuild import rebuild
from hushlink.config import Config
from hushlink.sending.stated import stated_contract
from protocol.encoding.one_way_packets import read_packet
from protocol.geo.frame import Frame
from protocol.model import Model
from sensor_node.transmitter import OneWayTransmitter
from tests.one_way import START, Center

STEPS = 400
LONGEST_DELAY = 30
HOLDINGS = [{}, {}, {"live_tolerance": 3.0}, {"max_delay": 20}, {"min_interval": 8}]
POLYLINES = [
    {"max_delay": 40},
    {"max_delay": 15},
    {"live_tolerance": 6.0},
    {"min_interval": 8},
    {"max_delay": 30, "min_interval": 25},
]
MODELS = {
    "level": Model(A=[[1]], Q=[[0.04]], H=[[1]], R=[[0.002]], P0=[[1e6]]),
    "pair": Model(A=np.eye(2), Q=0.04 * np.eye(2), H=np.eye(2), R=0.002 * np.eye(2)),
    "position": Model(
        A=np.kron(np.eye(2), [[1, 1], [0, 0.9]]),
        Q=np.kron(np.eye(2), [[0.01, 0], [0, 0.002]]),
        H=np.kron(np.eye(2), [[1, 0]]),
        R=0.002 * np.eye(2),
        readings=("east", "north"),
    ),
}


@cache
def contract_of(kind, period, holding, repeat, max_payload, polyline=False):
    """Each has a tolerance of 1."""
    steps = (POLYLINES if polyline else HOLDINGS)[holding]
    rule = {k: v if k == "live_tolerance" else v * period for k, v in steps.items()}
    config = Config.load(
        trigger={"tolerance": 1.0, "max_silence": 40, "polyline": polyline, **rule},
        source={"period": period},
        sensor={"repeat": repeat, "max_payload": max_payload},
    )
    return stated_contract(config.replace(model=MODELS[kind]))


class Schedule:
    """`errors` holds, for each step called silent, its distance from the reading."""

    def __init__(self, seed, recording, polyline=False):
        rng = self.rng = np.random.default_rng(seed)
        self.seed, self.recording, self.exact = seed, recording, seed % 2 == 0
        kind = str(rng.choice(list(MODELS), p=[0.8, 0.1, 0.1]))
        sizes = [16, 51] if kind == "position" else [8, 11, 51]
        choices = ([1.0, 60.0], range(len(HOLDINGS)), [0, 0, 1, 2], sizes)
        self.contract = contract_of(kind, *(rng.choice(list(c)).item() for c in choices), polyline)
        self.frame = Frame(latitude=60, longitude=179.9999) if kind == "position" else None
        self.readings = self._readings(whole=kind == "position")
        self.loss, self.burst = rng.choice([0.05, 0.1, 0.3]), rng.choice([1, 1, 4])
        self.disorder = rng.choice([0.0, 0.05, 0.3])
        self.center = Center(self.contract, exact=self.exact, journal=Journal())
        self.errors, self.shifts, self.seen = [], [], Counter()
        self._offsets = {}  # from the steps of each session on its track to the true ones
        self._in_flight, self._losing, self._true_steps = [], False, {}

    def _readings(self, whole):
        rng, m = self.rng, self.contract.model.m
        readings = rng.normal(0, 0.2, (STEPS, m))
        readings[rng.random(STEPS) < 0.02] += 4  # what a lost event would hide
        readings = readings.cumsum(axis=0)
        for first in rng.integers(1, STEPS, 4):
            lacking = slice(None) if whole or rng.random() < 0.5 else 0
            readings[first : first + rng.choice([1, 3, 15]), lacking] = np.nan
        return readings

    def run(self):
        rng, sensor, born, down_until = self.rng, None, 0, 0
        for step, reading in enumerate(self.readings):
            if sensor is None and step >= down_until:
                boot = 0 if self.exact else int(rng.integers(32))
                sensor, born = OneWayTransmitter(self.contract, frame=self.frame, boot=boot), step
            if sensor is not None:
                packets = sensor.push(reading)
                if packets and rng.random() < 0.03:
                    sensor.refused()
                    packets.pop()
                if rng.random() < (0.05 if step < born + 5 else 0.004):  # it may crash in a loop
                    packets += sensor.finish() if rng.random() < 0.3 else []
                    sensor, down_until = None, step + rng.choice([1, 1, 5, 40])
                    self.seen["sensor restart"] += 1
                for packet in packets:
                    self._send(packet.bits, born + packet.step, step)
            if rng.random() < 0.003:
                self._restart_center(step)
            while self._in_flight and self._in_flight[0][0] <= step:
                self._deliver(*heapq.heappop(self._in_flight))
        self.seen.update(self.center.dropped)
        return self

    def _send(self, payload, of_step, step):
        rng, recovery = self.rng, (1 - self.loss) / self.burst
        chance = 1 - recovery if self._losing else recovery * self.loss / (1 - self.loss)
        self._losing = rng.random() < chance
        for _ in range(0 if self._losing else 1 + (rng.random() < self.disorder)):
            delay = rng.integers(1, LONGEST_DELAY) if rng.random() < self.disorder else 0
            self.seen["sent"] += 1
            heapq.heappush(self._in_flight, (step + delay, self.seen["sent"], of_step, payload))

    def _restart_center(self, step):
        old = self.center.receiver
        self.seen.update(self.center.dropped)
        self.recording.save(old.journal)
        self.center.receiver = new = Receiver(journal=Journal())
        if self.rng.random() < 0.7:
            self.recording.restore(new, step * self.contract.period)
            while new.busy:
                new.advance(step * self.contract.period)
        else:
            clear(self.recording)
        self.seen["center restart"] += 1

    def _deliver(self, step, _, of_step, payload):
        if self.exact:
            self.judge(self.center.take(payload, of_step))
            return
        # The time of arrival dates steps only to within the delay. So a session's steps are taken
        # for those that its last packet was really about.
        roster, period = self.center.receiver.roster, self.contract.period
        before = {session: session.confirmed for session in roster.sensors.get("s", ())}
        key = START + step * period, read_packet(self.contract, payload).counter
        self._true_steps[key] = of_step
        blocks = self.center.take(payload, step)
        sessions = roster.sensors.get("s", ())
        for session in sessions:
            if session.confirmed != before.get(session):
                last = self._true_steps[session.reception.time, session.reception.counter]
                self._offsets[session] = last - session.confirmed
        for block in blocks:
            if block.status == "silent":
                session = [s for s in sessions if s.feed.witness.offset <= block.first][-1]
                self.shifts.append((block.epoch - START) / period - self._offsets[session])
                self._judge(block, block.first + self._offsets[session])

    def judge(self, blocks):
        """By their times."""
        for block in blocks:
            if block.status == "silent":
                self._judge(
                    block, round((block.epoch - START) / self.contract.period) + block.first
                )

    def _judge(self, block, first):
        estimates = block.mean @ self.contract.model.H.T
        if self.frame is not None:
            estimates = np.column_stack(self.frame.to_metres(*block.degrees()))
        differences = self.readings[first : first + len(estimates)] - estimates
        distances = np.sqrt(np.nansum(differences**2, axis=1))
        self.errors += np.where(np.isnan(differences).all(axis=1), np.inf, distances).tolist()

    def exported(self):
        self.recording.save(self.center.receiver.journal)
        sessions = self.recording.tracks().get("s")
        return list(rebuild(self.recording, sessions)) if sessions else []


def clear(recording):
    recording._db.executescript("DELETE FROM sessions; DELETE FROM messages; DELETE FROM clocks")
    if recording._one("PRAGMA user_version") >= 3:
        recording._db.executescript("DELETE FROM arrivals; DELETE FROM pending")
    recording._saver.known.clear()
