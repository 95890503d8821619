"""One node serves every link, so each test here that takes `link` runs on both deliveries."""

import time

import numpy as np
import pytest

from protocol.errors import InputError
from sensor_node import node as node_module
from sensor_node.delivery import outlets
from sensor_node.delivery.outlets import FunctionOutlet
from sensor_node.node import Node, Terms
from sensor_node.settings import SensorSettings
from tests import bench
from tests.commands import free_address, until
from tests.one_way import scalar

FOR_EVER = 3600.0  # far beyond the tests' time limit


def test_a_node_in_a_hurry_does_not_wait_for_a_center_that_is_not_there():
    node = Node(Terms(bench.contract()), SensorSettings(connect=free_address(), give_up=FOR_EVER))
    node.push(0, np.zeros(2))
    node.hurry(FOR_EVER)
    assert node.close().undelivered == 2  # the event, and the last word


@pytest.fixture(params=["reliable", "one-way"])
def link(request, monkeypatch):
    """Opens a node on either delivery, and lists the messages that it hands over."""
    monkeypatch.setattr(outlets, "TURN", 0.01)
    monkeypatch.setattr(node_module, "SHORTEST_STALL", 0.0)
    nodes = []

    def open_node(trigger, live=False, speed=1.0):
        contract, outlet = scalar(period=0.01, trigger=trigger), FunctionOutlet(lambda packet: None)
        if request.param == "reliable":
            contract, outlet = contract.replace(one_way=None), None
        settings = SensorSettings(connect=free_address(), give_up=0.0, speed=speed)
        nodes.append(node := Node(Terms(contract), settings, outlet, live=live))
        posted, post = [], node._delivery.post
        node._delivery.post = lambda messages: (posted.extend(messages), post(messages))
        return node, posted, Terms(contract)

    yield open_node
    for node in nodes:
        node.close()


@pytest.mark.parametrize("live", [False, True], ids=["replayed", "live"])
def test_max_delay_holds_in_a_gap_of_the_source(link, live):
    node, posted, _ = link({"max_delay": 0.05}, live)
    node.push(0, np.array([0.0]), next_step=1)
    assert node.push(1, np.array([9.0]), next_step=10**6)
    until(lambda: len(posted) == 2)
    assert [message.step for message in posted] == [0, 1]


def test_a_replay_that_falls_behind_does_not_take_the_wait_for_a_gap(link):
    node, posted, _ = link({"max_delay": 0.05})
    for step, level in enumerate([0.0, 9.0]):
        node.push(step, np.array([level]), next_step=step + 1)
    with node._lock:
        node._send_what_is_due(time.monotonic() + 100)
    assert [message.step for message in posted] == [0]


def test_a_live_source_that_stops_is_announced(link, caplog):
    node, posted, _ = link({}, live=True)
    node.push(0, np.array([0.0]))
    until(lambda: len(posted) == 2)
    assert "no reading for" in caplog.text and node.push(500, np.array([0.0]))


def test_the_summary_counts_the_steps_of_every_session(link):
    node, _, terms = link({}, speed=0.0)
    node.push(0, np.array([0.0]))
    node.push(4, np.array([0.0]))
    node.restart(terms)
    node.push(0, np.array([0.0]))
    node.end(3)
    summary = node.close()
    assert (summary.steps, summary.missing, summary.events) == (8, 5, 2)


def test_a_step_that_fails_sends_what_was_held_and_is_never_confirmed(link):
    node, posted, _ = link({"max_delay": 100}, speed=0.0)
    node.push(0, np.array([0.0]))
    node.push(1, np.array([9.0]))
    with pytest.raises(InputError, match="too large"):
        node.push(2, np.array([1e30]))
    assert not node.push(3, np.array([0.0]))
    node.close()
    assert [message.step for message in posted] == [0, 1]
