"""Encoders that hold events and notices until a packet is due."""

import math
from abc import abstractmethod
from typing import Self

import numpy as np

from protocol.contract import Contract
from protocol.encoding.messages import Dropouts, Notice, Numbered, Packet, Reason
from protocol.encoding.packets import Entry, PacketWriter
from protocol.geo.frame import Frame
from protocol.limits import FULL_PACKET, MAX_ENTRIES
from protocol.model import components
from protocol.trigger import EDGE
from protocol.values import Array
from sensor_node.encoders.base import Encoder, RawEvent
from sensor_node.encoders.grids import grid_for
from sensor_node.encoders.silence import silent_steps


class HoldingEncoder(Encoder):
    """Rounds events to the grid, and decides when a packet leaves, as `Holding` describes.

    A subclass lays out the packets, with `holds`, `_keep` and `_packets`.
    """

    observes = True

    def __init__(self, contract: Contract, frame: Frame | None = None) -> None:
        super().__init__(contract)
        assert contract.holding is not None
        self._holding, self._grid = contract.holding, grid_for(contract, frame)
        self.predictor = self._grid.predictor
        self._seq = 0  # the number of the next message
        self._wanted_at = math.inf  # the step on which what is held should leave
        self._allowed_at = 0  # the first step on which `min_interval` lets it
        self._heartbeat_at = contract.longest_silence - 1.0
        self._paused = False
        self._has_limits = any(column.limits for column in contract.columns or ())
        # Each is a step, and the state on it that follows from an event.
        self._latest = -1, contract.model.prior_mean  # from the last event added
        self._live = self._latest  # from the last event released: the center's live estimate

    @abstractmethod
    def _keep(self, entry: Entry) -> bool:
        """Hold an event or a notice. Returns whether that has filled a packet."""

    @abstractmethod
    def _packets(self) -> list[Packet]:
        """Give up all that is held, as packets that are numbered from `_seq` on."""

    def _carries(self, event: Entry) -> bool:
        """Whether any packet has room for this event."""
        return True

    @property
    def due_at(self) -> float:
        return max(min(self._wanted_at, self._heartbeat_at), self._allowed_at)

    def observe(self, step: int, reading: Array, present: int) -> bool:
        # With nothing held, the live estimate is the prediction that the trigger has just judged.
        return self.due_at <= step or (self.holds and self._live_is_off(step, reading, present))

    def can_miss(self, step: int, reading: Array, most: int) -> int:
        if type(self).observe is not HoldingEncoder.observe:
            return 0  # a subclass that looks at the readings gets every one
        most, contract = int(min(most, self.due_at - step - 1)), self.contract
        if not self.holds or (contract.live_trigger is None and not self._has_limits):
            return most
        if step < self._allowed_at:
            return min(most, self._allowed_at - step - 1)
        live = self._live[1]  # `_live_is_off` has just brought it to this step
        return silent_steps(
            reading, live, most, contract.predicts, contract.live_trigger, contract.columns
        )

    def add_event(self, raw: RawEvent) -> Array | None:
        step, reading, present, estimate, H, dropouts, urgent = raw
        assert isinstance(H, np.ndarray)  # only a linear model has a grid
        y = reading if len(H) == len(reading) else reading[components(present)]
        cells, state = self._grid.rounded(estimate, y, H, present)
        self.trigger = self._grid.trigger
        if not self._carries(entry := Entry(step, cells, dropouts)):
            self.left_out += 1
            return None
        self._latest, self._paused = (step, state), False
        if self._keep(entry) or urgent or self._live_is_off(step, reading, present):
            self._wanted_at = -math.inf
        elif self._holding.max_delay is not None:
            self._wanted_at = min(self._wanted_at, step + self._holding.max_delay)
        return state

    def add_notice(self, step: int, reason: Reason, dropouts: Dropouts) -> None:
        begins_pause = reason is Reason.PAUSED
        self._paused |= begins_pause
        if self._keep(Entry(step, reason, dropouts)) or begins_pause:
            self._wanted_at = -math.inf

    def release(self, step: int, idle: int = 0) -> list[Numbered]:
        packets = self._packets()
        self._live, self._wanted_at = self._latest, math.inf
        self._allowed_at = step + idle + self._holding.min_interval
        self._heartbeat_at = math.inf if self._paused else step + self.contract.longest_silence
        return [*packets]

    def _live_is_off(self, step: int, reading: Array, present: int) -> bool:
        """Whether a packet may leave, and the center's live estimate is too far from the reading.

        That is so beyond the live tolerance, and on the other side of a column's limit.
        """
        contract = self.contract
        trigger, predictor, columns = contract.live_trigger, contract.predicts, contract.columns
        if (trigger is None and not self._has_limits) or step < self._allowed_at:
            return False
        since, state = self._live
        if step > since:
            state = predictor.ahead(state, step - since, 1)[0]
            self._live = step, state
        live = predictor.reference(state)
        if present != contract.model.everything:
            reading = np.where(present >> np.arange(len(live)) & 1, reading, np.nan)
        if columns is not None and columns.crosses(reading, live):
            return True
        if trigger is None:
            return False
        z = reading - live
        if present != contract.model.everything:
            trigger, z = trigger.restricted(present), z[components(present)]
        return bool(trigger.distance2(z) > EDGE)


class HeldEncoder(HoldingEncoder):
    """For a link that loses nothing: each packet goes on where the one before has ended."""

    def __init__(self, contract: Contract) -> None:
        super().__init__(contract)
        self._writer = PacketWriter(contract, previous=-1)
        self._full: tuple[Packet, ...] = ()  # they filled up while none could be sent

    def copy(self) -> Self:
        twin = super().copy()
        twin._writer = self._writer.copy()
        return twin

    @property
    def holds(self) -> bool:
        return bool(self._writer.count or self._full)

    def finish(self, step: int, dropouts: Dropouts) -> list[Numbered]:
        """The outbox knows a session's end by a plain notice, so that goes outside the packets."""
        messages = [*self.release(step), Notice(self._seq, step, Reason.ENDED, dropouts)]
        self._seq += 1
        return messages

    def _keep(self, entry: Entry) -> bool:
        writer = self._writer
        writer.add(entry)
        full = writer.count == MAX_ENTRIES or writer.bits.length >= 8 * FULL_PACKET
        if full:
            self._close_packet()
        return full

    def _packets(self) -> list[Packet]:
        if self._writer.count:
            self._close_packet()
        packets, self._full = list(self._full), ()
        return packets

    def _close_packet(self) -> None:
        writer = self._writer
        self._full += (Packet(self._seq, writer.step, writer.bits.to_bytes(), writer.count),)
        self._writer = PacketWriter(self.contract, writer.step)
        self._seq += 1
