"""Reads each one-way packet, has its sensor's sequencer judge it, and carries out the verdict."""

import math
from collections.abc import Callable, Container, Sequence
from functools import partial

from fusion_center.clock.estimate import TimeSource, Timing
from fusion_center.clock.running import DeviceClock
from fusion_center.links.events import LinkEvents
from fusion_center.links.journal import Journal, PacketRecord, PendingPacket
from fusion_center.links.one_way.arrival import Arrival, Decoded, decodings_of, is_sealed
from fusion_center.links.one_way.history import packets_since
from fusion_center.links.one_way.reports import DeviceReports
from fusion_center.links.one_way.sequencer import Drop, Extend, Sequencer, Verdicts
from fusion_center.links.one_way.timeline import PacketTimeline
from fusion_center.links.one_way.writer import SessionWriter
from fusion_center.links.roster import Roster
from fusion_center.tracks.session import Session
from protocol.encoding.messages import Packet
from protocol.errors import InputError, PeerError
from protocol.limits import FULL_QUEUE
from protocol.transport.costs import LinkCost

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
        self._roster, self._news = roster, news
        self._busy, self._journal = busy, journal
        self._sequencers: dict[str, Sequencer] = {}
        self.taken = 0  # packets
        self.reports = DeviceReports(news)
        self._writer = SessionWriter(
            roster,
            news,
            self.reports,
            lambda name: self._sequencer(name).history,
            accepted,
            journal,
        )
        self.last_times: dict[str, float] = {}  # of each sensor's last packet with a time
        self.left_pending: dict[str, list[PendingPacket]] = {}  # restored from a recording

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
                self.missed(arrival.name, "one of its packets was dropped", now, arrival.cost)
        except InputError as error:
            self._news.refuse(arrival.name, str(error))
            self.missed(arrival.name, "one of its packets was refused", now, arrival.cost)
        if sequencer.pending:
            self.missed(arrival.name, "a packet is late, or it has restarted", now, arrival.cost)
        if sequencer.pending or had_pending:
            self._store_pending(arrival.name)

    def missed(self, name: str, why: str, now: float, link: LinkCost | None = None) -> None:
        """A packet of the sensor's was missed, so stop assuming silence until the next good one.

        The evidence came by `link`. For a sensor with keys it counts only if it was sealed too.
        """
        session = self._session_of(name)
        if session is None or session.ended:
            return
        if link is None or is_sealed(link) or not is_sealed(session.cost):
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
            self._writer.record(session, (PacketRecord(i - 5, t) for i, t in enumerate(timings)))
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
        decoded, *others = decodings_of(arrival, session)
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
        if not arrival.exact or (session is None and not arrival.sealed):
            return
        last = self.last_times.get(arrival.name, -math.inf)
        if session is not None and arrival.sealed:
            last = max(
                last, session.hello.start + session.feed.step * session.hello.contract.period
            )
        if arrival.time <= last:
            raise PeerError("replayed", f"it is {last - arrival.time:.0f} s older than another")

    def _carry_out(self, name: str, verdicts: Verdicts, now: float) -> None:
        for verdict in verdicts:
            if isinstance(verdict, Drop):
                self._news.drop(verdict.cause, verdict.why, name)
                continue
            arrival = verdict.decoded.arrival
            if isinstance(verdict, Extend):
                self._writer.extend(*verdict, now)
            elif verdict.decoded.values:
                self._writer.begin(verdict.decoded, now)
                self._roster.make_room(self._busy)
            else:  # a session needs an event to begin with
                self.missed(name, "it has restarted", now)
                continue
            self.taken += 1
            if arrival.exact:
                self.last_times[name] = arrival.time

    def _store_pending(self, name: str) -> None:
        if self._journal is not None:
            self._journal.pending[name] = [
                PendingPacket(a.payload, a.time, a.source, a.frame)
                for a in self._sequencer(name).pending
            ]
