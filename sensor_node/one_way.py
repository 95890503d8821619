"""The transmitter for a one-way link: steps in, packets out. No I/O."""

import numpy as np

from protocol.contract import Contract
from protocol.encoding.messages import Numbered, Reason
from protocol.encoding.one_way import BOOTS
from protocol.encoding.packets import Entry
from protocol.errors import InputError
from protocol.frame import Frame
from protocol.packing import Cells
from protocol.values import Array
from sensor_node.holder import Holder
from sensor_node.on_globe import OnGlobe
from sensor_node.repeater import Repeater
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT, Transmitter


class OneWayTransmitter(Transmitter):
    """All that it returns are `Packet`s: `bits` goes on the air, and `step` is its time.

    Positions are in metres on the map of `frame`. `boot` helps a center to tell two runs apart
    where the packets carry no time: give any number that differs from one start to the next.
    """

    def __init__(
        self,
        contract: Contract,
        max_dropout: int = DEFAULT_MAX_DROPOUT,
        frame: Frame | None = None,
        boot: int = 0,
    ) -> None:
        super().__init__(contract, np.random.default_rng(0), max_dropout)  # it draws no numbers
        if (contract.globe is None) != (frame is None):
            raise InputError("positions need a geographic contract, and other readings a plain one")
        self.oversize = 0  # readings whose event was too long for any packet
        self._holder = Repeater(contract, boot % BOOTS)
        self._most_runs = self._holder.max_dropouts
        self._on_globe = None if frame is None else OnGlobe(contract, frame)
        self._predicts = self._on_globe or self._predicts

    @property
    def left_out(self) -> int:
        """How often steps have become unknown for want of room in a packet."""
        return self.oversize + self._repeater.left_out

    def refused(self) -> None:
        """The last packet was not sent. The next reading goes for certain, with its entries."""
        self._repeater.refused()
        self._must_send = True

    def finish(self) -> list[Numbered]:
        self._repeater.add(Entry(self.step, Reason.ENDED, self._speak()))
        return self.flush()

    @property
    def _repeater(self) -> Repeater:
        assert isinstance(self._holder, Repeater)
        return self._holder

    def _note_dropout(self, steps: int, present: int) -> None:
        super()._note_dropout(steps, present)
        self._repeater.leave_room(self.step, self._untold())

    def _rounded(self, y: Array, present: int) -> tuple[Cells, Array]:
        if self._on_globe is None:
            return super()._rounded(y, present)
        trigger = self.contract.trigger
        assert trigger is not None
        event = self._on_globe.rounded(self.estimate, y, self._stage.H, trigger.restricted(present))
        self._trigger = self._on_globe.widened(trigger)
        return event

    def _add_event(self, holder: Holder, cells: Cells, state: Array) -> None:
        runs = self._dropouts
        partial = bool(runs) and runs[-1][0] + runs[-1][1] > self.step
        own = ((0, 1, runs[-1][2]),) if partial else ()
        if self._repeater.carries(Entry(self.step, cells, own)):
            super()._add_event(holder, cells, state)
            return
        # The center can be told nothing of this reading, so the step counts as one without any.
        self.oversize += 1
        if partial:
            runs[-1][1] -= 1
            runs[:] = [run for run in runs if run[1]]
        self.step -= 1
        self._note_dropout(1, 0)
        if not self.paused or holder.holds:
            holder.add(Entry(self.step, Reason.PAUSED, self._speak()), urgent=True)
        self.paused = self._must_send = True
