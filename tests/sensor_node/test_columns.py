"""Every promise of a named column holds from a node to a center, on each kind of link."""

import math
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hushlink
from hushlink.sending.signal_models import Motion
from protocol.columns import MAX_LABELS, Column, NamedColumns
from protocol.errors import InputError
from protocol.holding import Holding
from protocol.one_way import OneWay
from protocol.transport.costs import Bare
from sensor_node import node as node_module
from sensor_node.columns import with_labels
from sensor_node.delivery.outlets import OneWayDelivery
from sensor_node.node import Node, Terms
from sensor_node.settings import SensorSettings
from tests import bench, one_way
from tests.devices import START, STEPS, Device, check_promises, crossings, devices

SETTINGS = SensorSettings(name="s", connect="-", speed=0.0, give_up=10.0)
HOLDINGS = st.sampled_from(
    [{"max_delay": 0}, {"max_delay": 30}, {"live": 4}, {"live": 4, "min_interval": 9}]
)


def holding(device, live=None, **keys):
    wider = {c.name: live * c.tolerance for c in device.columns if live and c.tolerance}
    return Holding(live_Z=device.columns.live_Z(wider) if live else None, **keys)


class DeskDelivery(OneWayDelivery):
    """Stands in for TCP. `steps` are those on which messages left."""

    def __init__(self):
        super().__init__("s", Radio())
        self.desk, self.steps, self.sessions = bench.Desk(), [], 0

    def begin(self, terms, transmitter, pace):
        self.sessions, self._first = self.sessions + 1, round(terms.start - START)
        fields = {"session": self.sessions, "start": terms.start, "frame": terms.frame}
        self.post([bench.hello(terms.contract, **fields)])

    def post(self, messages):
        replies = self.desk.send(messages, peer=bytes([self.sessions]))
        assert [reply for _, reply in replies if reply.type == "refusal"] == []
        self.steps += [self._first + message.step for message in messages]


class Radio(list):
    cost = Bare()

    def send(self, parcel):
        self.append(parcel)
        return True

    def close(self):
        pass


def play(device, contract, outlet=None, settings=SETTINGS):
    node = Node(Terms(contract, START, device.frame), settings, outlet)
    for step, row in enumerate(device.rows):
        node.push_values(step, row)
    return node.close()


def over_a_desk(device, contract):
    delivery = DeskDelivery()
    with mock.patch.object(node_module, "ReliableDelivery", lambda *_: delivery):
        assert play(device, contract).steps == len(device.rows)
    blocks = delivery.desk.blocks.get("s", [])
    return [estimate for block in blocks for estimate in block.estimates()], delivery


def check_reliable(device, keys):
    estimates, delivery = over_a_desk(device, device.contract().held(holding(device, **keys)))
    check_promises(device, estimates)
    if "min_interval" not in keys:
        assert crossings(device) <= set(delivery.steps)


def check_one_way(device, keys, repeat, loss):
    terms, radio = OneWay(repeat=repeat), Radio()
    geographic = device.frame is not None
    contract = device.contract().sent_one_way(holding(device, **keys), terms, geographic=geographic)
    play(device, contract, radio)
    center, rng = one_way.Center(contract), np.random.default_rng(0)
    for parcel in radio:
        if rng.random() >= loss:
            center.take(parcel.packet, parcel.time - START)
    estimates = [estimate for block in center.blocks for estimate in block.estimates()]
    check_promises(device, estimates, new_labels=False, complete=not loss)
    steps = [round(parcel.time - START) for parcel in radio]
    if "min_interval" in keys:
        assert all(b - a >= keys["min_interval"] for a, b in pairwise(steps[:-1]))
    else:
        assert crossings(device) <= set(steps)


@pytest.mark.parametrize("examples", [6, pytest.param(100, marks=pytest.mark.slow)])
def test_every_promise_holds_on_a_reliable_link(examples):
    runs = settings(max_examples=examples, deadline=None, derandomize=True)
    runs(given(devices, HOLDINGS)(lambda device, keys: check_reliable(device, keys)))()


@pytest.mark.parametrize("examples", [6, pytest.param(100, marks=pytest.mark.slow)])
def test_every_promise_holds_on_a_one_way_link_that_loses_packets(examples):
    @settings(max_examples=examples, deadline=None, derandomize=True)
    @given(devices, HOLDINGS, st.integers(0, 1), st.sampled_from([0, 0.3]))
    def check(device, keys, repeat, loss):
        check_one_way(device, keys, repeat, loss)

    check()


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(devices, HOLDINGS)
def test_every_promise_holds_over_real_tcp(device, keys):
    estimates = []
    with hushlink.Center(bind="127.0.0.1:0", on_confirmed=estimates.append) as center:
        contract = device.contract().held(holding(device, **keys))
        assert not play(device, contract, None, SETTINGS.replace(connect=center.address)).problem
    check_promises(device, estimates)


def lone(column, values, motion=Motion(math.inf, 1.0, 0.1)):  # noqa: B008
    return Device(NamedColumns([column]), [motion], 100, [[value] for value in values])


def test_a_crossing_is_sent_even_where_the_center_would_have_predicted_it():
    ramp = np.linspace(10.03, 1.13, STEPS)
    frost = lone(Column(name="t", tolerance=3, limits=[2]), ramp, Motion(0.0, 1e-2, 1e-4))
    _, delivery = over_a_desk(frost, frost.contract().held(Holding(max_delay=1000)))
    assert int(np.argmax(ramp < 2)) in delivery.steps


def test_a_new_label_begins_one_session_and_a_known_one_none():
    mode = lone(Column(name="mode", kind="state", labels=["a"]), "aabbabca")
    estimates, delivery = over_a_desk(mode, mode.contract())
    assert "".join(e.values["mode"] for e in estimates) == "aabbabca" and delivery.sessions == 3


def test_what_has_no_number_is_warned_of_once_for_each_column(caplog):
    hum = Column(name="hum", tolerance=2, minimum=0, maximum=100)
    columns = NamedColumns([hum, Column(name="mode", kind="state", labels=["a"])])
    device = Device(columns, [Motion(math.inf, 1.0, 0.1)] * 2, 100, [[101, "a"], *[[110, "b"]] * 2])
    play(device, device.contract().sent_one_way(Holding(max_delay=0), OneWay()), Radio())
    first, second = caplog.messages
    assert "hum is 110" in first and "mode is 'b'" in second and "columns.mode.labels" in second


def test_one_label_too_many_is_refused_with_the_reason():
    full = lone(Column(name="mode", kind="state", labels=list(map(str, range(MAX_LABELS)))), [])
    with pytest.raises(InputError, match=r"'mode' has 257 labels, and a state may have 256"):
        with_labels(Terms(full.contract()), ["one more"])
