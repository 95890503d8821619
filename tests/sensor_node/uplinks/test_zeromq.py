"""How often an uplink's thread wakes, which decides how many a process can have."""

import math
import threading

import pytest

from sensor_node.outbox import Outbox
from sensor_node.uplinks import zeromq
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
