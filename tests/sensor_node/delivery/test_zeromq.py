"""How often an uplink's thread wakes, which decides how many a process can have."""

import math
import threading
import time

import pytest

from sensor_node.delivery import zeromq
from sensor_node.delivery.outbox import Outbox
from tests import bench
from tests.commands import free_address, until


@pytest.mark.parametrize(
    ("uplinks", "due_in", "rest"), [(1, math.inf, 0.2), (1000, math.inf, 10), (1000, 3, 3)]
)
def test_it_rests_longer_in_a_fleet_but_not_past_its_nodes_time(monkeypatch, uplinks, due_in, rest):
    rests = []
    monkeypatch.setattr(zeromq.descriptors, "count", lambda: uplinks)
    monkeypatch.setattr(zeromq.zmq, "zmq_poll", lambda watched, ms: rests.append(ms / 1000))
    uplink = zeromq.ZeromqUplink(
        Outbox(bench.hello()),
        threading.Condition(),
        free_address(),
        (None, None),
        lambda now: now + due_in,
    )
    until(lambda: len(rests) > 10)
    uplink.close(math.inf)
    assert max(rests) == pytest.approx(rest, rel=0.1)


def test_in_a_fleet_a_refused_try_is_not_repeated_soon(monkeypatch):
    monkeypatch.setattr(zeromq.descriptors, "count", lambda: 1000)
    began = time.monotonic()
    uplink = zeromq.ZeromqUplink(
        Outbox(bench.hello()), threading.Condition(), free_address(), (None, None), lambda now: now
    )
    until(lambda: uplink.traffic.wire_bytes)
    uplink.close(math.inf)
    assert uplink._backoff.due >= began + 20
