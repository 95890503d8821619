"""Polylines in the packets of a reliable link, and in those of a one-way link."""

import math
from abc import abstractmethod
from bisect import bisect_left

from protocol.contract import Contract
from protocol.encoding.messages import Packet, Reason
from protocol.encoding.one_way_packets import CHECK_BITS, OneWayWriter, size_with_polylines
from protocol.encoding.packets import Entry
from protocol.geo.frame import Frame
from protocol.limits import FULL_PACKET
from protocol.values import Array
from sensor_node.encoders.held import HeldEncoder, HoldingEncoder
from sensor_node.encoders.polyline.tracer import Draft, Tracer
from sensor_node.encoders.polyline.trimming import trimmed, vertex_backs
from sensor_node.encoders.standalone import Linked, OneWayEncoder, alone

MOST_BITS = 8 * FULL_PACKET  # of one event's polylines


class PolylineEncoder(HoldingEncoder):
    """Comes before a link's own encoder in a class's bases, and hands that encoder fewer entries.

    The latest event is a draft, which the next event replaces. Where that is not possible, as when
    the packet has no room, the draft is handed on, and the next event follows it as an ordinary
    one. That is always sound, since the steps between the two were silent.
    """

    def _start(self, frame: Frame | None) -> None:
        columns = self.contract.columns.by_component if self.contract.columns else ()
        # By component, for each counter: its estimate at its last reading, had every event been
        # sent. That never falls, so a polyline that lies between two of these values does not.
        # Until a counter is first read, infinity keeps it off the polylines: an earlier session
        # may have shown any value.
        self._counted = {row: math.inf for row, c in enumerate(columns) if c.rules.never_falls}
        self._tracer = Tracer(self.contract, frame, -1, self._counted)
        self._draft: Draft | None = None
        self._counted_at_draft = self._counted
        self._offsets: Array | None = None  # of the rows that the next reading stands for

    @abstractmethod
    def _has_room(self, draft: Draft) -> bool:
        """Whether this draft may replace the last."""

    @abstractmethod
    def _fills(self, draft: Draft) -> bool:
        """Whether the packet should leave with this draft, as it has no room for more."""

    @property
    def holds(self) -> bool:
        return self._draft is not None or super().holds  # type: ignore[safe-super]

    def observe(self, step: int, reading: Array, present: int) -> bool:
        self._tracer.take(step, reading, self._offsets)
        self._offsets = None
        if self._counted:
            self._count(step, present)
        return super().observe(step, reading, present)

    def note_rows(self, offsets: Array) -> None:
        self._offsets = offsets

    def _count(self, step: int, present: int) -> None:
        since, state = self._latest
        predictor = self.contract.predicts
        shown = predictor.reference(predictor.ahead(state, step - since, 1)[0])
        read = {row: shown.item(row) for row in self._counted if present >> row & 1}
        self._counted = self._counted | read

    def _keep(self, entry: Entry) -> bool:
        if not isinstance(entry.body, Reason):
            if self._counted:
                own = entry.alone().dropouts
                self._count(entry.step, own[0][2] if own else self.contract.model.everything)
            draft = self._tracer.draft(entry, self._draft, self._counted)
            if draft is not None and draft.bits <= MOST_BITS and self._has_room(draft):
                self._draft, self._counted_at_draft = draft, self._counted
                return self._fills(draft)
        full = self._hand_on_draft()
        self._tracer = self._tracer.after(entry.step, self._counted)
        return self._hand_on(entry) or full

    def _packets(self) -> list[Packet]:
        self._hand_on_draft()
        return super()._packets()  # type: ignore[safe-super]

    def _hand_on(self, entry: Entry) -> bool:
        return super()._keep(entry)  # type: ignore[safe-super]

    def _hand_on_draft(self) -> bool:
        if (draft := self._draft) is None:
            return False
        self._draft = None
        self._tracer = self._tracer.after(draft.event.step, self._counted_at_draft)
        return self._hand_on(draft.finished())


class HeldPolylineEncoder(PolylineEncoder, HeldEncoder):
    def __init__(self, contract: Contract) -> None:
        super().__init__(contract)
        self._start(None)

    def _has_room(self, draft: Draft) -> bool:
        return True  # the longest packet holds a full one, and a draft of `MOST_BITS` too

    def _fills(self, draft: Draft) -> bool:
        return self._writer.bits.length + draft.bits >= 7 * FULL_PACKET


class OneWayPolylineEncoder(PolylineEncoder, OneWayEncoder):
    def __init__(self, contract: Contract, frame: Frame | None, boot: int) -> None:
        OneWayEncoder.__init__(self, contract, frame, boot)
        self._start(frame)
        self._measured: tuple[Draft, OneWayWriter] | None = None

    def _written(self, draft: Draft) -> OneWayWriter:
        """The packet of all that is held and the draft's event, without the draft's polylines."""
        if self._measured is None or self._measured[0] is not draft:
            writer = self._gauge.copy() if self._gauge else OneWayWriter(self.contract, self._step)
            writer.add(draft.event)
            self._measured = draft, writer
        return self._measured[1]

    def _size(self, draft: Draft) -> int:
        writer = self._written(draft)
        if not draft.bits:
            return writer.size
        return size_with_polylines(writer.entry_bits, writer.length + draft.bits)

    def _has_room(self, draft: Draft) -> bool:
        """While no packet may leave, the polylines grow on, and are trimmed when one does."""
        if draft.event.step < self._allowed_at or self._size(draft) <= self._limit:
            return True
        return self._draft is not None and self._size(self._draft) > self._limit

    def _fills(self, draft: Draft) -> bool:
        self.note_dropouts(draft.event.step, ())
        # There must be room for one ordinary event more, and for the packets that this one repeats.
        # In those, an event is far from its prediction, and takes about twice the usual bits.
        repeated = self._repeat * (draft.bits + 2 * self._entry_bits)
        needed = self._written(draft).length + draft.bits + self._entry_bits + repeated
        return needed + CHECK_BITS > 8 * self._limit

    def _held_so_far(self) -> tuple[int, int] | None:
        if (draft := self._draft) is None:
            return super()._held_so_far()
        return self._written(draft).length + draft.bits, draft.event.step

    def _to_repeat(self, new: list[Linked]) -> list[Linked]:
        """Plain silence needs the event before it, so that is sent again even without `repeat`."""
        earlier = super()._to_repeat(new)
        previous, first = new[0]
        unread = sum(min(n, back) for back, n, present in first.dropouts if not present)
        if earlier or not self._sent or first.polylines or first.step - previous - 1 == unread:
            return earlier
        last = self._sent[-1][-1].entry
        return [] if isinstance(last.body, Reason) else [alone(last)]

    def _newest(self, chain: list[Linked]) -> list[Linked]:
        """The entry before those that fit whole joins them with the end of its polylines."""
        first = bisect_left(range(len(chain)), True, key=lambda i: self._fits(chain[i:]))
        if not first or not (entry := chain[first - 1].entry).polylines:
            return super()._newest(chain)
        lines, backs = self.contract.polyline or (), vertex_backs(entry)

        def reaching(back: int) -> list[Linked]:
            return [Linked(entry.step - back - 1, trimmed(entry, lines, back)), *chain[first:]]

        oldest = bisect_left(backs, True, key=lambda back: self._fits(reaching(back)))
        if oldest == len(backs):
            return super()._newest(chain)
        repeated = bool(self._sent) and entry.step <= self._sent[-1][-1].entry.step
        self.left_out += not repeated
        return reaching(backs[oldest])
