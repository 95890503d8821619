"""The receiver: takes messages and the time, and returns replies and estimates. No I/O.

Whoever sends its replies must first store its `journal`, as they confirm what it has accepted.
"""

from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple, TypeAlias

from fusion_center.estimators import Choice
from fusion_center.links.events import LinkEvents
from fusion_center.links.journal import Journal
from fusion_center.links.one_way import Arrival, OneWayReceiver
from fusion_center.links.rate_limit import RateLimit
from fusion_center.links.roster import Roster
from fusion_center.settings import DEFAULT_GRACE
from fusion_center.tracks.estimates import Block
from fusion_center.tracks.session import ASK_AGAIN, Session, StoredSession
from fusion_center.tracks.track import Track
from protocol import limits
from protocol.encoding.codec import decode, decode_burst, encode
from protocol.encoding.messages import (
    Gone,
    Hello,
    Message,
    Numbered,
    Packet,
    Refusal,
    Reply,
    Resume,
    Who,
)
from protocol.errors import InputError, NameTakenError, PeerError
from protocol.limits import BUSY_QUEUE, FULL_QUEUE
from protocol.user_code import UserCode

Replies: TypeAlias = Sequence[tuple[bytes, Reply]]

SWEEP = 200  # sensors checked in one tick, so that a tick takes about a millisecond
CHALLENGE = 2.0  # seconds for a sensor to prove that it lives, when another claims its name
READING_TIME = 0.01  # seconds that an intake may feed it, before the estimates get their turn
SHORTEST_BURST = 6  # fewer messages are quicker one by one
# The first bytes of msgpack's maps. A hello is a map and is costly to validate, so maps are
# rate-limited before they are decoded.
_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])


@dataclass
class _Peer:
    hellos: RateLimit = field(default_factory=lambda: RateLimit(*limits.HELLOS_PER_CONNECTION))
    asks: RateLimit = field(default_factory=lambda: RateLimit(1 / ASK_AGAIN, 1))


class _Claim(NamedTuple):
    peer: bytes
    hello: Hello
    since: float


class Receiver:
    """A peer is one connection. Call `tick` about twice a second, and `advance` while `busy`."""

    def __init__(
        self,
        estimator: Choice = "auto",
        *,
        seed: int = 0,
        shapes: Iterable[UserCode] = (),  # models and predictors too
        grace: float = DEFAULT_GRACE,
        max_sensors: int = limits.MAX_SENSORS,
        journal: Journal | None = None,
    ) -> None:
        self.roster = Roster(estimator, seed, shapes, grace, max_sensors)
        self.journal = journal
        self.news = LinkEvents()  # what has happened on the links, for logs and dashboards
        self.busy: OrderedDict[str, None] = OrderedDict()  # tracks with work to do, in turn
        self.unswept: deque[str] = deque()
        self._sessions: dict[bytes, Session] = {}  # by peer
        self._peers: dict[bytes, _Peer] = {}
        self._max_peers = 2 * max_sensors + 1000
        self._hellos = RateLimit(*limits.HELLOS_PER_CENTER)
        self._claims: dict[str, _Claim] = {}
        self.one_way = OneWayReceiver(
            self.roster, self.news, self.busy, self._journal_packet, journal
        )

    def receive(self, peer: bytes, payload: bytes, now: float, user: str | None = None) -> Replies:
        """Take one message. `user` is the name on the peer's key, where keys are in use."""
        session = self._sessions.get(peer)
        try:
            if payload and payload[0] in _MAPS:
                self._limit_hellos(peer, now)
            message = decode(payload)
            if not isinstance(message, tuple) or session is None or session.replaced:
                return self._unnumbered(peer, session, message, now, user)
            session.connect(peer)
            queued = session.queued
            if queued >= FULL_QUEUE:
                session.turn_away(message)
                raise PeerError("overload", "the sensor did not wait; it will be asked again")
            if session.accept(message, now):
                session.count_payload(len(payload))
                self._changed(session)
                if self.journal is not None:
                    self.journal.messages.append((session.number, message[0], payload))
                if session.ended:
                    self.news.watch(session, now)
                    self.news.tell("ended", session)
                    return [(peer, session.ask_to_resume(now))]
        except PeerError as error:
            if error.cause == "bad hello":
                return self._refuse(peer, "", str(error))
            self.news.drop(error.cause, str(error), session.hello.name if session else "")
            return ()
        if queued >= BUSY_QUEUE and not session.waiting:
            return [(peer, session.ask_to_wait())]
        if session.shows_gap(now):
            return [(peer, session.ask_to_resume(now))]
        return ()

    def receive_burst(
        self, peer: bytes, payloads: Sequence[bytes], now: float, user: str | None = None
    ) -> Replies:
        """`receive` for each of the payloads, all of which `may_be_plain`, in less time."""
        session = self._sessions.get(peer)
        if (
            len(payloads) >= SHORTEST_BURST
            and session is not None
            and not session.replaced
            and session.queued + len(payloads) <= BUSY_QUEUE
            and (burst := decode_burst(payloads)) is not None
            and session.accept_burst(burst, now)
        ):
            session.connect(peer)
            session.count_payload(sum(map(len, payloads)))
            self._changed(session)
            if self.journal is not None:
                self.journal.messages += zip(repeat(session.number), burst.seqs, payloads)
            return ()
        return [reply for payload in payloads for reply in self.receive(peer, payload, now, user)]

    def receive_packet(self, arrival: Arrival, now: float) -> None:
        """Take a one-way packet. A bad one is counted in `news`, and none is ever answered."""
        self.one_way.receive(arrival, now)

    def _journal_packet(self, session: Session, packet: Packet) -> None:
        self._changed(session)
        if self.journal is not None:
            self.journal.messages.append((session.number, packet.seq, encode(packet)))

    def closed(self, peer: bytes, now: float) -> Replies:
        """The peer's connection is gone."""
        self._peers.pop(peer, None)
        session = self._sessions.pop(peer, None)
        if session is None or session.peer != peer:
            return ()
        session.disconnect()
        self.busy[session.track] = None
        self.news.watch(session, now)
        return self._resolve_claim(session.hello.name, now)

    def tick(self, now: float) -> Replies:
        """Do what is due by the clock alone. Call again soon while any sensors are `unswept`."""
        replies = [reply for name in list(self._claims) for reply in self._resolve_claim(name, now)]
        self.roster.make_room(self.busy)
        if not self.unswept:
            self.unswept.extend(self.roster.sensors)
        for _ in range(min(SWEEP, len(self.unswept))):
            if (session := self.roster.current(self.unswept.popleft())) is None:
                continue
            track = self.roster.tracks[session.track]
            if len(track.sessions) > 1 and track.held_up:
                self.busy[track.name] = None  # the sensor that held it up may be overdue by now
            if session.ended:
                continue
            self.news.watch(session, now)
            if session.peer is None:
                continue
            if session.waiting:
                if session.queued < BUSY_QUEUE // 4:
                    replies.append((session.peer, session.ask_to_resume(now)))
            elif session.stuck(now):
                replies.append((session.peer, session.ask_to_resume(now)))
        return replies

    def advance(
        self, now: float, wanted: Callable[[str], bool] = lambda track: True
    ) -> tuple[Track, list[Block]]:
        """Give the next busy track a turn. Returns its new confirmed steps, if they are wanted."""
        name, _ = self.busy.popitem(last=False)
        track = self.roster.tracks[name]
        history: list[Block] = []
        era = track.earlier[0] if track.earlier else track
        more = era.advance(now, history if wanted(name) else None)
        if era is not track and not more:
            track.earlier.popleft()
        if more or era is not track:
            self.busy[name] = None
        return track, history and era.dated(history)

    def restore(self, stored: StoredSession, tail: Iterable[bytes], now: float) -> Session:
        """Take up a recorded session, from the last of its messages."""
        if earlier := self.roster.current(stored.hello.name):
            self.news.forget(earlier)
        session = self.roster.admit(stored.hello, now, stored)
        messages = [message for message in map(decode, tail) if isinstance(message, Numbered)]
        session.restore(messages, stored, now)
        if session.ended:
            self.roster.note_end(session)
        else:
            self.news.awaiting(session)
        track = self.roster.tracks[session.track]
        track.told = max(track.told, session.confirmed)
        self.busy[session.track] = None
        return session

    def _unnumbered(
        self, peer: bytes, session: Session | None, message: Message, now: float, user: str | None
    ) -> Replies:
        """Anything but an event or a notice from a sensor that has said hello."""
        if isinstance(message, Hello):
            return self._hello(peer, message, now, user)
        if isinstance(message, Reply):
            raise PeerError("unexpected", f"a sensor does not send {message.type!r}")
        if isinstance(message, Gone) and session is not None and not session.replaced:
            self._gone(session, message.before, now)
            return [(peer, session.ask_to_resume(now))] if session.ended else ()
        self.news.drop("no hello", "a message came before its hello")
        return [(peer, Who())] if self._peer(peer).asks.take(now) else ()

    def _gone(self, session: Session, before: int, now: float) -> None:
        lost = session.missing_below(before)
        if lost > 0 and not session.ended:
            session.give_up(before, now)
            self._changed(session)
            self.news.tell("gone", session, f"{lost} messages lost for good")

    def _hello(self, peer: bytes, hello: Hello, now: float, user: str | None) -> Replies:
        name = hello.name
        session, current = self.roster.find(hello), self.roster.current(name)
        try:
            if user is not None and name != user and not name.startswith(f"{user}/"):
                raise InputError(f"its key belongs to {user!r}: use --name {user}, or its own key")
            if hello.contract.one_way is not None or hello.first_count is not None:
                raise InputError("its contract is for a one-way link, which has no hello")
            if self._sessions.get(peer, session) is not session:
                raise InputError("one connection carries one session")
            self.roster.check(hello, now)
        except InputError as error:
            return self._refuse(peer, name, str(error))
        if session is not None and session.ended:
            return [(peer, Resume(next_seq=session.next_seq))]
        if current is not session and current and current.peer is not None and not current.ended:
            # The session with this name may be dead though its connection is open, as after a
            # power cut. Ask it for a hello, and give its name away if none comes in time.
            claim = self._claims.setdefault(name, _Claim(peer, hello, now))
            if claim.hello.session == hello.session:
                self._claims[name] = claim._replace(peer=peer)
            return [(current.peer, Who())]
        earlier_peer = session.peer if session is not None else None
        replies = [self._accept_hello(peer, hello, now)]
        if session is not None and earlier_peer is not None and earlier_peer != peer:
            # A NAT may have forgotten that connection. TCP frees it only if it has to send.
            replies.append((earlier_peer, Resume(next_seq=session.next_seq)))
        self.roster.make_room(self.busy)
        rival = self._claims.pop(name, None)
        if rival is not None and rival.hello.session != hello.session:
            reason = f"{NameTakenError.phrase} {name!r}: give this one another --name"
            replies += self._refuse(rival.peer, name, reason)
        return replies

    def _resolve_claim(self, name: str, now: float) -> Replies:
        """Give a name to the sensor that asked for it, if the old one is gone or stays silent."""
        claim, holder = self._claims.get(name), self.roster.current(name)
        if claim is None or holder is None:
            return ()
        if holder.peer is not None and now < max(claim.since, holder.heard) + CHALLENGE:
            return ()
        del self._claims[name]
        holder.disconnect()
        return self._hello(claim.peer, claim.hello, now, None) if claim.peer in self._peers else ()

    def _accept_hello(self, peer: bytes, hello: Hello, now: float) -> tuple[bytes, Reply]:
        session, earlier = self.roster.find(hello), self.roster.current(hello.name)
        if earlier is not None and earlier is not session:
            self.news.forget(earlier)
        if session is None:
            session = self.roster.admit(hello, now)
            self.news.joined(session, earlier)
        elif hello.next_seq > session.next_seq:
            self.news.replaying(session)
        self.roster.make_current(session)
        self._sessions[peer] = session
        session.connect(peer)
        session.greet(hello, now)
        self._changed(session)
        if session.queued >= BUSY_QUEUE:
            return peer, session.ask_to_wait()
        return peer, session.ask_to_resume(now)

    def _refuse(self, peer: bytes, name: str, reason: str) -> list[tuple[bytes, Reply]]:
        self.news.refuse(name, reason)
        return [(peer, Refusal(reason=reason[:1000]))]

    def _changed(self, session: Session) -> None:
        self.busy[session.track] = None
        if session.ended:
            self.roster.note_end(session)
        if self.journal is not None:
            self.journal.sessions[session] = None

    def _peer(self, peer: bytes) -> _Peer:
        if peer not in self._peers:
            if len(self._peers) >= self._max_peers:
                # A connection that died unnoticed must not be remembered for ever.
                oldest = next(iter(self._peers))
                del self._peers[oldest]
                session = self._sessions.get(oldest)
                if session is not None and session.peer != oldest:
                    del self._sessions[oldest]
            self._peers[peer] = _Peer()
        return self._peers[peer]

    def _limit_hellos(self, peer: bytes, now: float) -> None:
        if not (self._peer(peer).hellos.take(now) and self._hellos.take(now)):
            raise PeerError("too many hellos", "over the limit for one connection or the center")
