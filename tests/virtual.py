"""Live sensors and a recording center in one process, in virtual time."""

import itertools
from functools import partial

import numpy as np

from fusion_center.links.journal import Journal
from fusion_center.storage.rebuild import rebuild
from hushlink.config import Config
from hushlink.sending.plan import terms_for
from protocol.encoding.messages import Hello, session_after
from sensor_node.live import LiveSensor
from sensor_node.node import transmitter_for
from sensor_node.sources.steps.clock import HostTime
from tests.bench import Desk
from tests.faults import unsynced_recording

NOW = 1_700_000_000.0
TOLERANCE = 1.0


class DeskNode:
    """Stands in for `Node`, with a desk in place of the network."""

    def __init__(self, site, terms, settings):
        self._site, self._settings = site, settings
        self._begin(terms, next(site.peers).to_bytes(8))

    def _begin(self, terms, session):
        settings, self._peer = self._settings, session
        self._transmitter = transmitter_for(terms, settings)
        names = {"name": settings.name, "track": settings.track or settings.name}
        times = {"start": terms.start, "pace": terms.contract.period, "frame": terms.frame}
        self._send([Hello(session=self._peer, contract=terms.contract, **names, **times)])

    def _send(self, messages):
        for _, reply in self._site.desk.send(messages, self._site.now, self._peer):
            assert reply.type != "refusal", reply.reason

    @property
    def step(self):
        return self._transmitter.step

    def check(self):
        pass

    def push(self, step, reading):
        self._send(self._transmitter.skip(step - self.step - 1) + self._transmitter.push(reading))

    def restart(self, terms):
        self.end()
        self._begin(terms, session_after(self._peer, corrects=terms.corrects))

    def end(self):
        self._send(self._transmitter.finish())


class Site:
    def __init__(self):
        self.desk, self.now, self.peers = Desk(journal=Journal()), 0.0, itertools.count()

    def sensor(self, name, period, track=None):
        config = Config.load(
            trigger={"tolerance": TOLERANCE}, sensor={"name": name, "track": track}
        )
        terms = partial(terms_for, config, ("level",))
        return LiveSensor(
            config.sensor, terms, period, glimpse=True, make_node=partial(DeskNode, self)
        )

    def give(self, sensor, now, stamp, value):
        self.now = now
        sensor.tick(now)
        sensor.take(stamp, np.array([value]), HostTime(now, NOW + now, 1.0))

    def export(self, path):
        recording = unsynced_recording(path)
        try:
            recording.save(self.desk.receiver.journal)
            (sessions,) = recording.tracks().values()
            return [e for block in rebuild(recording, sessions) for e in block.estimates()]
        finally:
            recording.close()
