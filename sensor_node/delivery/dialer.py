"""Keeps a sensor connected: which address to try, when, and which tries to give up."""

import math
from collections.abc import Callable
from concurrent.futures import Future

from protocol.transport import costs, lookup, sockets
from protocol.transport.costs import Traffic
from protocol.transport.handshake import Handshakes
from sensor_node.delivery.backoff import Backoff
from sensor_node.delivery.connection import Connection

OVERLAP = 1.6  # seconds without an answer, after which a second try runs beside the first
LONGEST_STALL = 10.0  # seconds that a stalled connection is kept, in case it recovers
LOOK_UP_AGAIN = (10.0, 3600.0)  # seconds that a name's addresses are used, as an outage goes on


class Addresses:
    """Where the center's host is. A look-up runs beside the tries, which use the last answer."""

    def __init__(self, address: str, look_up: Callable[[str], Future[list[str]]], now: float):
        self.unknown = False  # whether the name has failed to resolve, and never resolved
        self._address, self._look_up = address, look_up
        self._known: list[str] = []
        self._asked = now
        self._answer: Future[list[str]] | None = look_up(address)

    def take_answer(self) -> bool:
        """Returns whether there is news."""
        if self._answer is None or not self._answer.done():
            return False
        found, self._answer = self._answer.result(), None
        news = bool(found) and set(found) != set(self._known)
        if news:
            self._known = found
        self.unknown = not self._known
        return news

    def refresh(self, outage: float, now: float) -> bool:
        """Look the name up again, if that is due. Returns whether it was."""
        shortest, longest = LOOK_UP_AGAIN
        stale = now > self._asked + min(max(outage / 4, shortest), longest)
        if self._answer is not None or not (self.unknown or stale):
            return False
        if self._known and not (lookup.is_named(self._address) and self.usable()):
            return False
        self._asked, self._answer = now, self._look_up(self._address)
        return True

    def usable(self) -> str | None:
        return next(filter(lookup.has_route, self._known), None)

    def put_last(self, address: str) -> None:
        self._known.sort(key=address.__eq__)

    def put_first(self, address: str) -> None:
        self._known.sort(key=address.__ne__)


class Dialer:
    """Call `turn` often. `connection` is the one in use, and `traffic` counts every try.

    The first try is patient enough for the slowest link. Short ones run beside it, as TCP repeats
    itself ever more rarely and would be late to see a path come back. They also run beside a
    connection that has stalled, which gives way only if one of them gets through.
    """

    def __init__(
        self,
        addresses: Addresses,
        dial: Callable[[str, float], Connection | None],
        backoff: Backoff,
        link: Handshakes,
        traffic: Traffic,
    ) -> None:
        self.connection: Connection | None = None
        self.tries: list[Connection] = []
        self._addresses, self._dial, self._backoff = addresses, dial, backoff
        self._link, self._traffic = link, traffic
        self._stalled_since = math.inf
        self._counted = 0  # of the cost of `connection`

    @property
    def is_answered(self) -> bool:
        """Whether a handshake is under way."""
        return any(one.reached and not one.stalled for one in self.tries)

    def turn(self, now: float, welcomed: bool) -> None:
        """`welcomed` says that the center has answered the hello on `connection`."""
        if self._addresses.take_answer():
            self._backoff.due = now
        if self.connection is not None:
            self._follow_connection(self.connection, now, welcomed)
        self._follow_tries(now)
        if self.connection is not None and self._stalled_since == math.inf:
            self._drop(self.tries, now)
        elif now >= self._backoff.due and not self._link.refused and self._has_room(now):
            self._try(now)

    def close(self, now: float) -> None:
        self._drop(self.tries, now)
        self._hang_up(now)

    def _follow_connection(self, connection: Connection, now: float, welcomed: bool) -> None:
        connection.follow(self._link, now)
        if welcomed and self._stalled_since == math.inf:
            self._backoff.restart(now)
        self._stalled_since = min(self._stalled_since, now) if connection.stalled else math.inf
        if connection.failed or now > self._stalled_since + LONGEST_STALL:
            if not welcomed:
                self._backoff.charge(2 * connection.cost(now), connection.began)  # with its hello
            self._hang_up(now)

    def _follow_tries(self, now: float) -> None:
        for one in list(self.tries):
            one.follow(self._link, now)
            if one.failed or (not one.reached and now > one.began + sockets.CONNECT_MS / 1000):
                self._drop([one], now)
            elif one.ready or (one.reached and not one.stalled):
                self._drop([other for other in self.tries if other is not one], now)
                self._hang_up(now)
                if one.ready:
                    self._adopt(one, now)
                break
        self._link.connected = self.connection is not None

    def _has_room(self, now: float) -> bool:
        if not self.tries:
            return True
        overdue = now > self.tries[-1].began + OVERLAP
        return overdue and self._backoff.is_quick(now) and not self.is_answered

    def _try(self, now: float) -> None:
        self._drop(self.tries[1:], now)
        if self._addresses.refresh(now - self._backoff.since, now):
            self._traffic.wire_bytes += costs.LOOK_UP
            self._backoff.charge(costs.LOOK_UP, now)
        # Without a route nothing is sent, so the first try after the modem is back can be prompt.
        if (address := self._addresses.usable()) is not None:
            self._addresses.put_last(address)
            self._backoff.charge(costs.SYN + costs.RESET, now)
            if (one := self._dial(address, now)) is not None:
                self.tries.append(one)

    def _adopt(self, one: Connection, now: float) -> None:
        self.connection, self.tries = one, []
        self._addresses.put_first(one.address)
        self._counted = one.cost(now)
        self._traffic.wire_bytes += self._counted

    def _drop(self, tries: list[Connection], now: float) -> None:
        for one in list(tries):
            cost = one.cost(now)
            self._traffic.wire_bytes += cost
            self._backoff.charge(cost, one.began)
            self.tries.remove(one)
            one.close()

    def _hang_up(self, now: float) -> None:
        if self.connection is not None:
            self._traffic.wire_bytes += max(0, self.connection.cost(now) - self._counted)
            self.connection.close()
        self.connection, self._stalled_since = None, math.inf
