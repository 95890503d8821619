"""A device with a cheap clock behind an unreliable gateway, in virtual time."""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from fusion_center.links.journal import Journal
from fusion_center.links.one_way import Arrival
from fusion_center.links.receiver import Receiver
from fusion_center.storage.rebuild import rebuild
from protocol.transport.costs import Bare
from tests.one_way import START, packets_of, scalar

PERIOD, TOLERANCE, HOUR, DAY = 60.0, 0.5, 3600.0, 86_400.0
STEPS = 2600
FAULTS = ("drift", "wander", "loss", "duplicates", "restarts", "buffering", "wrong times")
# Each has at least one packet an hour.
CONTRACTS = [
    scalar(trigger={"max_silence": 55}),
    scalar(trigger={"max_silence": 39}, repeat=1),
    scalar(trigger={"max_silence": 55, "live_tolerance": 6.0}),
]


class Uplink(NamedTuple):
    sent: float
    arrives: float
    stated: float  # the time that the server's message gives
    frame: int
    payload: bytes


@cache
def run_of(contract, number):
    """Readings and packets. Its jumps of 4 tolerances show any step that is dated wrongly."""
    rng = np.random.default_rng(number)
    jumps = rng.choice([-2.0, 2.0], STEPS) * (rng.random(STEPS) < 0.012)
    readings = 20 + (jumps + rng.normal(0, 0.02, STEPS)).cumsum()
    packets = packets_of(contract, readings[:, None], finish=False, boot=number % 3 * 7)
    return readings, [(packet.step, packet.bits) for packet in packets]


def true_times(steps, drift=0.0, wander=0.0, phase=0.0):
    """`drift` is the share by which the clock is fast, and `wander` that of its daily swing."""
    elapsed = PERIOD * np.arange(steps) / (1 + drift)
    turn = 2 * np.pi / DAY
    return START + elapsed + wander / turn * np.sin(turn * elapsed + phase)


class Rows(NamedTuple):
    times: np.ndarray
    values: np.ndarray
    vouched: np.ndarray

    @classmethod
    def of(cls, blocks):
        blocks = list(blocks)
        counts = [len(block.mean) for block in blocks]
        steps = np.concatenate([np.arange(b.first, b.last + 1) for b in blocks])
        times = np.repeat([block.epoch for block in blocks], counts) + PERIOD * steps
        vouched = np.repeat([block.status != "unknown" for block in blocks], counts)
        return cls(times, np.concatenate([block.mean[:, 0] for block in blocks]), vouched)

    @property
    def increasing(self):
        return bool((np.diff(self.times) > 0).all())

    def wrong(self, times, readings, tolerance=TOLERANCE):
        """How many vouched rows are beyond the tolerance of every reading within one step."""
        at, values = self.times[self.vouched], self.values[self.vouched]
        near = np.clip(np.searchsorted(times, at)[:, None] + np.arange(-2, 2), 0, len(times) - 1)
        in_time = np.abs(times[near] - at[:, None]) <= PERIOD
        in_value = np.abs(readings[near] - values[:, None]) <= tolerance + 1e-6
        return int((~(in_time & in_value).any(axis=1)).sum())


class Schedule:
    """Each of `faults` is present. The seed also picks what the server tells of each uplink."""

    def __init__(self, seed, faults, contracts=CONTRACTS):
        rng = self.rng = np.random.default_rng(seed)
        self.contract = contracts[rng.integers(len(contracts))]
        self.faults, self.counts_frames = faults, rng.random() < 0.6
        self.by_gateway = "wrong times" in faults or rng.random() < 0.2
        self.on_lines = not self.by_gateway and not self.counts_frames and rng.random() < 0.5
        drift = rng.uniform(-0.05, 0.05) * ("drift" in faults)
        self.times = true_times(STEPS, drift, 0.003 * ("wander" in faults), rng.uniform(0, 7))
        self.readings = np.full(STEPS, np.nan)
        self.uplinks = sorted(self._carried(self._sent()), key=lambda uplink: uplink.arrives)
        self.seen = Counter()

    def _sent(self):
        rng, born, frame = self.rng, 0, 0
        restarts = rng.integers(1, STEPS, rng.integers(1, 4)) if "restarts" in self.faults else []
        runs = rng.permutation(8)
        for end, number in zip([*sorted(restarts), STEPS], runs, strict=False):
            if end <= born:
                continue
            readings, packets = run_of(self.contract, int(number))
            self.readings[born:end] = readings[: end - born]
            for step, payload in packets:
                if born + step < end:
                    time = self.times[born + step]
                    arrives = time + 0.05 + 0.3 * rng.random()
                    yield Uplink(time, arrives, arrives, frame, payload)
                    self.last_step, frame = born + step, frame + 1
            born = end + rng.choice([0, 0, 3, 200])
            frame *= rng.random() < 0.3  # most devices join the network again

    def _carried(self, uplinks):
        rng, faults, uplinks = self.rng, self.faults, list(uplinks)
        if "buffering" in faults:
            length = rng.choice([HOUR, 6 * HOUR, DAY]) * rng.uniform(0.5, 1)
            begins = START + rng.uniform(-HOUR, 0.94 * PERIOD * STEPS - length - 4 * HOUR)
            flushed, pause = begins + length, rng.choice([0.01, 1.0])
            for i, uplink in enumerate(uplinks):
                if begins <= uplink.sent and uplink.arrives <= flushed:
                    flushed += pause
                    uplinks[i] = uplink._replace(arrives=flushed, stated=flushed)
        for _ in range(rng.integers(1, 4) if "wrong times" in faults else 0):
            error = rng.choice([-1, 1]) * rng.choice([600, HOUR, DAY, 400 * DAY])
            first = rng.integers(len(uplinks))
            # A long spell could cover all of a short run, which nothing would then contradict.
            spell = rng.choice([1, 1, 2, 6]) if "restarts" not in faults else 1
            for i in range(first, min(first + spell, len(uplinks))):
                uplinks[i] = uplinks[i]._replace(stated=uplinks[i].arrives + error)
        loss = rng.choice([0.03, 0.1]) * ("loss" in faults)
        for uplink in uplinks:
            if rng.random() >= loss:
                yield uplink
                if "duplicates" in faults and rng.random() < 0.1:
                    delay = rng.choice([0.2, 90, 2 * HOUR, DAY])
                    yield uplink._replace(
                        arrives=uplink.arrives + delay, stated=uplink.stated + delay
                    )

    def run(self, recording, *, stream=False):
        """Sets `exported`, and with `stream` also `published`: the steps as they were confirmed."""
        receiver, blocks = Receiver(journal=Journal()), []
        restart_at = self.rng.integers(3 * len(self.uplinks))
        for i, uplink in enumerate(self.uplinks):
            now = uplink.arrives - START
            if i == restart_at and not stream:
                receiver.one_way.finish(now)
                recording.save(receiver.journal)
                receiver = Receiver(journal=Journal())
                recording.restore(receiver, now)
                self.seen["center restart"] += 1
            frame = uplink.frame if self.counts_frames else None
            facts = uplink.payload, uplink.stated, self.on_lines, Bare(), frame, self.by_gateway
            receiver.receive_packet(Arrival("s", "s", self.contract, *facts), now)
            while stream and receiver.busy:
                blocks += receiver.advance(now)[1]
        receiver.one_way.finish(now)
        recording.save(receiver.journal)
        self.seen.update(receiver.news.dropped)
        self.exported = Rows.of(rebuild(recording, recording.tracks()["s"]))
        self.published = Rows.of(blocks) if stream else None
        return self

    @property
    def wrong(self):
        return self.exported.wrong(self.times, self.readings)
