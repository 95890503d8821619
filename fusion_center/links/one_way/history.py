"""What a center remembers of a sensor's earlier packets, to know them when they come late."""

from array import array
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from fusion_center.links.journal import REMEMBERED_PACKETS, PacketRecord
from fusion_center.links.one_way.arrival import Decoded
from fusion_center.links.one_way.timeline import links
from protocol.encoding.one_way_packets import COUNTER_BITS
from protocol.packing import Cells

REMEMBERED_GAPS = 16
REGULAR_AFTER = 3  # packets, after which a signal counts as constant, or as periodic


def packets_since(counter: int, decoded: Decoded) -> int:
    """From 1 to 8: how many packets on this one is, by its own short counter."""
    rounds: int = 2**COUNTER_BITS
    return (decoded.packet.counter - counter - 1) % rounds + 1


class Gap(NamedTuple):
    """Packets are missing after the one with that `counter`, between two counts of steps."""

    counter: int
    after: int
    until: int


class PacketHistory:
    """Of one sensor, across its sessions."""

    def __init__(self) -> None:
        self._checksums = array("I")
        self._gaps: deque[Gap] = deque(maxlen=REMEMBERED_GAPS)
        self._frame: int | None = None  # of the last packet taken
        self._last_frame: int | None = None  # of any uplink
        self._repeats = 0  # packets in a row that were taken though they had come before
        self._values: set[Cells] = set()  # of the last events taken
        self._unchanged = 0  # packets in a row that brought no other value
        self.lacks_first = False  # whether the session began just after its run's first packet

    def restore(self, records: Sequence[PacketRecord], first_count: int) -> None:
        """From the last packets of one session."""
        for before, record in pairwise(records):
            if not record.timing.linked:
                after, until = before.timing.step, record.timing.step
                self.note_gap(Gap(before.counter, first_count + after, first_count + until))
        for i, record in enumerate(records):
            if i >= len(records) - REGULAR_AFTER:
                self._repeats = self._repeats + 1 if self.has(record.checksum) else 0
            self.add(record.checksum)
            self._frame = self._last_frame = record.frame

    def taken(self, decoded: Decoded) -> None:
        self.add(decoded.arrival.checksum)
        self._frame = self._last_frame = decoded.arrival.frame
        self._unchanged = self._unchanged + 1 if self._values.issuperset(decoded.values) else 0
        self._values = set(decoded.values) or self._values
        self._repeats = self._repeats + 1 if decoded.seen else 0

    def is_repeating(self, decoded: Decoded) -> bool:
        """Whether the signal has been periodic of late, or is still constant in this packet."""
        constant = self._unchanged >= REGULAR_AFTER and self._values.issuperset(decoded.values)
        return self._repeats >= REGULAR_AFTER or constant

    def frames_to(self, frame: int | None) -> int | None:
        """How many uplinks on from the last packet taken that frame is, if both have a number."""
        return None if not frame or self._frame is None else frame - self._frame

    def skips_to(self, frame: int) -> bool:
        """Note an uplink that is no packet. Returns whether any is missing before it."""
        last, self._last_frame = self._last_frame, frame
        return last is not None and frame > last + 1

    def has(self, checksum: int) -> bool:
        return checksum in self._checksums

    def add(self, checksum: int) -> None:
        self._checksums.append(checksum)
        del self._checksums[:-REMEMBERED_PACKETS]

    def note_gap(self, gap: Gap) -> None:
        self._gaps.append(gap)

    def fills_gap(self, decoded: Decoded) -> bool:
        """Whether it is the first packet that a gap lacks, however late. The gap then shrinks."""
        packet = decoded.packet
        for i, gap in enumerate(self._gaps):
            for step in (
                links(packet, gap.after) if packets_since(gap.counter, decoded) == 1 else ()
            ):
                if (end := gap.after - step + packet.entries[-1].step) <= gap.until:
                    self._gaps[i] = Gap(packet.counter, end, gap.until)
                    return True
        return False
