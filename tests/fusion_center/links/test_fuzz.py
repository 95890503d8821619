"""Mutated messages neither crash the center, nor hang it, nor make it grow."""

import os
import random
import resource
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fusion_center.links.journal import Journal
from fusion_center.links.receiver import Receiver
from fusion_center.network.topics import pack_block, sensor_row
from protocol.encoding.codec import encode
from protocol.encoding.messages import Gone
from protocol.geo.frame import Frame
from protocol.holding import Holding
from tests import bench

ODD = [0, 1, -1, 2, 255, 10**6, 2**48, 2**63, 1e-300, 1e39, -0.5, float("nan"), float("inf")]
ODD += [None, True, "", "\x1b[2J", b"", b"\xff" * 144, [], [[]], {}, [[1, 1, 0]]]


def conversations():
    readings = bench.target(200)[1]
    readings[20:23], readings[60:90], readings[120:140, 0] = np.nan, np.nan, np.nan
    frames = [None, None, Frame(latitude=1, longitude=2), Frame(latitude=2, longitude=1)]
    for i, predictor in enumerate(["sodp", "sod", "sodp", "sodp"]):
        terms = bench.contract(beta=2.0, predictor=predictor)
        greeting = bench.hello(terms, "abcd"[i], "xyzz"[i], frame=frames[i])
        yield [encode(m) for m in (greeting, Gone(before=0), *bench.transmit(terms, readings))]
    terms = bench.contract().held(Holding(live_Z=50.0 * np.eye(2), max_delay=9, min_interval=2))
    yield [encode(m) for m in (bench.hello(terms, "e", "w"), *bench.transmit(terms, readings))]


def swap_a_value(value, rng):
    if not value or not isinstance(value, list | dict) or rng.random() < 0.1:
        return rng.choice(ODD)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if isinstance(value, dict) and "contract" in value and rng.random() < 0.6:
        key = "contract"
    value[key] = swap_a_value(value[key], rng)
    return value


def mutate(payload, rng):
    if rng.random() < 0.5:
        return msgpack.packb(swap_a_value(msgpack.unpackb(payload), rng))
    at, cut = rng.randrange(len(payload)), rng.choice([1, 1, 1, 0, 3, 1000])
    return payload[:at] + rng.randbytes(rng.choice([1, 1, 1, 0, 4])) + payload[at + cut :]


def fuzz(seed, count, watch=lambda done: None):
    """Feed one center `count` mutated messages, among sound ones that get them past the hello."""
    rng, scripts = random.Random(seed), list(conversations())
    receiver = Receiver(max_sensors=40, journal=Journal())
    done = now = peers = 0
    while done < count:
        peers += 1
        peer, (greeting, *rest) = b"%d" % peers, rng.choice(scripts)
        greeting = greeting.replace(b"\xc4\x08" + bytes(8), b"\xc4\x08" + peers.to_bytes(8))
        first = [mutate(greeting, rng) for _ in range(rng.choice([0, 3]))]
        done += len(first)
        for payload in [*first, greeting]:
            receiver.receive(peer, payload, now)
        for payload in rest:
            for _ in range(8):
                receiver.receive(peer, mutate(payload, rng), now)
            receiver.receive(peer, payload, now)
            done += 8
        now += 1
        receiver.tick(now)
        for _ in range(3):
            if receiver.busy:
                track, blocks = receiver.advance(now, lambda track: rng.random() < 0.5)
                assert all(np.isfinite(block.mean).all() for block in blocks)
        if track.sessions and peers % 8 == 0 and (block := track.live(now)):
            assert np.isfinite(block.mean).all() and list(pack_block(block))
            assert sensor_row(track.sessions[0], now, curve=False).readings >= 0
        receiver.closed(peer, now)
        receiver.journal.clear()
        watch(done)
    return receiver


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_after_mutated_messages_a_sound_sensor_is_served_as_ever(seed):
    desk = bench.Desk()
    desk.receiver = fuzz(seed, 1500)
    assert desk.receiver.news.dropped["malformed"] and desk.receiver.roster.tracks
    desk.receiver.busy.clear()
    terms, readings = bench.contract(), bench.target(30)[1]
    desk.send([bench.hello(name="sound"), *bench.transmit(terms, readings)], now=99)
    np.testing.assert_array_equal(desk.history("sound").mean, bench.run(terms, readings).mean)


@pytest.mark.parametrize("estimator", ["sebkf", "sampling", "keyframe"])
def test_a_model_that_overflows_in_a_gap_leaves_no_nan_in_the_history(estimator):
    terms, readings = bench.contract(beta=2.0), bench.target(60)[1].copy()
    readings[3:] = np.nan
    wild = terms.replace(model=terms.model.replace(A=terms.model.A * 2.0**48))
    desk = bench.Desk(estimator)
    desk.send([bench.hello(wild), *bench.transmit(terms, readings, max_dropout=100)])
    history = desk.history()
    assert len(history.mean) == 60 and np.isfinite(history.mean.sum() + history.cov.sum())


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_million_mutated_messages_under_a_memory_cap_leave_memory_flat():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-W", "error", "-m", "tests.fusion_center.links.test_fuzz"]
    root = Path(__file__).parents[3]
    output = subprocess.run(command, cwd=root, env=environment, check=True, stdout=subprocess.PIPE)
    halfway, end = map(int, output.stdout.split())
    assert end < 1.15 * halfway


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
    sizes = {}
    fuzz(
        0, 10**6, lambda done: sizes.setdefault(done // 500_000, psutil.Process().memory_info().rss)
    )
    print(sizes[1], sizes[2])
