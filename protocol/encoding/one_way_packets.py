"""A packet for a one-way link, which needs no other. docs/one-way-packets.md specifies it."""

import copy
import hashlib
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from protocol.contract import Contract
from protocol.encoding.bits import BitReader, BitWriter, unzigzag, zigzag
from protocol.encoding.packets import Entry, PacketWriter, Predict, read_entries, with_polylines
from protocol.errors import PeerError
from protocol.geo.globe import Globe
from protocol.one_way import LARGEST_PAYLOAD
from protocol.packing import Cells, wrapped

# The mark is a short step number. Marks below START_MARKS occur only just after a start, which
# lets a center notice a restart. The other marks repeat every MARK_CYCLE steps.
MARK_BITS, COUNTER_BITS = 8, 3
START_MARKS = 96
MARK_CYCLE = 2**MARK_BITS - START_MARKS
BOOTS = 32  # a sensor's first mark is its boot number, which is below this

# The check fills the packet's last bytes, and has at least CHECK_BITS. It shrinks to as few as
# TIGHT_CHECK_BITS where that makes the packet fit the smallest payloads that radios allow.
CHECK_BITS, TIGHT_CHECK_BITS = 16, 8
TIGHT_SIZES = (8, 11)  # bytes

SLOW_ORDER = 3  # of the Golomb code for the rates of a position that hardly moves


class OneWayPacket(NamedTuple):
    """The steps of `entries` count from the entry before the first, whose step has the `mark`."""

    mark: int
    counter: int
    entries: list[Entry]

    @property
    def first(self) -> bool:
        """Whether it looks like the first since its sensor started."""
        return self.counter == 0 and self.mark < BOOTS


def mark_of(count: int) -> int:
    """`count` is the sensor's boot number, plus the steps that it has taken."""
    return count if count < START_MARKS else START_MARKS + (count - START_MARKS) % MARK_CYCLE


@lru_cache(maxsize=256)
def fingerprint(contract: Contract) -> int:
    """A 32-bit hash of all that both ends must agree on. Names and x0 are no part of it."""
    model, trigger, holding = contract.model, contract.trigger, contract.holding
    packing, terms = contract.packing, contract.one_way
    assert trigger and holding and packing and terms
    live = () if holding.live_Z is None else holding.live_Z
    reals = (contract.period, model.A, model.Q, model.H, model.R, model.prior_cov, trigger.Z, live)
    delay = -1 if holding.max_delay is None else holding.max_delay
    wholes = (
        [contract.max_silence, delay, holding.min_interval],
        model.angle_rows,
        [entry for row in packing.motion for entry in row],
        [*packing.orders, packing.step_order],
        terms.base or (),
        [terms.latitude_bits or 0, terms.rate_order],
    )
    # Six digits hide the last bits, in which two machines that read one config may differ.
    lines = [[f"{x + 0.0:.5e}" for x in np.ravel(part)] for part in (*reals, packing.grid)]
    lines += [[str(number) for number in part] for part in wholes]
    lines += [[contract.columns.meaning]] if contract.columns else []
    lines += [
        [
            "polyline",
            *map(str, (*line.readings, line.kind, line.spacing, line.gap_order, line.order)),
        ]
        for line in contract.polyline or ()
    ]
    text = "\n".join(["hushlink one-way 1", *map(" ".join, lines)])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])


def size_of(bits: int) -> int:
    """The bytes of a packet that has so many bits before its check."""
    tight = -(-(bits + TIGHT_CHECK_BITS) // 8)
    return tight if tight in TIGHT_SIZES else -(-(bits + CHECK_BITS) // 8)


def size_with_polylines(entry_bits: int, bits: int) -> int:
    """`size_of` for a packet with polylines, whose entries take `entry_bits` of its `bits`.

    It is longer than a packet of those entries alone, so a center that knows no polylines drops it.
    """
    return max(size_of(bits), size_of(entry_bits) + 1)


class OneWayWriter:
    """Builds one packet. `previous` is the step of the entry before it, and `mark` its mark."""

    def __init__(self, contract: Contract, previous: int, mark: int = 0, counter: int = 0) -> None:
        self._contract = contract
        self._entries = PacketWriter(
            contract, previous, _FirstEvent(contract).write, _predict(contract), BitWriter()
        )
        self._has_polylines = False
        self._entries.bits.fixed(mark, MARK_BITS)
        self._entries.bits.fixed(counter, COUNTER_BITS)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._entries = self._entries.copy()
        return twin

    def add(self, entry: Entry) -> None:
        self._has_polylines |= bool(entry.polylines)
        if self._entries.count:
            self._entries.bits.fixed(1, 1)
        self._entries.add(entry)

    @property
    def entry_bits(self) -> int:
        """The bits up to the end of the entries. Their polylines come after that."""
        return self._entries.bits.length + 1

    @property
    def length(self) -> int:
        """In bits, up to the check."""
        return self.entry_bits + self._polyline_bits.length

    @property
    def size(self) -> int:
        if self._has_polylines:
            return size_with_polylines(self.entry_bits, self.length)
        return size_of(self.length)

    @property
    def _polyline_bits(self) -> BitWriter:
        assert self._entries.polyline_bits is not None
        return self._entries.polyline_bits

    def to_bytes(self) -> bytes:
        bits = copy.copy(self._entries.bits)
        bits.fixed(0, 1)  # no further entry
        bits.extend(self._polyline_bits)
        bare = bits.to_bytes().ljust(self.size, b"\0")
        check = _check(self._contract, bare, 8 * len(bare) - self.length)
        return (int.from_bytes(bare) | check).to_bytes(len(bare))


def write_packet(
    contract: Contract, previous: int, entries: Sequence[Entry], mark: int = 0, counter: int = 0
) -> bytes:
    writer = OneWayWriter(contract, previous, mark, counter)
    for entry in entries:
        writer.add(entry)
    return writer.to_bytes()


def read_packet(contract: Contract, packet: bytes) -> OneWayPacket:
    """Whatever the bytes, it returns what a sensor could have sent, or raises `PeerError`."""
    if len(packet) > LARGEST_PAYLOAD:
        raise PeerError("bad packet", f"it has over {LARGEST_PAYLOAD} bytes")
    bits = BitReader(packet)
    try:
        mark, counter = bits.fixed(MARK_BITS), bits.fixed(COUNTER_BITS)
        first, predict = _FirstEvent(contract).read, _predict(contract)
        entries = read_entries(
            contract, bits, first, predict, lambda: bool(bits.fixed(1)), inline_polylines=False
        )
        entry_bits = bits.position
        if contract.polyline is not None:
            entries = [
                with_polylines(contract, bits, entry, entry.step - before)
                for before, entry in zip([0, *(e.step for e in entries)], entries, strict=False)
            ]
        size = size_of(bits.position)
        if any(entry.polylines for entry in entries):
            size = size_with_polylines(entry_bits, bits.position)
        if size != len(packet):
            raise PeerError("bad packet", "its length does not fit its entries")
    except PeerError as error:
        hint = "it is truncated or foreign, or the sensor has another config"
        raise PeerError(error.cause, f"{error}; {hint}") from None
    width = 8 * len(packet) - bits.position
    check = bits.fixed(width)
    if check != _check(contract, (int.from_bytes(packet) ^ check).to_bytes(len(packet)), width):
        raise PeerError("bad check", "the sensor has another config, or the packet is damaged")
    events = [entry.body for entry in entries if isinstance(entry.body, tuple)]
    if (globe := contract.globe) and not all(map(globe.holds, events)):
        raise PeerError("bad packet", "a position is not on Earth")
    return OneWayPacket(mark, counter, entries)


def _check(contract: Contract, bare: bytes, width: int) -> int:
    return (zlib.crc32(bare) ^ fingerprint(contract)) % (1 << width)


def _predict(contract: Contract) -> Predict | None:
    return None if contract.globe is None else contract.globe.predicted


class _FirstEvent:
    """Writes and reads the cells of a packet's first event."""

    def __init__(self, contract: Contract) -> None:
        assert contract.one_way is not None and contract.packing is not None
        self._globe, self._rate_order = contract.globe, contract.one_way.rate_order
        self._base = contract.one_way.base or (0,) * contract.model.n
        self._orders = contract.packing.orders
        self._read = [any(column) for column in contract.model.H.T.tolist()]
        self._after_position = 2 * self._globe.north if self._globe else 0  # a state's index

    def write(self, bits: BitWriter, cells: Cells) -> None:
        if self._globe is not None:
            self._write_position(bits, cells[: self._after_position], self._globe)
        for i in range(self._after_position, len(cells)):
            count = zigzag(wrapped(cells[i] - self._base[i]))
            if self._read[i]:
                bits.sized(count)
            else:
                bits.golomb(count, self._orders[i])

    def read(self, bits: BitReader, states: int) -> Cells:
        cells = [] if self._globe is None else self._read_position(bits, self._globe)
        for i in range(self._after_position, states):
            count = bits.sized() if self._read[i] else bits.golomb(self._orders[i])
            cells.append(wrapped(self._base[i] + unzigzag(count)))
        return tuple(cells)

    def _write_position(self, bits: BitWriter, cells: Cells, globe: Globe) -> None:
        bits.fixed(zigzag(cells[0]), globe.bits + 1)
        bits.fixed(zigzag(cells[globe.north]), globe.bits)
        rates = [zigzag(cell) for i, cell in enumerate(cells) if not self._read[i]]
        slow = _golomb_bits(rates, SLOW_ORDER) <= _golomb_bits(rates, self._rate_order)
        bits.fixed(slow, 1)
        for rate in rates:
            bits.golomb(rate, SLOW_ORDER if slow else self._rate_order)

    def _read_position(self, bits: BitReader, globe: Globe) -> list[int]:
        place = {0: bits.fixed(globe.bits + 1), globe.north: bits.fixed(globe.bits)}
        order = SLOW_ORDER if bits.fixed(1) else self._rate_order
        counts = [place[i] if i in place else bits.golomb(order) for i in range(2 * globe.north)]
        return [unzigzag(count) for count in counts]


def _golomb_bits(counts: list[int], order: int) -> int:
    bits = BitWriter()
    for count in counts:
        bits.golomb(count, order)
    return bits.length
