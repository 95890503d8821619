"""Passes one-way packets on to the sessions of a roster.

What is new in a packet goes on as an ordinary numbered one. Where its link to the entry before is
broken, a number is left out, and so the steps between are unknown as after any loss.
"""

import math
from collections.abc import Callable, Container, Iterable, Sequence
from functools import partial

from fusion_center.clock.estimate import TimeSource, Timing
from fusion_center.clock.running import DeviceClock
from fusion_center.links.events import LinkEvents
from fusion_center.links.journal import Journal, PacketRecord, PendingPacket
from fusion_center.links.one_way.arrival import Arrival, Decoded, readings_of
from fusion_center.links.one_way.history import Gap, packets_since
from fusion_center.links.one_way.reports import DeviceReports
from fusion_center.links.one_way.sequencer import Begin, Drop, Sequencer, Verdicts
from fusion_center.links.one_way.timeline import PacketTimeline, PlacedPacket
from fusion_center.links.roster import Roster
from fusion_center.tracks.reception import Reception
from fusion_center.tracks.session import Session
from protocol.contract import Contract
from protocol.encoding.messages import Hello, Packet, Reason
from protocol.encoding.packets import Entry, PacketWriter
from protocol.errors import InputError, PeerError
from protocol.limits import FULL_QUEUE
from protocol.transport.costs import LinkCost, Udp

SPARE_SEQUENCERS = 1000  # of sensors that the roster has forgotten, before they are cleared out


class OneWayReceiver:
    """`accepted` is told of each numbered packet that a session has taken."""

    def __init__(
        self,
        roster: Roster,
        news: LinkEvents,
        busy: Container[str],
        accepted: Callable[[Session, Packet], None],
        journal: Journal | None = None,
    ) -> None:
        self._roster, self._news, self._accepted = roster, news, accepted
        self._busy, self._journal = busy, journal
        self._sequencers: dict[str, Sequencer] = {}
        self.taken = 0  # packets
        self.reports = DeviceReports(news)
        self.last_times: dict[str, float] = {}  # of each sensor's last packet that bore its own
        self.left_pending: dict[str, list[PendingPacket]] = {}  # by the last center to record

    def receive(self, arrival: Arrival, now: float) -> None:
        """Whatever is not taken is counted in the news."""
        for earlier in self.left_pending.pop(arrival.name, ()):
            source = TimeSource(earlier.source)
            self.receive(
                arrival._replace(
                    payload=earlier.payload,
                    time=earlier.time,
                    frame=earlier.frame,
                    exact=source is TimeSource.SENDER,
                    by_gateway=source is TimeSource.GATEWAY,
                ),
                now,
            )
            self._store_pending(arrival.name)
        sequencer = self._sequencer(arrival.name)
        had_pending = bool(sequencer.pending)
        try:
            self._carry_out(arrival.name, sequencer.take(self._decode(arrival)), now)
        except PeerError as error:
            self._news.drop(error.cause, str(error), arrival.name)
            if error.cause != "replayed":
                self.missed(arrival.name, "a packet of its was dropped", now, arrival.cost)
        except InputError as error:
            self._news.refuse(arrival.name, str(error))
            self.missed(arrival.name, "a packet of its was refused", now, arrival.cost)
        if sequencer.pending:
            self.missed(arrival.name, "a packet is late, or it has restarted", now, arrival.cost)
        if sequencer.pending or had_pending:
            self._store_pending(arrival.name)

    def missed(self, name: str, why: str, now: float, link: LinkCost | None = None) -> None:
        """The sensor has said something unheard, so its silence is not assumed until it is heard.

        `link` is that of the evidence. Anyone can forge it, unless it is as safe as the sensor's.
        """
        session = self._session_of(name)
        if session is None or session.ended:
            return
        if link is None or _is_sealed(link) or not _is_sealed(session.cost):
            session.disconnect()
            self._news.watch(session, now, why)

    def carrier_lost(self, carrier: bytes, now: float) -> None:
        for name, sessions in self._roster.sensors.items():
            if sessions[-1].peer == carrier:
                self.missed(name, "its broker cannot be reached", now)

    def note_frame(self, name: str, frame: int, now: float) -> None:
        """An uplink that holds no packet still shows, by its number, whether one was lost."""
        if (sequencer := self._sequencers.get(name)) and sequencer.history.skips_to(frame):
            self.missed(name, "its frame counter shows a lost uplink", now)

    def finish(self, now: float) -> None:
        """No more will come. A recording keeps the packets that stay pending, for the next run."""
        for name, sequencer in self._sequencers.items():
            if sequencer.pending:
                try:
                    self._carry_out(name, sequencer.finish(), now)
                except (PeerError, InputError) as error:
                    self._news.refuse(name, str(error))

    def restore(self, session: Session, records: Sequence[PacketRecord]) -> None:
        """Take up a recorded session, with the records of its last packets."""
        assert session.reception is not None
        hello, sequencer = session.hello, self._sequencer(session.hello.name)
        timings = [record.timing for record in records]
        if not records:
            # Format 2 has no arrivals. Its steps keep their times, as if packets had come on them.
            steps = sorted({session.feed.step * i // 4 for i in range(5)})
            timings = [Timing(step, hello.start + step * hello.contract.period) for step in steps]
            self._record(session, (PacketRecord(i - 5, t) for i, t in enumerate(timings)))
        session.clock = DeviceClock(hello.contract.period, timings)
        sequencer.history.restore(records, hello.first_count or 0)
        sequencer.resume(timings[-1])

    def _sequencer(self, name: str) -> Sequencer:
        if name not in self._sequencers:
            if len(self._sequencers) > len(self._roster.sensors) + SPARE_SEQUENCERS:
                known = self._roster.sensors
                self._sequencers = {n: s for n, s in self._sequencers.items() if n in known}
                self.reports.keep_only(known)
            self._sequencers[name] = Sequencer(partial(self._session_of, name))
        return self._sequencers[name]

    def _session_of(self, name: str) -> Session | None:
        session = self._roster.current(name)
        return session if session is not None and session.reception is not None else None

    def _decode(self, arrival: Arrival) -> Decoded:
        """Raises `PeerError` or `InputError` for a packet that no session could take."""
        session = self._roster.current(arrival.name)
        decoded, *others = readings_of(arrival, session)
        if session is None or session.reception is None:
            self._check_change_of_link(arrival, session)
            return decoded
        if session.queued >= FULL_QUEUE:
            raise PeerError("overload", "its earlier packets still wait to be estimated")
        if others:
            decoded = others[0]
            linked = PacketTimeline.of(session).by_link(decoded)
            if linked is None or packets_since(session.reception.counter, decoded) != 1:
                raise PeerError(
                    "ambiguous",
                    "it fits both the sensor's old contract and its new one; if that goes on, "
                    "change a tolerance of the new one slightly",
                )
        self.reports.note_contract(session, old=decoded.arrival.contract is not arrival.contract)
        return decoded

    def _check_change_of_link(self, arrival: Arrival, session: Session | None) -> None:
        """For a sensor with no one-way session. Its old packets must not pass for new ones."""
        if session is not None and session.peer is not None and not session.ended:
            raise InputError(f"a connected sensor is already named {arrival.name!r}")
        if not arrival.exact or (session is None and not arrival.by_sensor):
            return
        last = self.last_times.get(arrival.name, -math.inf)
        if session is not None and _is_sealed(arrival.cost):
            last = max(
                last, session.hello.start + session.feed.step * session.hello.contract.period
            )
        if arrival.time <= last:
            raise PeerError("replayed", f"it is {last - arrival.time:.0f} s older than another")

    def _carry_out(self, name: str, verdicts: Verdicts, now: float) -> None:
        for verdict in verdicts:
            if isinstance(verdict, Drop):
                self._news.drop(verdict.cause, verdict.why, name)
            elif isinstance(verdict, Begin):
                self._begin(verdict.decoded, now)
            else:
                self._extend(*verdict, now)

    def _extend(self, decoded: Decoded, placed: PlacedPacket, now: float) -> None:
        arrival, packet = decoded[:2]
        session, history = self._session_of(arrival.name), self._sequencer(arrival.name).history
        assert session is not None and session.reception is not None
        last, before = session.feed.step, session.reception
        entries, linked = placed.after(last, session.reason), placed.links_to(last)
        if not linked or packets_since(before.counter, decoded) > 1:
            count = session.hello.first_count or 0
            history.note_gap(Gap(before.counter, count + last, count + placed.last))
        frames = history.frames_to(arrival.frame)
        session.reception = before.after(packet.counter, arrival.time, frames=frames)
        self.reports.note_lateness(session, placed)
        shared = self._roster.tracks[session.track].shared
        split = _split_at(session, arrival, placed, entries, shared=shared)
        if split is not None:  # the session ends just before that event, which opens the next
            index, step = len(packet.entries) - len(entries) + split, entries[split].step
            entries = [*entries[:split], *_silence_before(entries[split], entries[:split], last)]
        if not linked:
            session.give_up(session.next_seq + 1, now)
        if entries:
            ahead = placed.last - entries[-1].step
            self._pass_on(session, decoded, last if linked else placed.previous, entries, now)
            self._date(session, decoded, ahead, now, linked=linked)
        if split is not None:
            assert session.clock is not None
            self._open(decoded, index, session.reception, now, session.clock.expect(step)[0])

    def _begin(self, decoded: Decoded, now: float) -> None:
        """Open a session at the first event that is later than all that is known of the sensor."""
        arrival, packet = decoded[:2]
        earlier, period = self._session_of(arrival.name), arrival.contract.period
        events = [i for i, entry in enumerate(packet.entries) if isinstance(entry.body, tuple)]
        if not events:
            self.missed(arrival.name, "it has restarted", now)
            return
        known, reception = -math.inf, Reception()
        if earlier is not None and earlier.reception is not None:
            timeline, reception = PacketTimeline.of(earlier), earlier.reception
            steps_since = (arrival.time - timeline.time) / period
            if steps_since >= 0:  # or else one of the two times is wrong
                known = packet.entries[-1].step - steps_since + 0.5
                count = timeline.first_count + timeline.last
                gap = Gap(reception.counter, count, count + math.ceil(steps_since))
                self._sequencer(arrival.name).history.note_gap(gap)
        first = next((i for i in events if packet.entries[i].step > known), events[-1])
        reception = reception.after(packet.counter, arrival.time, restarted=True)
        self._open(decoded, first, reception, now, whole_after=known)
        self._sequencer(arrival.name).history.lacks_first = 0 < packet.counter <= 2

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
        event_time = arrival.time - (packet.entries[-1].step - event.step) * contract.period
        hello = Hello.of(
            name=arrival.name,
            track=arrival.track,
            session=roster.next_number.to_bytes(8),
            contract=contract,
            start=(event_time if start is None else start)
            - (event.step - origin) * contract.period,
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
        self.reports.note_contract(session, old=False)
        session.reception = reception._replace(in_session=1)
        session.clock = DeviceClock(contract.period)
        entries = [entry._replace(step=entry.step - origin) for entry in packet.entries[first:]]
        entries[0] = entries[0] if whole else entries[0].alone()
        self._pass_on(session, decoded, -1, entries, now)
        self._date(session, decoded, 0, now, linked=True)
        roster.make_room(self._busy)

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
        self._sequencer(arrival.name).history.taken(decoded)
        if arrival.exact:
            self.last_times[arrival.name] = arrival.time
        self.taken += 1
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
        self._record(session, [PacketRecord(session.next_seq - 1, timing, *facts)])
        session.note_delay(max(0.0, time - clock.expect(step)[0]) + arrival.waited, now)
        self.reports.note_drift(session)
        self._news.watch(session, now)
        if session.ended:
            self._news.tell("ended", session)

    def _record(self, session: Session, records: Iterable[PacketRecord]) -> None:
        if self._journal is not None:
            self._journal.packets += [(session.number, record) for record in records]

    def _store_pending(self, name: str) -> None:
        if self._journal is not None:
            self._journal.pending[name] = [
                PendingPacket(a.payload, a.time, a.source, a.frame)
                for a in self._sequencer(name).pending
            ]


def _is_sealed(link: LinkCost | None) -> bool:
    return isinstance(link, Udp) and link.sealed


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
