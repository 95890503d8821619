"""Where a one-way packet belongs among a session's steps, and whether it links to the last."""

from typing import NamedTuple, Self

from protocol.encoding.messages import Reason
from protocol.encoding.one_way import MARK_CYCLE, START_MARKS, OneWayPacket
from protocol.encoding.packets import Entry

# A mark that goes round is at least START_MARKS - BOOTS = 64 steps after its sensor's start.
# So within fewer steps of where the last session stood, it cannot be that of a later one.
LATEST = 48  # steps
JITTER = 2.0  # seconds by which times of arrival usually scatter
WIDEST_JITTER = 16  # steps


class PlacedPacket(NamedTuple):
    """A packet on a timeline. `late` is the steps by which its time is after its last entry's."""

    previous: int
    entries: list[Entry]
    late: float
    young: bool

    def links_to(self, step: int) -> bool:
        """Whether the sensor had an entry on that step, and this packet has all that follow."""
        return step == self.previous or any(entry.step == step for entry in self.entries)

    def after(self, step: int, reason: Reason) -> list[Entry]:
        """What is news to one who holds an entry on `step`, the last of which had that `reason`."""
        return [
            entry
            for entry in self.entries
            if entry.step > step
            or (entry.step == step and isinstance(entry.body, Reason) and entry.body > reason)
        ]


class PacketTimeline(NamedTuple):
    """A session's step 0 has the time `start`, and the count from which its mark is made."""

    start: float
    first_count: int
    period: float

    @classmethod
    def of(cls, packet: OneWayPacket, time: float, period: float, first: int) -> Self:
        """The one on which the packet is on time, and whose step 0 is its step `first`."""
        return cls(time - (packet.entries[-1].step - first) * period, packet.mark + first, period)

    @property
    def jitter(self) -> float:
        return min(max(JITTER / self.period, 0.5), WIDEST_JITTER)

    def place(self, packet: OneWayPacket, time: float) -> PlacedPacket:
        expected = self.first_count + (time - self.start) / self.period - packet.entries[-1].step
        count, young = packet.mark, packet.mark < START_MARKS
        if not young:
            count += MARK_CYCLE * max(round((expected - count) / MARK_CYCLE), 0)
        previous = count - self.first_count
        entries = [entry._replace(step=previous + entry.step) for entry in packet.entries]
        return PlacedPacket(previous, entries, expected - count, young)

    def takes(self, placed: PlacedPacket, held: int, *, exact: bool) -> bool:
        """Whether the packet is of this session, whose last entry so far is on step `held`."""
        linked = placed.links_to(held)
        if placed.previous < held < placed.entries[-1].step and not linked:
            return False
        if linked and not placed.young:
            return abs(placed.late) <= LATEST
        return abs(placed.late) <= (0.5 if exact else self.jitter)
