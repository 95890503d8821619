"""The published stream of a running center, whose turns gather what comes."""

import re
import threading
from collections import defaultdict
from pathlib import Path

import pytest
import zmq

from fusion_center.center import FusionCenter
from fusion_center.network import publisher, topics
from fusion_center.settings import CenterSettings
from protocol.encoding.codec import encode
from protocol.model import Model
from tests import bench

HOUR = 3600.0
HEADING = Model.of(A=[[1]], Q=[[1]], H=[[1]], R=[[1]], readings=["heading"], angles=["heading"])
MODELS = {"car": bench.PAPER, "bus": bench.PAPER, "vane": HEADING}


class Site:
    def __init__(self, context, center):
        self._context, self._center, self._sockets = context, center, []

    def _socket(self, kind):
        self._sockets.append(socket := self._context.socket(kind))
        socket.rcvtimeo = 30_000
        return socket

    def reader(self, topic):
        socket = self._socket(zmq.SUB)
        socket.subscribe(topic)
        socket.connect(self._center.publishes_on)
        return socket

    def send(self):
        """All sensors' messages, at once. Returns each track's last step."""
        last = {}
        for seed, (name, model) in enumerate(MODELS.items()):
            contract = bench.contract(model=model, period=HOUR)
            messages = bench.transmit(contract, bench.target(150, seed, model)[1], finish=False)
            sensor = self._socket(zmq.DEALER)
            sensor.connect(self._center.address)
            for message in (bench.hello(contract, name), *messages):
                sensor.send(encode(message))
            last[name] = messages[-1].step
        return last


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setattr(publisher, "SLOWEST", HOUR)  # so no live estimate comes by the clock
    context = zmq.Context()
    with FusionCenter(CenterSettings(bind="127.0.0.1:0")) as center:
        thread = threading.Thread(target=center.run)
        thread.start()
        yield Site(context, center)
        center.stop()
        thread.join()
    context.destroy(linger=0)


def read(reader):
    topic, payload = reader.recv_multipart()
    return topic, topics.unpack(payload)


def whole_stream(site):
    """Each topic's bodies, until every step is confirmed and live; and each track's last step."""
    reader, bodies = site.reader(b""), defaultdict(list)
    read(reader)  # the report, which shows that the subscription has arrived
    last = site.send()
    awaited = {
        (topics.topic(kind, track), step)
        for kind in (topics.CONFIRMED, topics.LIVE)
        for track, step in last.items()
    }
    while awaited:
        topic, body = read(reader)
        bodies[topic].append(body)
        awaited.discard((topic, body.get("first")))
    return reader, bodies, last


def test_serials_and_steps_have_no_gap_when_a_turn_takes_many_events(site):
    _, bodies, last = whole_stream(site)
    for track in MODELS:
        confirmed, live = (bodies[topics.topic(k, track)] for k in (topics.CONFIRMED, topics.LIVE))
        for pieces in (confirmed, live):
            assert [body["serial"] for body in pieces] == list(range(len(pieces)))
        steps = [body["first"] + i for body in confirmed for i in range(len(body["mean"]))]
        assert steps == list(range(last[track] + 1))


def test_a_new_subscriber_gets_every_live_estimate_though_nothing_else_happens(site):
    _, bodies, last = whole_stream(site)
    late = site.reader(topics.topic(topics.LIVE))
    for topic, body in [read(late) for _ in MODELS]:
        assert body["first"] == last.pop(body["track"])
        assert body["serial"] > bodies[topic][-1]["serial"]


def test_every_key_of_the_stream_is_documented(site, monkeypatch):
    monkeypatch.setattr(publisher, "REPORT_EVERY", 0.01)
    reader, bodies, _ = whole_stream(site)
    while not bodies[topics.topic(topics.SENSORS)] or not bodies[topics.topic(topics.CENTER)]:
        topic, body = read(reader)
        bodies[topic].append(body)
    page = (Path(__file__).parents[3] / "docs/protocol.md").read_text()
    section = page.partition("## The published stream")[2].partition("\n## ")[0]
    keys = {key for pieces in bodies.values() for body in pieces for key in body}
    assert {"angles", "tolerances", "news"} <= keys <= set(re.findall(r"`(\w+)`", section))
