"""What subscribers get, through a real XPUB socket within one process."""

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from fusion_center.links.receiver import Receiver
from fusion_center.network import topics
from fusion_center.network.arrays import pack_map
from fusion_center.network.publisher import Publisher
from protocol.encoding.codec import encode
from protocol.encoding.messages import Event, Hello
from tests import bench


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=20), elements=st.floats()))
def test_a_mean_and_a_cov_are_packed_as_msgpack_packs_their_lists(mean):
    steps, n = mean.shape
    cov = np.arange(n * n * steps, dtype=float).reshape(n, n, steps).T
    packed = pack_map({"name": "é"}, mean, cov)
    wanted = {"name": "é", "mean": mean.tolist(), "cov": cov.tolist()}
    assert packed == msgpack.packb(wanted)


class Station:
    """A publisher, and the one sensor `car`. The time stands still."""

    def __init__(self, context):
        self.context, self.receiver, self.seq = context, Receiver(), 0
        self.socket = context.socket(zmq.XPUB)
        self.publisher = Publisher(self.socket, self.receiver, curve=False)
        self.socket.bind("inproc://published")
        self.contract, self.readers = bench.contract(), []
        names = {"name": "car", "track": "car", "session": bytes(8)}
        hello = Hello(**names, contract=self.contract, start=0.0, pace=1.0)
        self.receiver.receive(b"peer", encode(hello), 0.0)

    def reader(self, kind, track=None):
        self.readers.append(socket := self.context.socket(zmq.SUB))
        socket.subscribe(topics.topic(kind, track))
        socket.connect("inproc://published")
        assert self.socket.poll(5000)
        self.publisher.read_subscriptions(0.0)
        self.turn()
        return socket

    def event(self, step):
        numbers = self.contract.rounding.pack([0.5, 0.5, 0, 0, 0, 0])[0]
        self.receiver.receive(b"peer", encode(Event(self.seq, step, numbers)), 0.0)
        self.seq += 1
        self.turn()

    def turn(self):
        while self.receiver.busy:
            self.publisher.changed(*self.receiver.advance(0.0), 0.0)
        self.publisher.work(0.0)
        self.publisher.flush()


@pytest.fixture
def station():
    context = zmq.Context()
    yield Station(context)
    context.destroy(linger=0)


def bodies(reader):
    received = []
    while reader.poll(0):
        received.append(topics.unpack(reader.recv_multipart()[1]))
    return received


def test_each_topic_numbers_its_messages_without_a_gap(station):
    confirmed, live = station.reader(topics.CONFIRMED), station.reader(topics.LIVE)
    for step in (0, 35, 36):
        station.event(step)
    pieces = bodies(confirmed)
    assert [body["serial"] for body in pieces] == list(range(len(pieces)))
    steps = [body["first"] + np.arange(len(body["mean"])) for body in pieces]
    assert np.concatenate(steps).tolist() == list(range(37))
    assert [(body["serial"], body["first"]) for body in bodies(live)] == [(0, 0), (1, 35), (2, 36)]


@pytest.mark.parametrize("track", [None, "car"])
def test_a_second_reader_gets_the_live_estimate_at_once(station, track):
    station.reader(topics.LIVE, track)
    station.event(0)
    assert [body["first"] for body in bodies(station.reader(topics.LIVE, track))] == [0]


def test_a_second_reader_gets_the_report_at_once(station):
    station.reader(topics.CENTER)
    assert [body["sensors"] for body in bodies(station.reader(topics.CENTER))] == [1]


def test_a_reader_of_another_track_brings_no_live_estimate_forward(station):
    station.event(0)
    first = station.reader(topics.LIVE, "car")
    station.reader(topics.LIVE, "bus")
    assert len(bodies(first)) == 1
