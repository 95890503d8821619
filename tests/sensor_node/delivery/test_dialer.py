"""A day of tries to connect, in virtual time."""

import math
import random
from concurrent.futures import Future

import pytest

from protocol.transport import costs
from protocol.transport.costs import Traffic
from protocol.transport.handshake import Handshakes
from sensor_node.delivery.backoff import QUICK_FOR, Backoff
from sensor_node.delivery.dialer import Addresses, Dialer

DAY = 86_400
TURN = 0.2


class Try:
    """Ends as its path has it. Its SYNs are those of Linux before 6.5, which are the rarest."""

    stalled = False

    def __init__(self, path, address, now):
        self.path, self.address, self.began = path, address, now
        self.reached = self.ready = self.failed = False

    def follow(self, link, now):
        path, syns = self.path, [self.began + delay for delay in (0, 1, 3, 7)]
        if path.fault != "blackhole" and self.began < path.mended:
            self.failed = True
        elif self.address not in path.dead:
            answered = any(path.mended <= syn <= now - path.round_trip for syn in syns)
            self.reached = self.ready = answered

    def cost(self, now):
        fixed = {"refused": costs.SYN + costs.RESET, "forwarder": costs.HUNG_UP}
        fixed["wrong key"] = costs.SET_UP[True]
        return fixed.get(self.path.fault) or costs.unanswered(now - self.began)

    def close(self):
        self.path.spent += self.cost(self.path.now)


class Path:
    def __init__(self, fault, mended=math.inf, *, seed=0, round_trip=0.0, named=False, dead=()):
        self.fault, self.mended, self.round_trip, self.dead = fault, mended, round_trip, dead
        self.now, self.spent, self.starts, self.traffic = 0.0, -costs.LOOK_UP, [], Traffic()
        self.backoff = Backoff(random.Random(seed), 0.0)
        address = "tcp://center.test:1" if named else "tcp://127.0.0.1:1"
        addresses, link = Addresses(address, self.look_up, 0.0), Handshakes(address, keyed=False)
        self.dialer = Dialer(addresses, self.dial, self.backoff, link, self.traffic)

    def look_up(self, address):
        self.spent += costs.LOOK_UP
        answer = Future()
        answer.set_result([] if self.fault == "no name" else [*self.dead, "tcp://127.0.0.1:1"])
        return answer

    def dial(self, address, now):
        self.starts.append(now)
        return Try(self, address, now)

    def run(self, seconds):
        """Until it has connected. Returns the time."""
        while self.now < seconds and self.dialer.connection is None:
            self.now = max(self.now + TURN, 0 if self.dialer.tries else self.backoff.due)
            self.dialer.turn(self.now, False)
        return self.now


@pytest.mark.parametrize("named", [False, True], ids=["address", "name"])
@pytest.mark.parametrize("fault", ["refused", "blackhole", "forwarder", "wrong key", "no name"])
def test_the_first_day_of_an_outage_costs_under_100_kB_and_is_counted(fault, named):
    path = Path(fault, named=named)
    path.run(DAY)
    path.dialer.close(path.now)
    print(f"{fault}, {named=}: {path.spent} bytes, {len(path.starts)} tries")
    assert 40_000 < path.spent < 100_000
    assert path.traffic.wire_bytes == path.spent


@pytest.mark.parametrize("fault", ["refused", "blackhole", "forwarder"])
def test_for_two_minutes_a_center_that_is_back_is_found_within_3_s(fault):
    for seed in range(20):
        mended = random.Random(seed).uniform(0, QUICK_FOR - 3)
        assert mended <= Path(fault, mended, seed=seed, named=True).run(DAY) < mended + 3


def test_a_fleet_returns_spread_over_minutes_after_a_long_outage():
    waits = sorted(Path("refused", 3600, seed=seed).run(DAY) - 3600 for seed in range(8))
    assert waits[-1] < 360 and waits[-1] - waits[0] > 100


@pytest.mark.parametrize("mended", [0, 50, 5000])
def test_a_round_trip_of_10_s_connects_at_any_time_of_an_outage(mended):
    assert mended + 10 <= Path("blackhole", mended, round_trip=10).run(DAY) < 1.3 * mended + 40


def test_an_address_that_does_not_answer_does_not_hide_the_next():
    assert Path("blackhole", 0, dead=["tcp://127.0.0.2:1"]).run(DAY) < 3


def test_without_a_route_nothing_is_spent_and_its_return_is_seen_at_once(monkeypatch):
    path = Path("refused", 0)
    monkeypatch.setattr("protocol.transport.lookup.has_route", lambda _: path.now > 600)
    assert 600 < path.run(DAY) < 601 and len(path.starts) == 1
