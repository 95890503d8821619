"""Decides whether a packet goes on with its sensor's session, begins another, or is an old one.

A packet that is off its session's timeline may be late, may bear a wrong time, or may follow a
restart. It is then kept pending, until a later packet links to it and shows which.
docs/one-way-packets.md lists the rules.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from fusion_center.clock.collinear import SHORTEST_LINE
from fusion_center.clock.curve import JITTER
from fusion_center.clock.estimate import NEAR_ENVELOPE, Timing
from fusion_center.links.one_way.arrival import Arrival, Decoded, uses_other_contract
from fusion_center.links.one_way.history import PacketHistory, packets_since
from fusion_center.links.one_way.pending import Chain
from fusion_center.links.one_way.timeline import PacketTimeline, PlacedPacket
from fusion_center.tracks.session import Session
from protocol.encoding.messages import Reason
from protocol.encoding.one_way_packets import (
    BOOTS,
    COUNTER_BITS,
    MARK_CYCLE,
    START_MARKS,
    TIGHT_SIZES,
    mark_of,
)

# Marks below START_MARKS occur only just after a start, so any other lies at least 64 steps after
# one. A packet with such a mark that is less late than this cannot be from a later run.
SURELY_SAME_RUN = 48  # steps
MAX_CHAINS, MAX_CHAIN = 4, 2000  # pending chains of one sensor, and packets in each
LONG_REPEAT = 16  # packets; a run that repeats so many of an earlier one is a log played again


class Extend(NamedTuple):
    decoded: Decoded
    placed: PlacedPacket


class Begin(NamedTuple):
    decoded: Decoded


class Drop(NamedTuple):
    cause: str
    why: str


Verdicts: TypeAlias = Iterator[Extend | Begin | Drop]

_DUPLICATE = Drop("duplicate", "the same packet has come before")
_OVERTAKEN = Drop("reordered", "a later packet has come before it")
_OUT_OF_PLACE = Drop("out of place", "its steps fit neither the packets before it nor the next")
_LEFT_PENDING = Drop("out of place", "its steps do not fit the packets before it, and none follows")


class Sequencer:
    """For one sensor. Each verdict must be carried out before the next is asked for.

    `current` gives the sensor's session, if that is a one-way one.
    """

    def __init__(self, current: Callable[[], Session | None]) -> None:
        self._current = current
        self.history = PacketHistory()
        self._chains: list[Chain] = []
        self._last_time: float | None = None  # of the last packet that was new
        self._last_was_late = False

    @property
    def pending(self) -> list[Arrival]:
        return [decoded.arrival for chain in self._chains for decoded in chain.packets]

    def resume(self, last: Timing) -> None:
        """Go on from the last packet of a recording."""
        self._last_time, self._last_was_late = last.time, last.buffered

    def take(self, decoded: Decoded) -> Verdicts:
        arrival = decoded.arrival
        decoded = decoded._replace(seen=self.history.has(arrival.checksum), buffered=arrival.kept)
        if any(arrival.payload == d.arrival.payload for c in self._chains for d in c.packets[-7:]):
            yield _DUPLICATE
        elif self._current() is None:
            self._last_time = arrival.time
            yield from self._begin(Chain(decoded))
        else:
            yield from self._take(decoded)

    def finish(self) -> Verdicts:
        """No packet will come to settle the pending ones."""
        for chain in list(self._chains):
            if chain in self._chains and self._current() and (linked := self._link_of(chain)):
                yield from self._join(chain, linked.previous)
        yield from self._discard(self._chains, _LEFT_PENDING)

    @property
    def _session(self) -> Session:
        session = self._current()
        assert session is not None
        return session

    def _take(self, decoded: Decoded) -> Verdicts:
        arrival, timeline = decoded.arrival, PacketTimeline.of(self._session)
        same = not uses_other_contract(self._session, arrival.contract)
        linked = timeline.by_link(decoded) if same else None
        timed = linked if linked and linked.on_time else timeline.by_time(decoded)
        chain, start = self._chain_for(decoded)
        if verdict := self._too_old(decoded, timeline, linked=bool(linked or chain)):
            yield verdict
            return
        *_, before, last = [0, *(entry.step for entry in decoded.packet.entries)]
        new_steps = linked.last - timeline.last if linked else last - before
        new_steps = start + last - chain.end_of(-1) if chain else new_steps
        decoded = decoded._replace(buffered=arrival.kept or self._came_too_soon(arrival, new_steps))
        believed = linked if linked and self._believes_link(decoded, linked, chain) else None
        if not believed and same and self._believes_time(decoded, timed, linked, chain):
            believed = timed
        if chain and believed and self._fits(chain, believed.previous - start):
            chain.add(decoded, start)
            verdicts = self._join(chain, believed.previous - start)
        elif believed and (believed is linked or not chain):
            verdicts = self._join(Chain(decoded), believed.previous)
        elif chain and not (chain.all_seen and linked and not decoded.seen):
            chain.add(decoded, start)
            verdicts = self._settle(chain)
        elif verdict := self._known(decoded, timeline, timed, linked):
            yield verdict
            return
        elif self._surely_starts(decoded, timeline, same=same):
            verdicts = self._begin(Chain(decoded))
        else:
            self._chains.append(Chain(decoded))
            verdicts = self._discard(self._chains[:-MAX_CHAINS])
        self._last_time = arrival.time
        self._last_was_late = decoded.buffered or bool(linked and linked.late > linked.margin + 2)
        yield from verdicts

    def _chain_for(self, decoded: Decoded) -> tuple[Chain | None, int]:
        """The pending chain that a packet goes on with, and where it starts on that chain."""
        for chain in reversed(self._chains):
            if (start := chain.start_of(decoded)) is not None:
                return chain, start
        return None, 0

    # What one packet shows by itself.

    def _came_too_soon(self, arrival: Arrival, new_steps: int) -> bool:
        """Whether it follows the last packet far sooner than its new steps can have passed."""
        if self._last_time is None or arrival.sealed:
            return False
        span = new_steps * arrival.contract.period
        telling = self._last_was_late or (new_steps >= 3 and span > JITTER)
        return bool(telling and 0 <= arrival.time - self._last_time < span / 4)

    def _too_old(self, decoded: Decoded, timeline: PacketTimeline, *, linked: bool) -> Drop | None:
        """Drop a packet whose time lies before the session's last step, if both can be believed."""
        arrival, clock, reception = decoded.arrival, self._session.clock, self._session.reception
        assert clock is not None and reception is not None
        last = reception.time if arrival.sealed else min(reception.time, timeline.time)
        seconds = last - arrival.time
        if decoded.seen and arrival.time == reception.time:
            return _DUPLICATE
        if seconds < min(timeline.period / 2, JITTER) or (linked and arrival.by_gateway):
            return None
        if decoded.seen:
            return _DUPLICATE
        if arrival.by_gateway:
            return None
        if seconds <= SURELY_SAME_RUN * timeline.period:
            return _OVERTAKEN if not linked or arrival.sealed else None
        steady = arrival.exact and clock.perfect and clock.support > 1
        settled = clock.support >= SHORTEST_LINE and not arrival.current
        if arrival.sealed or steady or settled:
            return Drop("replayed", f"it is {seconds:.0f} s older than another")
        return None

    def _known(
        self,
        decoded: Decoded,
        timeline: PacketTimeline,
        timed: PlacedPacket,
        linked: PlacedPacket | None,
    ) -> Drop | None:
        """Drop a packet that has come before, or that the packets since have left a gap for."""
        packet = decoded.packet
        if decoded.arrival.sealed or packet.first or (linked and linked.late > 0):
            return None  # a restarted or a steady sensor may well send the same bytes again
        if decoded.seen:
            return _DUPLICATE
        near = packet.mark >= START_MARKS and -timed.margin <= timed.late <= SURELY_SAME_RUN
        if self.history.fills_gap(decoded) or (near and timed.last <= timeline.last):
            self.history.add(decoded.arrival.checksum)
            return _OVERTAKEN
        return None

    def _frames_agree(self, decoded: Decoded) -> bool | None:
        """Whether the server's frame counter confirms the packet's own, or shows a hidden loss."""
        frames, reception = self.history.frames_to(decoded.arrival.frame), self._session.reception
        if frames is None or reception is None:
            return None
        uncounted = frames - packets_since(reception.counter, decoded)
        if uncounted >= 0 and uncounted % 2**COUNTER_BITS == 0:
            return uncounted == 0
        return None  # the device's other uplinks count too, and a rejoin starts the count again

    def _may_recur(self, decoded: Decoded) -> bool:
        """Of a linked packet: whether the sensor may just have sent the same bytes as before."""
        return bool(self._frames_agree(decoded)) or self.history.is_repeating(decoded)

    def _may_be_next(self, decoded: Decoded) -> bool:
        """By the counters. A refused packet counts, and so do lost ones that this one repeats."""
        terms, reception = decoded.arrival.contract.one_way, self._session.reception
        assert reception is not None and terms is not None
        in_turn = packets_since(reception.counter, decoded) <= terms.repeat + 2
        return in_turn and self._frames_agree(decoded) is not False

    def _believes_link(self, decoded: Decoded, linked: PlacedPacket, chain: Chain | None) -> bool:
        """Whether its link to the session cannot be chance."""
        if linked.on_time:
            return not decoded.seen or self._may_be_next(decoded)
        if (chain and not chain.all_seen) or (decoded.seen and linked.late < 0):
            return False
        if not self._may_be_next(decoded):
            return False
        if decoded.seen and not self._may_recur(decoded):
            return False
        if decoded.buffered and self._last_was_late:
            return True
        near = abs(linked.late) <= SURELY_SAME_RUN
        return decoded.packet.mark >= START_MARKS and (near or bool(self._frames_agree(decoded)))

    def _believes_time(
        self,
        decoded: Decoded,
        timed: PlacedPacket,
        linked: PlacedPacket | None,
        chain: Chain | None,
    ) -> bool:
        """Whether its time alone puts it in the session, after a loss."""
        if (
            not timed.on_time
            or decoded.buffered
            or not PacketTimeline.of(self._session).goes_on(timed)
        ):
            return False
        if decoded.arrival.sealed:
            return True
        if decoded.seen and not self.history.is_repeating(decoded):
            return False
        # A time that is off by whole rounds of marks, as by a day of minutes, looks right too.
        if chain is not None:
            return not (decoded.arrival.by_gateway and self._link_of(chain))
        if linked and self._may_be_next(decoded):
            return False
        return decoded.arrival.exact or self._counters_allow(decoded, timed.previous)

    def _counters_allow(self, decoded: Decoded, start: int) -> bool:
        """Whether the packets that are known to be lost can have covered the steps to `start`."""
        arrival, session = decoded.arrival, self._session
        assert session.reception is not None
        packets = packets_since(session.reception.counter, decoded)
        packets = max(packets, self.history.frames_to(arrival.frame) or 0)
        return start - session.feed.step <= packets * arrival.contract.heartbeat

    def _surely_starts(self, decoded: Decoded, timeline: PacketTimeline, *, same: bool) -> bool:
        """Whether a packet that does not go on with its session may begin another by itself."""
        arrival, packet = decoded[:2]
        if not same and len(arrival.payload) in TIGHT_SIZES:
            return False  # its check may have only 8 bits, too few to prove a change of contract
        if arrival.sealed:
            return True
        if decoded.seen or decoded.buffered or arrival.time < timeline.time:
            return False
        own_first = self.history.lacks_first and packet.mark < timeline.first_count
        return (packet.first and not own_first) or not same or self._session.ended

    # What a chain of packets shows.

    def _settle(self, chain: Chain) -> Verdicts:
        """A chain has grown, though not by a packet that is on time in the session."""
        if linked := self._link_of(chain):
            yield from self._join(chain, linked.previous)
        elif len(chain.packets) > MAX_CHAIN:
            yield from self._discard([chain])
        elif chain.tail.buffered:
            return  # a prompt packet has yet to tell its time
        elif chain.all_seen:
            yield from self._begin(chain) if self._repeats_a_run(chain) else ()
        else:
            timed = PacketTimeline.of(self._session).by_time(chain.tail)
            start = timed.previous - chain.starts[-1]
            delayed = -timed.margin <= timed.late <= NEAR_ENVELOPE and not chain.equally_late
            goes_on = delayed and self._fits(chain, start)
            yield from self._join(chain, start) if goes_on else self._begin(chain)

    def _link_of(self, chain: Chain) -> PlacedPacket | None:
        """The head's place, if it links to the session and the link is not likely to be chance."""
        head = chain.head
        if uses_other_contract(self._session, head.arrival.contract):
            return None
        linked = PacketTimeline.of(self._session).by_link(head)
        if linked is None or not self._may_be_next(head):
            return None
        # A restart, or a loss of whole rounds of marks, would make all of them equally late.
        rounds = round(linked.late / MARK_CYCLE)
        whole_rounds = rounds > 0 and abs(linked.late - rounds * MARK_CYCLE) <= linked.margin
        whole_rounds = whole_rounds and not head.arrival.by_gateway  # whose clock is likelier wrong
        restart = head.packet.mark < START_MARKS and linked.late > -BOOTS
        if (whole_rounds or restart) and chain.equally_late:
            return None
        return None if head.seen and not self._may_recur(head) else linked

    def _fits(self, chain: Chain, start: int) -> bool:
        """Whether a chain can go on with the session, with its step 0 on the session's `start`."""
        timeline, head = PacketTimeline.of(self._session), chain.head
        count = timeline.first_count + start
        if count < 0 or uses_other_contract(self._session, head.arrival.contract):
            return False
        if head.arrival.by_gateway and not self._counters_allow(head, start):
            return False
        return mark_of(count) == head.packet.mark and timeline.goes_on(timeline.at(head, start))

    def _repeats_a_run(self, chain: Chain) -> bool:
        """Whether packets that have all come before are a new run, and not old ones sent again."""
        timeline, (arrival, packet) = PacketTimeline.of(self._session), chain.tail[:2]
        quiet = (arrival.time - timeline.time) / timeline.period
        if not (self._session.ended or quiet > 2 * arrival.contract.heartbeat):
            return False
        whole = len(chain.packets) >= LONG_REPEAT or packet.entries[-1].body is Reason.ENDED
        return (chain.steady and len(chain.packets) > 2) or (arrival.exact and whole)

    # The verdicts on a chain.

    def _join(self, chain: Chain, start: int, first: int = 0) -> Verdicts:
        """Put its packets from number `first` on into the session, with its step 0 on `start`."""
        self._chains = [other for other in self._chains if other is not chain]
        for i in range(first, len(chain.packets)):
            timeline = PacketTimeline.of(self._session)
            placed = timeline.at(chain.packets[i], start + chain.starts[i])
            if timeline.goes_on(placed):
                yield Extend(chain.packets[i], placed)
                start = self._session.feed.step - chain.end_of(i)  # it may be a new session now
            else:
                yield _OVERTAKEN
        # The session has moved on, so each other chain is now due, still ahead, or stale.
        for other in list(self._chains):
            if other not in self._chains:
                continue
            timeline = PacketTimeline.of(self._session)
            timed = timeline.by_time(other.head)
            near = abs(timed.late) <= SURELY_SAME_RUN and not other.head.seen
            if not (near and self._fits(other, timed.previous)):
                yield from self._discard([other])
            elif timed.links_to(timeline.last) and self._may_be_next(other.head):
                yield from self._join(other, timed.previous)

    def _begin(self, chain: Chain) -> Verdicts:
        yield from self._discard([other for other in self._chains if other is not chain])
        self._chains, earlier = [], self._current()
        for i, decoded in enumerate(chain.packets):
            yield Begin(decoded)
            if (session := self._current()) and session is not earlier:  # or it held no event
                yield from self._join(chain, session.feed.step - chain.end_of(i), i + 1)
                return

    def _discard(self, chains: list[Chain], verdict: Drop = _OUT_OF_PLACE) -> Verdicts:
        self._chains = [chain for chain in self._chains if chain not in chains]
        for chain in chains:
            yield from (_DUPLICATE if decoded.seen else verdict for decoded in chain.packets)
