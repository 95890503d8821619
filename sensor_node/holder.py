"""Keeps a sensor's events and notices until a packet is due. No I/O, and steps are its clock."""

import copy
import math
from typing import Self

from protocol.coasting import coasting
from protocol.contract import Contract
from protocol.encoding.messages import Packet, Reason
from protocol.encoding.packets import Entry, PacketWriter
from protocol.limits import FULL_PACKET, MAX_ENTRIES
from protocol.model import components
from protocol.trigger import EDGE
from protocol.values import Array


class Holder:
    """`seq` is the number of the next message."""

    def __init__(self, contract: Contract) -> None:
        assert contract.holding is not None
        self.seq = 0
        self._contract, self._holding = contract, contract.holding
        self._writer = PacketWriter(contract, previous=-1)
        self._full: tuple[Packet, ...] = ()  # they filled up while none could be sent
        self._wanted_at = math.inf  # the step at which what is held should go
        self._allowed_at = 0
        self._heartbeat_at = contract.longest_silence - 1.0
        self._shown = contract.model.prior_mean  # the center's prediction for `_shown_step`
        self._shown_step = -1

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._writer = self._writer.copy()
        return twin

    @property
    def holds(self) -> bool:
        return bool(self._writer.count or self._full)

    @property
    def due_at(self) -> float:
        """The step at which a packet goes, unless a reading strays before."""
        return max(min(self._wanted_at, self._heartbeat_at), self._allowed_at)

    def add(self, entry: Entry, *, urgent: bool = False) -> None:
        delay = self._holding.max_delay
        if self._keep(entry) or urgent:
            self._wanted_at = -math.inf
        elif delay is not None and not isinstance(entry.body, Reason):
            self._wanted_at = min(self._wanted_at, entry.step + delay)

    def strays(self, step: int, reading: Array, present: int) -> bool:
        """Whether a packet may go, and the reading is beyond the live tolerance."""
        trigger, model = self._holding.live_trigger, self._contract.model
        if trigger is None or step < self._allowed_at or not self.holds:
            return False  # with nothing held, the trigger has judged this very prediction
        self._shown = coasting(model).means(self._shown, step - self._shown_step, 1)[0]
        self._shown_step = step
        z = reading - model.H.dot(self._shown)
        if present != model.everything:
            trigger, z = trigger.restricted(present), z[components(present)]
        return bool(trigger.distance2(z) > EDGE)

    def release(self, prediction: Array, step: int, *, paused: bool, idle: int = 0) -> list[Packet]:
        """All that is held, sent `idle` steps after `step`, for which this is the prediction."""
        packets = self._packets()
        self._shown, self._shown_step = prediction, step
        self._wanted_at = math.inf
        self._allowed_at = step + idle + self._holding.min_interval
        self._heartbeat_at = math.inf if paused else step + self._contract.longest_silence
        return packets

    def _keep(self, entry: Entry) -> bool:
        """Returns whether the packet is full."""
        writer = self._writer
        writer.add(entry)
        full = writer.count == MAX_ENTRIES or writer.bits.length >= 8 * FULL_PACKET
        if full:
            self._seal()
        return full

    def _packets(self) -> list[Packet]:
        if self._writer.count:
            self._seal()
        packets, self._full = list(self._full), ()
        return packets

    def _seal(self) -> None:
        writer = self._writer
        self._full += (Packet(self.seq, writer.step, writer.bits.to_bytes(), writer.count),)
        self._writer = PacketWriter(self._contract, writer.step)
        self.seq += 1
