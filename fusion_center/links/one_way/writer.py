"""Passes a placed one-way packet on to a session, as an ordinary numbered message.

Where the packet's link to the entry before is broken, a sequence number is left out, and so the
steps between are unknown as after any loss.
"""

import math
from collections.abc import Callable, Iterable

from fusion_center.clock.estimate import Timing
from fusion_center.clock.running import DeviceClock
from fusion_center.links.events import LinkEvents
from fusion_center.links.journal import Journal, PacketRecord
from fusion_center.links.one_way.arrival import Arrival, Decoded
from fusion_center.links.one_way.history import Gap, PacketHistory, packets_since
from fusion_center.links.one_way.reports import DeviceReports
from fusion_center.links.one_way.timeline import PacketTimeline, PlacedPacket
from fusion_center.links.roster import Roster
from fusion_center.tracks.reception import Reception
from fusion_center.tracks.session import Session
from protocol.contract import Contract
from protocol.encoding.messages import Hello, Packet, Reason
from protocol.encoding.packets import Entry, PacketWriter


class SessionWriter:
    """`accepted` is told of each message, and `history` gives a sensor's by its name."""

    def __init__(
        self,
        roster: Roster,
        news: LinkEvents,
        reports: DeviceReports,
        history: Callable[[str], PacketHistory],
        accepted: Callable[[Session, Packet], None],
        journal: Journal | None,
    ) -> None:
        self._roster, self._news, self._reports = roster, news, reports
        self._history, self._accepted, self._journal = history, accepted, journal

    def extend(self, decoded: Decoded, placed: PlacedPacket, now: float) -> None:
        arrival, packet = decoded[:2]
        session, history = self._roster.current(arrival.name), self._history(arrival.name)
        assert session is not None and session.reception is not None
        last, before = session.feed.step, session.reception
        entries, linked = placed.after(last, session.reason), placed.links_to(last)
        if not linked or packets_since(before.counter, decoded) > 1:
            count = session.hello.first_count or 0
            history.note_gap(Gap(before.counter, count + last, count + placed.last))
        frames = history.frames_to(arrival.frame)
        session.reception = before.after(packet.counter, arrival.time, frames=frames)
        self._reports.note_lateness(session, placed)
        shared = self._roster.tracks[session.track].shared
        split = _split_at(session, arrival, placed, entries, shared=shared)
        if split is not None:  # the session ends just before that event, which opens the next
            index, step = len(packet.entries) - len(entries) + split, entries[split].step
            entries = [
                *entries[:split],
                *_silence_before(entries[split], entries[:split], max(last, placed.previous)),
            ]
        if not linked:
            session.give_up(session.next_seq + 1, now)
        if entries:
            ahead = placed.last - entries[-1].step
            self._pass_on(session, decoded, last if linked else placed.previous, entries, now)
            self._date(session, decoded, ahead, now, linked=linked)
        if split is not None:
            assert session.clock is not None
            self._open(decoded, index, session.reception, now, session.clock.expect(step)[0])

    def begin(self, decoded: Decoded, now: float) -> None:
        """Open a session at the first event that is later than all that is known of the sensor.

        The packet must hold an event.
        """
        arrival, packet = decoded[:2]
        earlier, period = self._roster.current(arrival.name), arrival.contract.period
        events = [i for i, entry in enumerate(packet.entries) if isinstance(entry.body, tuple)]
        known, reception = -math.inf, Reception()
        if earlier is not None and earlier.reception is not None:
            timeline, reception = PacketTimeline.of(earlier), earlier.reception
            steps_since = (arrival.time - timeline.time) / period
            if steps_since >= 0:  # or else one of the two times is wrong
                known = packet.entries[-1].step - steps_since + 0.5
                count = timeline.first_count + timeline.last
                gap = Gap(reception.counter, count, count + math.ceil(steps_since))
                self._history(arrival.name).note_gap(gap)
        first = next((i for i in events if packet.entries[i].step > known), events[-1])
        reception = reception.after(packet.counter, arrival.time, restarted=True)
        self._open(decoded, first, reception, now, whole_after=known)
        self._history(arrival.name).lacks_first = 0 < packet.counter <= 2

    def _open(
        self,
        decoded: Decoded,
        first: int,
        reception: Reception,
        now: float,
        start: float | None = None,
        whole_after: float = -math.inf,
    ) -> None:
        """A session that begins with the packet's entry number `first`, an event.

        `start` is that event's time, where the sensor's run goes on from its last session. An
        event with polylines brings the steps before it too, if those are all after `whole_after`.
        """
        arrival, packet = decoded[:2]
        roster, contract, event = self._roster, arrival.contract, packet.entries[first]
        assert isinstance(event.body, tuple)
        before = packet.entries[first - 1].step if first else 0
        whole = bool(event.polylines) and before + 1 > whole_after
        origin = before + 1 if whole else event.step
        nominal = arrival.time - (packet.entries[-1].step - event.step) * contract.period
        event_time = nominal if start is None else start
        hello = Hello.of(
            name=arrival.name,
            track=arrival.track,
            session=roster.next_number.to_bytes(8),
            contract=contract,
            start=event_time - (event.step - origin) * contract.period,
            pace=contract.period,
            frame=contract.globe and contract.globe.origin(event.body),
            first_count=packet.mark + origin,
        )
        roster.check(hello, now)
        if (earlier := roster.current(arrival.name)) is not None:
            self._news.forget(earlier)
        session = roster.admit(hello, now)
        if start is None or (earlier is not None and earlier.place.era != session.place.era):
            self._news.joined(session, earlier)
        self._reports.note_contract(session, old=False)
        session.reception = reception._replace(in_session=1)
        session.clock = DeviceClock(contract.period)
        entries = [entry._replace(step=entry.step - origin) for entry in packet.entries[first:]]
        entries[0] = entries[0] if whole else entries[0].alone()
        self._pass_on(session, decoded, -1, entries, now)
        self._date(session, decoded, 0, now, linked=True)

    def _pass_on(
        self, session: Session, decoded: Decoded, previous: int, entries: list[Entry], now: float
    ) -> None:
        arrival, writer = decoded.arrival, PacketWriter(session.hello.contract, previous)
        for entry in entries:
            writer.add(entry)
        packet = Packet(session.next_seq, writer.step, writer.bits.to_bytes(), writer.count)
        session.accept(packet, now)
        session.connect(arrival.carrier)
        session.cost = arrival.cost
        session.count_payload(len(arrival.payload))
        self._history(arrival.name).taken(decoded)
        self._accepted(session, packet)

    def _date(
        self, session: Session, decoded: Decoded, ahead: int, now: float, *, linked: bool
    ) -> None:
        """Tell the session's clock of a packet, which ended `ahead` steps after what it took."""
        (arrival, packet), clock, step = decoded[:2], session.clock, session.feed.step
        assert clock is not None
        time = arrival.time - ahead * clock.pace if ahead else arrival.time
        timing = Timing(step, time, arrival.source, linked, decoded.buffered)
        clock.add(timing)
        facts = packet.counter, arrival.frame, arrival.checksum
        self.record(session, [PacketRecord(session.next_seq - 1, timing, *facts)])
        session.note_delay(max(0.0, time - clock.expect(step)[0]) + arrival.waited, now)
        self._reports.note_drift(session)
        self._news.watch(session, now)
        if session.ended:
            self._news.tell("ended", session)

    def record(self, session: Session, records: Iterable[PacketRecord]) -> None:
        if self._journal is not None:
            self._journal.packets += [(session.number, record) for record in records]


def _split_at(
    session: Session, arrival: Arrival, placed: PlacedPacket, entries: list[Entry], *, shared: bool
) -> int | None:
    """The index of the entry at which the sensor's run must go on in a new session, if any."""
    events = [i for i, entry in enumerate(entries) if isinstance(entry.body, tuple)]
    if not events:
        return None
    if session.track != arrival.track or _names(session.hello.contract) != _names(arrival.contract):
        return events[0]
    # Sensors are fused step by step, so one that drifts off their grid is put back on it.
    hello = session.hello
    astray = abs((arrival.time - hello.start) / hello.contract.period - placed.last) > 0.5
    return events[-1] if shared and astray and placed.on_time else None


def _names(contract: Contract) -> object:
    """What the center's copy of a contract may correct, though the packets stay the same."""
    return contract.model.states, contract.model.readings, contract.columns


def _silence_before(event: Entry, earlier: list[Entry], last: int) -> list[Entry]:
    """A notice that says of the steps before an event what the event itself does."""
    step = event.step - 1
    if event.polylines or step <= (earlier[-1].step if earlier else last):
        return []
    runs = [(back - 1, min(length, back), mask) for back, length, mask in event.dropouts if back]
    return [Entry(step, Reason.ALIVE, tuple(runs))]
