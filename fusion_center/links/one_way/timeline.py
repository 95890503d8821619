"""Where a one-way packet belongs among a session's steps, and whether it links to the last.

A packet's mark gives its steps exactly, but only up to whole rounds of `MARK_CYCLE` steps. Either
its time or its link to the packet before tells which round it is.
"""

from typing import NamedTuple, Self

from fusion_center.clock.curve import JITTER, MAX_DRIFT
from fusion_center.clock.estimate import NEAR_ENVELOPE
from fusion_center.clock.running import DeviceClock
from fusion_center.links.one_way.arrival import Decoded
from fusion_center.tracks.session import Session
from protocol.encoding.messages import Reason
from protocol.encoding.one_way_packets import MARK_CYCLE, START_MARKS, OneWayPacket, mark_of
from protocol.encoding.packets import Entry
from protocol.limits import MAX_JUMP


class PlacedPacket(NamedTuple):
    """A packet on a timeline.

    `late` is the steps by which its time is after its last entry's, and `margin` the most that
    jitter and the uncertain rate of the clock explain of that.
    """

    previous: int
    entries: list[Entry]
    late: float
    margin: float

    @property
    def last(self) -> int:
        return self.entries[-1].step

    @property
    def on_time(self) -> bool:
        """The cap keeps an unknown clock from excusing any mark at all."""
        return abs(self.late) <= min(self.margin, NEAR_ENVELOPE)

    def links_to(self, step: int) -> bool:
        """Whether the sensor had an entry on that step, and this packet has all that follow."""
        return step == self.previous or any(entry.step == step for entry in self.entries)

    def after(self, step: int, reason: Reason) -> list[Entry]:
        """The entries that are new to a session whose last entry had that step and `reason`."""
        return [
            entry
            for entry in self.entries
            if entry.step > step
            or (entry.step == step and isinstance(entry.body, Reason) and entry.body > reason)
        ]


class PacketTimeline(NamedTuple):
    """One run of a sensor, up to its entry on step `last`, which was made at `time`.

    The mark of step k is made from the count `first_count` + k.
    """

    first_count: int
    period: float
    last: int
    reason: Reason
    time: float
    clock: DeviceClock | None = None  # without one, the rate is not known

    @classmethod
    def of(cls, session: Session) -> Self:
        hello, last, clock = session.hello, session.feed.step, session.clock
        assert clock is not None
        time = clock.expect(last)[0]
        return cls(hello.first_count or 0, hello.contract.period, last, session.reason, time, clock)

    @classmethod
    def ending_with(cls, decoded: Decoded) -> Self:
        """The one on which the packet is on time, and has the steps that it counts itself."""
        arrival, packet = decoded[:2]
        step, body = packet.entries[-1][:2]
        reason = body if isinstance(body, Reason) else Reason.ALIVE
        return cls(packet.mark, arrival.contract.period, step, reason, arrival.time)

    def at(self, decoded: Decoded, previous: int) -> PlacedPacket:
        """With `previous` as the step of the entry before its first."""
        entries = [entry._replace(step=previous + entry.step) for entry in decoded.packet.entries]
        if self.clock is not None:
            expected, error = self.clock.expect(entries[-1].step)
        else:
            elapsed = (entries[-1].step - self.last) * self.period
            expected, error = self.time + elapsed, MAX_DRIFT * abs(elapsed)
        jitter = min(max(JITTER / self.period, 0.5), NEAR_ENVELOPE)
        jitter_free = decoded.arrival.exact and (self.clock is None or self.clock.perfect)
        margin = (0.5 if jitter_free else jitter) + error / self.period
        late = (decoded.arrival.time - expected) / self.period
        return PlacedPacket(previous, entries, late, margin)

    def by_time(self, decoded: Decoded) -> PlacedPacket:
        """In the round of marks that lies nearest to its time."""
        arrival, packet = decoded[:2]
        count = packet.mark
        if count >= START_MARKS:
            pace = self.clock.pace if self.clock else self.period
            step = self.last + (arrival.time - self.time) / pace - packet.entries[-1].step
            count += MARK_CYCLE * max(round((self.first_count + step - count) / MARK_CYCLE), 0)
        return self.at(decoded, count - self.first_count)

    def by_link(self, decoded: Decoded) -> PlacedPacket | None:
        """So that it goes on from the last entry, if its mark allows that."""
        options = [
            self.at(decoded, self.last - back)
            for back in links(decoded.packet, self.first_count + self.last)
        ]
        return min(filter(self.goes_on, options), key=lambda p: abs(p.late), default=None)

    def goes_on(self, placed: PlacedPacket) -> bool:
        """Whether it brings something new, and does not contradict the last entry."""
        if self.reason is Reason.ENDED or not placed.after(self.last, self.reason):
            return False
        return self.last <= placed.previous <= self.last + MAX_JUMP or placed.links_to(self.last)


def links(packet: OneWayPacket, count: int) -> list[int]:
    """The packet's own steps that could be the one with that count. 0 is the step before it."""
    steps = sorted({0, *(entry.step for entry in packet.entries)})
    return [step for step in steps if step <= count and mark_of(count - step) == packet.mark]
