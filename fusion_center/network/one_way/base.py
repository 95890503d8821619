"""What the intakes of one-way links share."""

import contextlib
import logging
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Container
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from fusion_center.links.one_way import Arrival
from fusion_center.links.receiver import READING_TIME, Receiver
from protocol.contract import Contract
from protocol.encoding.messages import Reply
from protocol.errors import PeerError
from protocol.limits import BUSY_QUEUE
from protocol.transport.costs import LinkCost
from protocol.transport.lines import Parcel

log = logging.getLogger("hushlink")

CURRENT = 30.0  # seconds within which a packet's time agrees with the center's clock

Item = TypeVar("Item")

CAPACITY = 1000


class StatedTerms(NamedTuple):
    """What a sensor's config says in place of a hello."""

    contract: Contract
    track: str | None  # by default the sensor's name


Contracts: TypeAlias = Callable[
    [str], StatedTerms
]  # by the sensor's name; it may raise `PeerError`


class OneWayIntake(ABC):
    """An `Intake` that never answers."""

    address: str
    cost: LinkCost
    ended = False  # whether its input has, and all of it has been taken

    def __init__(self, receiver: Receiver, contracts: Contracts) -> None:
        self.replies: list[tuple[bytes, Reply]] = []
        self._receiver, self._contracts = receiver, contracts
        self._last_name = ""
        self._left_over = False
        self._faults: dict[str, str] = {}  # that were logged of each known device's contract file

    @property
    @abstractmethod
    def watched(self) -> list[object]: ...

    @property
    def pending(self) -> bool:
        return self._left_over and not self._behind()

    @property
    def owes_replies(self) -> bool:
        return False

    def knows(self, peer: bytes) -> bool:
        return False

    def answer(self) -> None:
        self.replies.clear()

    def serve(self, ready: Container[object]) -> None:
        self._left_over = self.watched[0] in ready
        until = time.monotonic() + READING_TIME
        while self.pending and (now := time.monotonic()) < until:
            try:
                self._left_over = self._take_one(now)
            except PeerError as error:
                self._receiver.news.drop(error.cause, str(error))

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _take_one(self, now: float) -> bool:
        """Pass on the next packet, or raise `PeerError`. False if none waits."""

    def _pass_on(
        self, parcel: Parcel, arrived: float, now: float, cost: LinkCost, **facts: Any
    ) -> None:
        """`arrived` is a Unix time, which stands in for that of a sensor without a clock.

        `facts` are further fields of the `Arrival`.
        """
        name = parcel.name
        try:
            contract, track = self._terms_of(name)
        except PeerError as error:
            self._receiver.news.drop(error.cause, str(error), name)
            self._receiver.one_way.missed(name, "one of its packets was dropped", now, cost)
            return
        exact, moment = parcel.time is not None, arrived if parcel.time is None else parcel.time
        facts |= {"carrier": self._carrier, "current": abs(moment - time.time()) < CURRENT}
        arrival = Arrival(
            name, track or name, contract, parcel.packet, moment, exact, cost, **facts
        )
        self._receiver.receive_packet(arrival, now)
        self._last_name = name

    def _terms_of(self, name: str) -> StatedTerms:
        """A mistake in a contract's file must not cut off the devices that were being read."""
        try:
            terms = self._contracts(name)
        except PeerError as error:
            session = self._receiver.roster.current(name)
            if error.cause != "bad contract" or session is None or session.reception is None:
                raise
            if str(error) not in self._faults.values():
                log.warning("%s; known devices are read under the contracts they last used", error)
            self._faults[name] = str(error)
            return StatedTerms(session.hello.contract, session.track)
        self._faults.pop(name, None)
        return terms

    @property
    def _carrier(self) -> bytes:
        return f"one-way {self.address}".encode()

    def _behind(self) -> bool:
        """Whether to stop reading for now, as a one-way sensor cannot be told to slow down."""
        session = self._receiver.roster.current(self._last_name)
        return session is not None and session.queued >= BUSY_QUEUE


class Mailbox(Generic[Item]):
    """Hands items from another thread to the center's loop, whose poll `descriptor` wakes."""

    def __init__(self) -> None:
        self._items: deque[Item] = deque()
        self._room = threading.Condition()
        self._closed = False
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_reader.setblocking(False)
        self._wake_writer.setblocking(False)
        self.descriptor = self._wake_reader.fileno()

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item) -> bool:
        """Wait for room. False once it is closed."""
        with self._room:
            self._room.wait_for(lambda: len(self._items) < CAPACITY or self._closed)
            if self._closed:
                return False
            self._items.append(item)
            if len(self._items) == 1:
                with contextlib.suppress(BlockingIOError):
                    self._wake_writer.send(b"!")
            return True

    def take(self) -> Item | None:
        with self._room:
            if len(self._items) <= 1:
                with contextlib.suppress(BlockingIOError):
                    self._wake_reader.recv(4096)
            self._room.notify()
            return self._items.popleft() if self._items else None

    def close(self) -> None:
        with self._room:
            self._closed = True
            self._room.notify_all()
            self._wake_reader.close()
            self._wake_writer.close()
