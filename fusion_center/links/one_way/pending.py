"""Packets whose place is not known yet, in chains of those that follow each other."""

from fusion_center.clock.curve import JITTER
from fusion_center.clock.estimate import ON_GRID
from fusion_center.links.one_way.arrival import Decoded
from fusion_center.links.one_way.history import packets_since
from fusion_center.links.one_way.timeline import PacketTimeline
from protocol.encoding.one_way_packets import fingerprint


class Chain:
    """Its steps count from the entry before its first packet, which is step 0."""

    def __init__(self, head: Decoded) -> None:
        self.packets = [head]
        self.starts = [0]  # for each packet, the step of the entry before its first

    @property
    def head(self) -> Decoded:
        return self.packets[0]

    @property
    def tail(self) -> Decoded:
        return self.packets[-1]

    def end_of(self, index: int) -> int:
        return self.starts[index] + self.packets[index].packet.entries[-1].step

    def start_of(self, decoded: Decoded) -> int | None:
        """Where a packet would start, if it links to the tail or is in time with it."""
        tail = self.tail
        if fingerprint(tail.arrival.contract) != fingerprint(decoded.arrival.contract):
            return None
        timeline = PacketTimeline.ending_with(tail)
        placed = timeline.by_link(decoded)
        if not placed or not (placed.on_time or packets_since(tail.packet.counter, decoded) == 1):
            if decoded.seen:
                return None  # an old packet that comes again is too often in time by chance
            placed = timeline.by_time(decoded)
            if tail.buffered or not placed.on_time or not timeline.goes_on(placed):
                return None
        return self.starts[-1] + placed.previous

    def add(self, decoded: Decoded, start: int) -> None:
        self.packets.append(decoded)
        self.starts.append(start)

    @property
    def all_seen(self) -> bool:
        return all(decoded.seen for decoded in self.packets)

    @property
    def equally_late(self) -> bool:
        """Whether its head and tail arrived as far apart as their steps are."""
        first, last = self.head.arrival, self.tail.arrival
        gained = last.time - first.time - (self.end_of(-1) - self.end_of(0)) * last.contract.period
        return abs(gained) <= (ON_GRID if last.exact else JITTER)

    @property
    def steady(self) -> bool:
        """Whether it holds one value at most, as the heartbeats of a constant signal do."""
        return len({value for decoded in self.packets for value in decoded.values}) <= 1
