"""Takes one-way packets into the sessions of a roster. No I/O.

What is new in a packet goes on as an ordinary numbered one. Where its link to the entry before is
broken, a number is left out, and so the steps between are unknown as after any loss.
"""

import zlib
from collections import deque
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

from fusion_center.links.events import LinkEvents
from fusion_center.links.roster import Roster
from fusion_center.links.timeline import LATEST, PacketTimeline, PlacedPacket
from fusion_center.tracks.reception import Reception
from fusion_center.tracks.session import Session
from protocol.contract import Contract
from protocol.encoding.messages import Hello, Packet, Reason
from protocol.encoding.one_way import OneWayPacket, fingerprint, read_packet
from protocol.encoding.packets import Entry, PacketWriter
from protocol.errors import InputError, PeerError
from protocol.limits import FULL_QUEUE, MAX_JUMP
from protocol.transport.costs import LinkCost

ON_AIR = b"one-way"  # the peer of a session that has no connection to lose
REMEMBERED = 32  # packets of each sensor that are known when they come again
PATIENCE = 3  # packets in a row that are off their timeline, after which it is drawn anew

_NOT_BORNE_OUT = "its steps fit neither the packets before it nor the next"
_NEVER_SETTLED = "its steps do not fit the packets before it, and none follows"


class Arrival(NamedTuple):
    """`time` is in Unix seconds: if `exact`, by the sensor's clock, and else that of arrival."""

    name: str
    track: str
    contract: Contract
    payload: bytes
    time: float
    exact: bool
    cost: LinkCost


class _Read(NamedTuple):
    arrival: Arrival
    packet: OneWayPacket


@dataclass
class _Memory:
    """Of one sensor."""

    seen: deque[int] = field(default_factory=lambda: deque(maxlen=REMEMBERED))
    doubted: _Read | None = None  # late, or after a restart: the next packet tells which
    earlier: PacketTimeline | None = None  # of the session before, whose stragglers may yet come
    off_time: int = 0


class OneWayReceiver:
    """`accepted` is told of each numbered packet that a session has taken."""

    def __init__(
        self,
        roster: Roster,
        news: LinkEvents,
        busy: Container[str],
        accepted: Callable[[Session, Packet], None],
    ) -> None:
        self._roster, self._news, self._accepted = roster, news, accepted
        self._busy = busy
        self._memories: WeakKeyDictionary[Session, _Memory] = WeakKeyDictionary()

    def receive(self, arrival: Arrival, now: float) -> None:
        """Whatever is not taken is counted in the news."""
        try:
            self._receive(_Read(arrival, read_packet(arrival.contract, arrival.payload)), now)
        except PeerError as error:
            self._news.drop(error.cause, str(error), arrival.name)
        except InputError as error:
            self._news.refuse(arrival.name, str(error))

    def finish(self) -> None:
        """No more will come, so the packets that are still in doubt are counted as dropped."""
        for memory in self._memories.values():
            self._forget_doubt(memory, _NEVER_SETTLED)

    def _receive(self, read: _Read, now: float) -> None:
        arrival = read.arrival
        session = self._roster.current(arrival.name)
        if session is None or session.reception is None:
            if session is not None and session.peer is not None and not session.ended:
                raise InputError(f"a connected sensor is already named {arrival.name!r}")
            self._begin(read, now)
            return
        if session.queued >= FULL_QUEUE:
            raise PeerError("overload", "its earlier packets still wait to be estimated")
        memory = self._memories.setdefault(session, _Memory())
        same = fingerprint(session.hello.contract) == fingerprint(arrival.contract)
        same = same and session.track == arrival.track
        timeline = _timeline(session)
        placed = timeline.place(read.packet, arrival.time)
        if same and _goes_on(session, placed, exact=arrival.exact):
            self._settle_doubt(session, memory, placed, now)
            self._extend(session, read, now)
            return
        self._refuse_old(session, memory, read, placed if same else None)
        if session.ended or not same or _surely_new(read, placed):
            self._forget_doubt(memory)
            self._begin(read, now)
        elif (doubted := memory.doubted) and _follows(read, doubted):
            memory.doubted = None
            self._begin(doubted, now)
            if self._roster.current(arrival.name) is session:  # it held no event
                self._begin(read, now)
            else:
                self._receive(read, now)
        else:
            self._forget_doubt(memory)
            memory.doubted = read
            memory.seen.append(zlib.crc32(arrival.payload))
            session.disconnect()  # it has spoken, so its silence cannot be assumed

    def _refuse_old(
        self, session: Session, memory: _Memory, read: _Read, placed: PlacedPacket | None
    ) -> None:
        """Raise `PeerError` for a packet that the sensor sent before the last one taken."""
        arrival, timeline = read.arrival, _timeline(session)
        assert session.reception is not None
        behind = (session.reception.time - arrival.time) / timeline.period
        old = behind > -0.5 if arrival.exact else behind > 0
        overtaken = placed is not None and placed.entries[-1].step <= session.feed.step
        overtaken = overtaken and placed is not None and -timeline.jitter <= placed.late <= LATEST
        if (old or overtaken or not arrival.exact) and zlib.crc32(arrival.payload) in memory.seen:
            raise PeerError("duplicate", "the same packet has come before")
        if behind > LATEST:
            seconds = behind * timeline.period
            raise PeerError("replayed", f"it is {seconds:.0f} s older than another")
        if not (arrival.exact and read.packet.first):
            old |= overtaken
        recent = arrival.time < timeline.start + LATEST * timeline.period
        if not arrival.exact and memory.earlier and recent:
            old |= abs(memory.earlier.place(read.packet, arrival.time).late) <= LATEST
        if old:
            raise PeerError("reordered", "a later packet has come before it")

    def _settle_doubt(
        self, session: Session, memory: _Memory, placed: PlacedPacket, now: float
    ) -> None:
        """The session goes on with `placed`. If that links to the doubted packet, it was late."""
        if (doubted := memory.doubted) is None:
            return
        before = _timeline(session).place(doubted.packet, doubted.arrival.time)
        last = before.entries[-1].step
        if abs(before.late) <= LATEST and last >= placed.entries[-1].step:
            return  # this one is older still, and so tells nothing
        late = abs(before.late) <= LATEST and placed.links_to(last)
        if late and _goes_on(session, before._replace(late=0.0)):
            memory.doubted, memory.off_time = None, 0
            self._extend(session, doubted, now)
        self._forget_doubt(memory)

    def _forget_doubt(self, memory: _Memory, why: str = _NOT_BORNE_OUT) -> None:
        if (doubted := memory.doubted) is not None:
            memory.doubted = None
            self._news.drop("out of place", why, doubted.arrival.name)

    def _extend(self, session: Session, read: _Read, now: float) -> None:
        (arrival, packet), memory = read, self._memories[session]
        timeline, held = _timeline(session), session.feed.step
        placed = timeline.place(packet, arrival.time)
        if session.ended or not (entries := placed.after(held, session.reason)):
            raise PeerError("reordered", "a later packet has come before it")
        assert session.reception is not None
        session.reception = session.reception.after(packet.counter, arrival.time)
        memory.off_time = memory.off_time + 1 if abs(placed.late) > timeline.jitter else 0
        last = entries[-1]
        anew = memory.off_time >= PATIENCE and isinstance(last.body, tuple) and not last.dropouts
        if anew:  # the sensor's clock drifts: its last event opens a session that is on time
            entries[-1] = Entry(last.step - 1, Reason.ALIVE)
        if placed.links_to(held):
            self._pass_on(session, arrival, held, entries, now)
        else:
            session.give_up(session.next_seq + 1, now)
            self._pass_on(session, arrival, placed.previous, entries, now)
        if anew:
            self._open(read, len(packet.entries) - 1, session.reception, now, quietly=True)

    def _begin(self, read: _Read, now: float) -> None:
        """Open a session at the first event that is later than all that is known of the sensor."""
        arrival, packet = read
        earlier, period = self._roster.current(arrival.name), arrival.contract.period
        reception = earlier.reception if earlier else None
        events = [i for i, entry in enumerate(packet.entries) if isinstance(entry.body, tuple)]
        if not events:
            if earlier is not None:
                earlier.disconnect()
            return
        if reception is not None:
            known = packet.entries[-1].step - (arrival.time - reception.time) / period + 0.5
            events = [i for i in events if packet.entries[i].step > known] or events[-1:]
        reception = (reception or Reception()).after(packet.counter, arrival.time, restarted=True)
        self._open(read, events[0], reception, now)

    def _open(
        self, read: _Read, first: int, reception: Reception, now: float, *, quietly: bool = False
    ) -> None:
        """A session whose step 0 is that of the packet's entry number `first`, an event."""
        (arrival, packet), roster = read, self._roster
        contract, event = arrival.contract, packet.entries[first]
        assert isinstance(event.body, tuple)
        timeline = PacketTimeline.of(packet, arrival.time, contract.period, event.step)
        hello = Hello.of(
            name=arrival.name,
            track=arrival.track,
            session=roster.next_number.to_bytes(8),
            contract=contract,
            start=timeline.start,
            pace=contract.period,
            frame=contract.globe and contract.globe.origin(event.body),
            first_count=timeline.first_count,
        )
        roster.check(hello, now)
        memory, earlier = _Memory(), roster.current(arrival.name)
        if earlier is not None:
            self._news.forget(earlier)
            if earlier.reception is not None:
                memory = self._memories.pop(earlier, memory)
                memory.earlier, memory.off_time = _timeline(earlier), 0
        session = roster.admit(hello, now)
        if not quietly:
            self._news.joined(session, earlier)
        self._memories[session] = memory
        session.reception = reception._replace(in_session=1)
        entries = timeline.place(packet, arrival.time).entries[first:]
        self._pass_on(session, arrival, -1, [entries[0].alone(), *entries[1:]], now)
        roster.make_room(self._busy)

    def _pass_on(
        self, session: Session, arrival: Arrival, previous: int, entries: list[Entry], now: float
    ) -> None:
        writer = PacketWriter(session.hello.contract, previous)
        for entry in entries:
            writer.add(entry)
        packet = Packet(session.next_seq, writer.step, writer.bits.to_bytes(), writer.count)
        session.accept(packet, now)
        session.connect(ON_AIR)
        session.cost = arrival.cost
        session.count_payload(len(arrival.payload))
        self._memories[session].seen.append(zlib.crc32(arrival.payload))
        self._accepted(session, packet)
        self._news.watch(session, now)
        if session.ended:
            self._news.tell("ended", session)


def _timeline(session: Session) -> PacketTimeline:
    hello = session.hello
    return PacketTimeline(hello.start, hello.first_count or 0, hello.contract.period)


def _goes_on(session: Session, placed: PlacedPacket, *, exact: bool = False) -> bool:
    held = session.feed.step
    if session.ended or placed.previous - held > MAX_JUMP or not placed.after(held, session.reason):
        return False
    return _timeline(session).takes(placed, held, exact=exact)


def _surely_new(read: _Read, placed: PlacedPacket) -> bool:
    """Of a packet that does not go on with its session: whether it cannot be merely late.

    A time that passes for the sensor's may have been put on at the arrival, so it too can be late.
    """
    if read.arrival.exact:
        return read.packet.first or not 0 < placed.late <= LATEST
    return placed.young and placed.late > LATEST


def _follows(read: _Read, before: _Read) -> bool:
    """Whether two packets are of one session, and in order."""
    last = before.packet.entries[-1].step
    timeline = PacketTimeline.of(
        before.packet, before.arrival.time, before.arrival.contract.period, last
    )
    placed = timeline.place(read.packet, read.arrival.time)
    return bool(placed.after(0, Reason.ALIVE)) and timeline.takes(placed, 0, exact=False)
