"""Short events and notices as the bits of one packet. docs/packets.md specifies them.

All of it is whole numbers, so every machine reads the same. A packet needs no other to be read.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

from protocol.contract import Contract
from protocol.encoding.bits import BitReader, BitWriter, unzigzag, zigzag
from protocol.encoding.messages import Dropouts, Packet, Reason
from protocol.encoding.polylines import read_polylines, write_polylines
from protocol.errors import PeerError
from protocol.limits import MAX_DROPOUTS, MAX_ENTRIES, MAX_JUMP
from protocol.packing import Cells, wrapped
from protocol.polyline import Polylines

_LONG_FORM = 0  # an event's gap is never 0, so that code announces a notice, or dropouts
_EVENT = 3  # in the long form, the kinds 0 to 2 are those of `Reason`
_KIND_BITS = 2
_RUN_ORDER = 1


class Entry(NamedTuple):
    """An event's estimate, in cells of the grid, or a notice's reason.

    An event with `polylines` gives the steps since the entry before it by those. Otherwise these
    steps were silent under the event before.
    """

    step: int
    body: Cells | Reason
    dropouts: Dropouts = ()
    polylines: Polylines = ()

    def alone(self) -> "Entry":
        """This entry without all that it says of the steps before its own."""
        own = [(0, 1, present) for back, length, present in self.dropouts if length > back]
        return self._replace(dropouts=tuple(own), polylines=())


# How a packet's first event is coded. One-way links pass a shorter code than the default.
WriteFirst: TypeAlias = Callable[[BitWriter, Cells], None]
ReadFirst: TypeAlias = Callable[[BitReader, int], Cells]
Predict: TypeAlias = Callable[[Cells, int], Cells]  # in place of the packing's own prediction


def write_absolute(bits: BitWriter, cells: Cells) -> None:
    for cell in cells:
        bits.sized(zigzag(cell))


def read_absolute(bits: BitReader, states: int) -> Cells:
    return tuple(unzigzag(bits.sized()) for _ in range(states))


class PacketWriter:
    """Writes entries one by one. `previous` is the step of the entry before the first, or -1.

    Polylines follow their event, unless `polyline_bits` is given to take them.
    """

    def __init__(
        self,
        contract: Contract,
        previous: int,
        write_first: WriteFirst = write_absolute,
        predict: Predict | None = None,
        polyline_bits: BitWriter | None = None,
    ) -> None:
        assert contract.packing is not None
        self.bits = BitWriter()
        self.step = previous  # of the last entry
        self.count = 0
        self.polyline_bits = polyline_bits
        self._contract, self._packing = contract, contract.packing
        self._write_first, self._predict = write_first, predict or contract.packing.predicted
        self._event: tuple[int, Cells] | None = None  # the last one in this packet

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.bits, twin.polyline_bits = copy.copy(self.bits), copy.copy(self.polyline_bits)
        return twin

    def add(self, entry: Entry) -> None:
        step, body, dropouts, polylines = entry
        bits, order = self.bits, self._packing.step_order
        if dropouts or isinstance(body, Reason):
            bits.golomb(_LONG_FORM, order)
            bits.fixed(body if isinstance(body, Reason) else _EVENT, _KIND_BITS)
            bits.golomb(step - self.step, order)
            self._write_dropouts(step, dropouts)
        else:
            bits.golomb(step - self.step, order)
        if not isinstance(body, Reason):
            self._write_cells(step, body)
            if self._contract.polyline and step - self.step > 1:
                write_polylines(self.polyline_bits or bits, self._contract, body, polylines)
        self.step = step
        self.count += 1

    def _write_dropouts(self, step: int, dropouts: Dropouts) -> None:
        bits, before = self.bits, self.step
        bits.golomb(len(dropouts), 0)
        for back, length, present in dropouts:
            first = step - back
            bits.golomb(first - before - 1, _RUN_ORDER)
            bits.golomb(length - 1, _RUN_ORDER)
            bits.golomb(present, 0)
            before = first + length - 1

    def _write_cells(self, step: int, cells: Cells) -> None:
        if self._event is None:
            self._write_first(self.bits, cells)
        else:
            predicted = self._predict(self._event[1], step - self._event[0])
            for cell, guess, order in zip(cells, predicted, self._packing.orders, strict=True):
                self.bits.golomb(zigzag(wrapped(cell - guess)), order)
        self._event = step, cells


def read_entries(
    contract: Contract,
    bits: BitReader,
    read_first: ReadFirst = read_absolute,
    predict: Predict | None = None,
    more: Callable[[], bool] | None = None,
    *,
    inline_polylines: bool = True,
) -> list[Entry]:
    """The entries, with steps counted from the entry before the first.

    `more` is asked after each whether another follows. Without it, they go to the end of `bits`.
    Whatever the bits, it returns entries that a sensor could have made, or raises `PeerError`.
    """
    packing, everything = contract.packing, contract.model.everything
    assert packing is not None
    entries: list[Entry] = []
    event: tuple[int, Cells] | None = None
    step = 0
    while not entries or (more() if more else not bits.finished):
        if len(entries) == MAX_ENTRIES:
            raise PeerError("bad packet", f"it holds over {MAX_ENTRIES} entries")
        if entries and entries[-1].body is Reason.ENDED:
            raise PeerError("bad packet", "an entry follows the sensor's last word")
        kind, gap, dropouts = _read_head(bits, packing.step_order, everything)
        step += gap
        if kind != _EVENT:
            entries.append(Entry(step, Reason(kind), dropouts))
            continue
        if event is None:
            cells = read_first(bits, len(packing.grid))
        else:
            predicted = (predict or packing.predicted)(event[1], step - event[0])
            pairs = zip(predicted, packing.orders, strict=True)
            cells = tuple([wrapped(guess + unzigzag(bits.golomb(order))) for guess, order in pairs])
        event = step, cells
        entry = Entry(step, cells, dropouts)
        entries.append(with_polylines(contract, bits, entry, gap) if inline_polylines else entry)
    return entries


def with_polylines(contract: Contract, bits: BitReader, entry: Entry, gap: int) -> Entry:
    """The entry with the polylines that come next in `bits`, if it is one that can have any."""
    if contract.polyline is None or gap < 2 or isinstance(entry.body, Reason):
        return entry
    return entry._replace(polylines=read_polylines(bits, contract, entry.body, gap, entry.dropouts))


def unpack(contract: Contract, packet: Packet) -> tuple[int, list[Entry]]:
    """The step of the entry before a packet, and its entries. Raises `PeerError`."""
    entries = read_entries(contract, BitReader(packet.bits))
    previous = packet.step - entries[-1].step
    if len(entries) != packet.entries or previous < -1:
        raise PeerError("bad packet", "its entries do not fit its count and step")
    return previous, [Entry(previous + entry[0], *entry[1:]) for entry in entries]


def _read_head(bits: BitReader, order: int, everything: int) -> tuple[int, int, Dropouts]:
    """An entry's kind, the steps since the one before, and its dropouts."""
    kind, gap = _EVENT, bits.golomb(order)
    dropouts: Dropouts = ()
    if gap == _LONG_FORM:
        kind, gap = bits.fixed(_KIND_BITS), bits.golomb(order)
        dropouts = _read_dropouts(bits, gap, everything)
    if gap > MAX_JUMP:
        raise PeerError("bad packet", f"a jump of {gap} steps is over {MAX_JUMP}")
    unread = any(length > back and not present for back, length, present in dropouts)
    if kind == _EVENT and (unread or not gap):
        raise PeerError("bad packet", "an event needs a step of its own, with a reading")
    return kind, gap, dropouts


def _read_dropouts(bits: BitReader, gap: int, everything: int) -> Dropouts:
    count = bits.golomb(0)
    if count > MAX_DROPOUTS:
        raise PeerError("bad packet", f"an entry has over {MAX_DROPOUTS} dropouts")
    dropouts, before = [], 0
    for _ in range(count):
        first = before + 1 + bits.golomb(_RUN_ORDER)
        length, present = 1 + bits.golomb(_RUN_ORDER), bits.golomb(0)
        before = first + length - 1
        if before > gap or present >= everything:
            raise PeerError("bad packet", "a dropout lies beyond its entry, or lacks nothing")
        dropouts.append((gap - first, length, present))
    return tuple(dropouts)
