"""Runs a sensor and a recording center through a seeded schedule of faults, in virtual time."""

import heapq
import itertools
import random

import numpy as np

from fusion_center.links.journal import Journal
from fusion_center.links.receiver import Receiver
from fusion_center.storage.rebuild import rebuild
from fusion_center.storage.recording import Recording
from protocol.encoding.codec import encode
from protocol.holding import Holding
from sensor_node.delivery.outbox import Outbox
from sensor_node.transmitter import Transmitter
from tests import bench
from tests.polylines import with_polyline

STEPS = 50
LONGEST_DELAY = 3.0
HOLDINGS = [
    Holding(live_Z=50.0 * np.eye(2)),
    Holding(max_delay=4),
    Holding(max_delay=0, min_interval=5),
    Holding(live_Z=20.0 * np.eye(2), max_delay=9, min_interval=3),
]


def unsynced_recording(path):
    recording = Recording(path, write=True)
    recording._db.execute("PRAGMA synchronous = OFF")  # no power fails here
    return recording


class Schedule:
    """One step a second. The faults stop some seconds after the source ends."""

    def __init__(self, seed, recording, faulty=True, holds=False, polyline=False):
        self.rng = rng = random.Random(seed)
        predictor = rng.choice(["sodp", "sodp", "sod"])
        self.contract = bench.contract(8.0, 2.0, predictor, max_silence=rng.choice([0, 6]))
        if holds:
            hard = bench.contract(8.0, max_silence=self.contract.max_silence)
            self.contract = hard.held(rng.choice(HOLDINGS))
            self.contract = with_polyline(self.contract) if polyline else self.contract
        self.readings = bench.target(STEPS, seed % 50)[1].copy()
        for _ in range(rng.randrange(3)):
            first = rng.randrange(STEPS)
            self.readings[first : first + rng.choice([1, 2, 7]), rng.randrange(2) :] = np.nan

        def sometimes(*rates):
            return rng.choice([0, *rates]) if faulty else 0

        self.loss, self.copies, self.delays = (sometimes(0.05, 0.3) for _ in range(3))
        self.cuts, self.crashes = sometimes(0.03, 0.1), sometimes(0.02, 0.06)
        self.deaths = sometimes(0, 0.03)
        self.capacity = rng.choice([1000, 1000, 1 if holds else 3]) if faulty else 1000

        self.seed, self.recording = seed, recording
        self.did = {}  # by step: sent, withheld or nothing
        self.confirmed = []  # from every life of the center
        self.live = []  # (now, estimate, when a message last came)
        self.sessions = self.centers = self.connection = 0
        self.flying, self.order = [], itertools.count()
        self.now = self.cut_until = self.heard = 0.0
        self.up = False
        self.start_center()
        self.start_sensor(0)

    def start_center(self):
        self.centers += 1
        self.receiver = Receiver(journal=Journal())
        self.recording.restore(self.receiver, self.now)

    def start_sensor(self, step):
        self.sessions += 1
        self.transmitter = Transmitter(self.contract, np.random.default_rng(self.seed), 4)
        greeting = bench.hello(self.contract, session=self.sessions, start=float(step))
        self.outbox = Outbox(greeting, self.capacity)

    def run(self):
        for tick in range(2000):
            self.now = tick / 2
            self.faulty = self.now < STEPS + 10
            if self.faulty:
                self.strike(tick)
            if not self.up and self.now >= self.cut_until:
                self.up, self.connection = True, self.connection + 1
                self.outbox.connected()
            if tick % 2 == 0 and tick // 2 < STEPS:
                self.sense(tick // 2)
            while (payload := self.outbox.take(self.now)) is not None:
                self.post("center", self.connection, payload)
            self.deliver()
            if self.outbox.delivered and not self.flying:
                return self
        raise AssertionError(f"schedule {self.seed} never delivered: {self.outbox.refusal}")

    def strike(self, tick):
        rng = self.rng
        if rng.random() < self.cuts:
            self.cut(rng.choice([0, 2, 15]), center_notices=rng.random() < 0.5)
        if rng.random() < self.crashes:
            self.cut(rng.choice([0, 4]), center_notices=False)
            self.flying.clear()
            self.start_center()
        if rng.random() < self.deaths and tick % 2 == 0 and 0 < tick // 2 < STEPS:
            self.cut(rng.choice([0, 3]), center_notices=rng.random() < 0.5)
            self.start_sensor(tick // 2)

    def cut(self, seconds, center_notices):
        self.up, self.cut_until = False, self.now + seconds
        self.outbox.disconnected()
        if center_notices:
            self.answer(self.receiver.closed(b"%d" % self.connection, self.now))

    def sense(self, step):
        events = self.transmitter.events
        messages = self.transmitter.push(self.readings[step])
        sent = self.transmitter.events > events
        empty = np.isnan(self.readings[step]).all()
        self.did[step] = "sent" if sent else "nothing" if empty else "withheld"
        for message in messages + (self.transmitter.finish() if step == STEPS - 1 else []):
            self.outbox.add(message)
        self.outbox.step = self.transmitter.step

    def post(self, to, connection, payload):
        rng, faulty = self.rng, self.faulty
        if faulty and rng.random() < self.loss:
            return
        for _ in range(2 if faulty and rng.random() < self.copies else 1):
            late = rng.uniform(0, LONGEST_DELAY) if faulty and rng.random() < self.delays else 0
            heapq.heappush(
                self.flying, (self.now + late, next(self.order), to, connection, payload)
            )

    def deliver(self):
        while self.flying and self.flying[0][0] <= self.now:
            _, _, to, connection, payload = heapq.heappop(self.flying)
            if to == "center":
                self.heard = self.now
                self.answer(self.receiver.receive(b"%d" % connection, payload, self.now))
            elif self.up and connection == self.connection:
                self.outbox.receive(payload, self.now)
        self.answer(self.receiver.tick(self.now))
        while self.receiver.busy:
            self.confirmed += self.receiver.advance(self.now)[1]
        if self.now % 8 == 0 and (track := self.receiver.roster.tracks.get("s")):
            block = track.live(self.now)
            self.live += [(self.now, e, self.heard) for e in (block.estimates() if block else ())]

    def answer(self, replies):
        if replies:
            self.recording.save(self.receiver.journal)
        for peer, reply in replies:
            self.post("sensor", int(peer), encode(reply))

    def exported(self):
        self.recording.save(self.receiver.journal)
        return list(rebuild(self.recording, self.recording.tracks()["s"]))
