"""What the intakes of one-way links share."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from typing import NamedTuple, TypeAlias

from fusion_center.links.one_way import Arrival
from fusion_center.links.receiver import Receiver
from protocol.contract import Contract
from protocol.encoding.messages import Reply
from protocol.errors import PeerError
from protocol.limits import BUSY_QUEUE
from protocol.transport.costs import LinkCost
from protocol.transport.lines import Parcel

SLICE = 0.01  # seconds of reading, after which estimates get their turn


class Stated(NamedTuple):
    """What a sensor's config says in place of a hello."""

    contract: Contract
    track: str | None  # by default the sensor's name


Contracts: TypeAlias = Callable[[str], Stated]  # by the sensor's name; it may raise `PeerError`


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

    @property
    @abstractmethod
    def watched(self) -> list[object]: ...

    @property
    def pending(self) -> bool:
        return self._left_over and not self._behind()

    def knows(self, peer: bytes) -> bool:
        return False

    def answer(self) -> None:
        self.replies.clear()

    def serve(self, ready: Container[object]) -> None:
        self._left_over = self.watched[0] in ready
        until = time.monotonic() + SLICE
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

    def _pass_on(self, parcel: Parcel, arrived: float, now: float, cost: LinkCost) -> None:
        """`arrived` is a Unix time, which stands in for that of a sensor without a clock."""
        try:
            contract, track = self._contracts(parcel.name)
        except PeerError as error:
            self._receiver.news.drop(error.cause, str(error), parcel.name)
            return
        exact, moment = parcel.time is not None, arrived if parcel.time is None else parcel.time
        track = track or parcel.name
        arrival = Arrival(parcel.name, track, contract, parcel.packet, moment, exact, cost)
        self._receiver.receive_packet(arrival, now)
        self._last_name = parcel.name

    def _behind(self) -> bool:
        """Nobody can tell such a sensor to wait, so its packets wait in front of the center."""
        session = self._receiver.roster.current(self._last_name)
        return session is not None and session.queued >= BUSY_QUEUE
