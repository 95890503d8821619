"""The encoder of a one-way link: each packet stands alone, fits, and may repeat earlier ones."""

import math
from bisect import bisect_left
from typing import NamedTuple, Self

from protocol.contract import Contract
from protocol.encoding.messages import Dropouts, Packet, Reason
from protocol.encoding.one_way_packets import (
    BOOTS,
    CHECK_BITS,
    COUNTER_BITS,
    OneWayWriter,
    mark_of,
    size_of,
    write_packet,
)
from protocol.encoding.packets import Entry, PacketWriter
from protocol.geo.frame import Frame
from protocol.limits import MAX_DROPOUTS, MAX_ENTRIES, MAX_JUMP
from protocol.packing import Packing
from sensor_node.encoders.held import HoldingEncoder

_MARGIN = 5  # nearly every number of an entry fits in its Golomb order plus this many bits
_NOTICE_BITS, _DROPOUT_BITS = 48, 16  # about


def entry_bits(packing: Packing) -> int:
    """The room in which nearly every later event of a packet fits."""
    return sum(order + _MARGIN for order in (*packing.orders, packing.step_order))


def most_dropouts(max_payload: int) -> int:
    """The most runs of dropouts that one entry may carry, so that it still fits a packet."""
    return min(max((8 * max_payload - _NOTICE_BITS) // _DROPOUT_BITS, 2), MAX_DROPOUTS)


class Linked(NamedTuple):
    """An entry, and the step of the one before it."""

    previous: int
    entry: Entry


class OneWayEncoder(HoldingEncoder):
    """The `bits` of its packets are all that goes on the air."""

    def __init__(self, contract: Contract, frame: Frame | None, boot: int) -> None:
        super().__init__(contract, frame)
        assert contract.one_way is not None and contract.packing is not None
        self._repeat, self._limit = contract.one_way.repeat, contract.one_way.max_payload
        self._boot = boot % BOOTS
        self._step = -1  # of the last entry
        self._held: list[Linked] = []
        self._sent: tuple[list[Linked], ...] = ()  # what was new in each of the last packets
        self._refused = False
        self._gauge: OneWayWriter | None = None  # what is held, to tell when it fills a packet
        self._first_bits = 0
        self._entry_bits = entry_bits(contract.packing)
        self.max_dropouts = most_dropouts(self._limit)

    def copy(self) -> Self:
        twin = super().copy()
        twin._held, twin._gauge, twin._wanted_at = list(self._held), None, -math.inf
        return twin

    @property
    def holds(self) -> bool:
        return bool(self._held)

    def refused(self) -> None:
        """The last packet never left, so the next may go at once, and carries its entries too."""
        self._refused, self._allowed_at = bool(self._sent), 0

    def note_dropouts(self, step: int, dropouts: Dropouts) -> None:
        """Bring the packet forward, if it would later have no room for a closing notice.

        A center dates a packet's last entry by its arrival, so that must be on the step it leaves.
        """
        if self._holding.min_interval or (so_far := self._held_so_far()) is None:
            return
        used, last = so_far

        def overflows(later: int) -> bool:
            runs = tuple((back + later - step, length, mask) for back, length, mask in dropouts)
            notice = PacketWriter(self.contract, last)
            notice.add(Entry(later, Reason.ALIVE, runs))
            return size_of(used + 1 + notice.bits.length) > self._limit

        steps = range(step, int(min(self.due_at, last + MAX_JUMP)) + 1)
        if steps and overflows(steps[-1]):
            self._wanted_at = min(self._wanted_at, step + bisect_left(steps, True, key=overflows))

    def _held_so_far(self) -> tuple[int, int] | None:
        """The bits of a packet of all that is held, and the step of its last entry."""
        return None if self._gauge is None else (self._gauge.length, self._step)

    def _carries(self, event: Entry) -> bool:
        return self._fits([alone(event)])

    def _keep(self, entry: Entry) -> bool:
        self._held.append(Linked(self._step, entry))
        previous, self._step = self._step, entry.step
        if self._wanted_at <= entry.step:
            self.left_out += len(self._held[:-MAX_ENTRIES])
            del self._held[:-MAX_ENTRIES]
            return True
        if self._gauge is None:
            self._gauge = OneWayWriter(self.contract, previous)
        self._gauge.add(entry)
        if len(self._held) == 1:
            self._first_bits = self._gauge.length
        self.note_dropouts(entry.step, ())
        # The packets that repeat these entries need room for them too.
        further = (self._gauge.length - self._first_bits + self._entry_bits) * (1 + self._repeat)
        return self._first_bits + further + CHECK_BITS > 8 * self._limit

    def _packets(self) -> list[Packet]:
        held, self._held, self._gauge = self._held, [], None
        if not held or self._fits(held):
            return [self._packet(held)] if held else []
        if self._holding.min_interval:
            kept = self._newest(held)
            self.left_out += len(held) - len(kept)
            return [self._packet(kept)]
        return [self._packet(part) for part in self._parts(held)]

    def _parts(self, chain: list[Linked]) -> list[list[Linked]]:
        """Split it into packets. Each ends as late as it can, as its arrival dates its steps."""
        if self._fits(chain):
            return [chain]
        *older, last = chain
        # A notice can take over silent steps, but not those of a polyline.
        cuts = range(0) if last.entry.polylines else range(last.previous + 1, last.entry.step)
        if not older and not cuts:
            return [self._newest(chain)]
        if not older:
            return [self._newest([part]) for part in _cut(last, cuts[-1])]
        room = bisect_left(cuts, True, key=lambda at: not self._fits([*older, _cut(last, at)[0]]))
        if not room:
            return [*self._parts(older), *self._parts([last])]
        notice, rest_of_last = _cut(last, cuts[room - 1])
        return [[*older, notice], *self._parts([rest_of_last])]

    def _newest(self, chain: list[Linked]) -> list[Linked]:
        """As many of the latest entries as fit one packet, and at least one."""
        if self._fits(chain):
            return chain
        first = bisect_left(range(len(chain)), True, key=lambda i: self._fits(chain[i:]))
        if first < len(chain):
            return chain[first:]
        self.left_out += 1
        return [alone(chain[-1].entry)]

    def _to_repeat(self, new: list[Linked]) -> list[Linked]:
        """The entries of earlier packets that go in front of the new ones, as far as they fit."""
        first = max(len(self._sent) - self._repeat - self._refused, 0)
        return [linked for part in self._sent[first:] for linked in part]

    def _packet(self, new: list[Linked]) -> Packet:
        chain = new
        if earlier := self._to_repeat(new):
            chain = max(self._newest([*earlier, *new]), new, key=len)
        if self._refused:
            new, self._sent = chain[-len(self._sent[-1]) - len(new) :], self._sent[:-1]
        self._sent, self._refused = (*self._sent, new)[-1 - self._repeat :], False
        previous, entries = chain[0].previous, [entry for _, entry in chain]
        mark, counter = mark_of(self._boot + previous + 1), self._seq % 2**COUNTER_BITS
        bits = write_packet(self.contract, previous, entries, mark, counter)
        self._seq += 1
        return Packet(self._seq - 1, entries[-1].step, bits, len(entries))

    def _fits(self, chain: list[Linked]) -> bool:
        """Whether the entries follow each other, and make a packet that is small enough."""
        step = chain[0].previous
        writer = OneWayWriter(self.contract, step)
        for previous, entry in chain:
            if previous != step or entry.step - step > MAX_JUMP or writer.size > self._limit:
                return False
            writer.add(entry)
            step = entry.step
        return len(chain) <= MAX_ENTRIES and writer.size <= self._limit


def alone(entry: Entry) -> Linked:
    """The entry without the steps before it, which the center will then show as unknown."""
    return Linked(entry.step - 1, entry.alone())


def _cut(linked: Linked, at: int) -> tuple[Linked, Linked]:
    """Split an entry in two: a new notice confirms the steps up to `at`, and it the rest."""
    previous, (step, body, dropouts, _) = linked
    before, after = [], []
    for back, length, present in dropouts:
        first, end = step - back, step - back + length
        if first <= at:
            before.append((at - first, min(end, at + 1) - first, present))
        if end > (first := max(first, at + 1)):
            after.append((step - first, end - first, present))
    notice, rest = Entry(at, Reason.ALIVE, tuple(before)), Entry(step, body, tuple(after))
    return Linked(previous, notice), Linked(at, rest)
