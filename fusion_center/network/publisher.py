"""Publishes estimates and the state of the links, computing only what someone has asked for."""

import heapq
import math
import secrets
import time
from collections import deque
from dataclasses import dataclass
from itertools import islice

import zmq

from fusion_center.links.events import LinkEvent
from fusion_center.links.receiver import Receiver
from fusion_center.network import topics
from fusion_center.tracks.estimates import Block
from fusion_center.tracks.track import Track
from protocol.transport.sockets import Socket

QUEUE = 10_000  # messages kept for a slow subscriber; beyond them it misses some
FASTEST, SLOWEST = 0.05, 1.0  # seconds between a track's live estimates, when nothing arrives
REPORT_EVERY = 0.5
PAGE = 20
CLOCK_SET = 0.5  # seconds by which the time of day must jump, for `heard` to follow it

_MORE = int(zmq.SNDMORE)


@dataclass(slots=True)
class _Channel:
    """One topic."""

    topic: bytes
    wanted: bool
    serial: int = 0  # of its next estimate


class Publisher:
    """Works on an XPUB socket, which tells it what its subscribers want.

    Messages gather until `flush`. Packed in one go they take less time. Sent together, they wake
    ZeroMQ's thread and each subscriber once, and share their packets.
    """

    def __init__(self, socket: Socket, receiver: Receiver, *, curve: bool) -> None:
        self._socket, self._receiver, self._curve = socket, receiver, curve
        socket.xpub_verbose = True  # report each new reader of a topic, not only the first
        self._id = secrets.token_hex(4)
        self._topics: set[bytes] = set()
        self._prefixes: tuple[bytes, ...] = ()  # the subscriptions that name no single track
        self._channels: dict[tuple[str, str | None], _Channel] = {}  # by kind and track
        self._outgoing: list[tuple[bytes, bytes]] = []
        self._unpacked: list[tuple[_Channel, list[Block]]] = []
        self._scheduled: dict[str, float] = {}  # when each track's live estimate is next due
        self._due: list[tuple[float, str]] = []  # the same as a heap, with outdated entries
        self._news: deque[tuple[int, float, str, str, str]] = deque(maxlen=12)
        self._told = 0
        self._unreported: deque[str] = deque()
        self._next_report = -math.inf
        self._unix_offset = time.time() - time.monotonic()

    def wants(self, kind: str, track: str | None = None) -> bool:
        return bool(self._topics) and self._channel(kind, track).wanted

    def read_subscriptions(self, now: float) -> None:
        """A new subscriber gets the center's report and its tracks' live estimates at once."""
        added = set()
        for _ in range(1000):
            try:
                request = self._socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                break
            if request[:1] == b"\1":
                self._topics.add(request[1:])
                added.add(request[1:])
            elif request[:1] == b"\0":
                self._topics.discard(request[1:])
        self._prefixes = _prefixes(self._topics)
        for channel in self._channels.values():
            channel.wanted = self._subscribed(channel.topic)
        self._next_report = min(self._next_report, now)
        added_prefixes = _prefixes(added)
        for name in self._receiver.roster.tracks:
            topic = topics.topic(topics.LIVE, name)
            if topic in added or topic.startswith(added_prefixes):
                self._schedule(name, now)

    def _subscribed(self, topic: bytes) -> bool:
        return topic in self._topics or topic.startswith(self._prefixes)

    def _channel(self, kind: str, track: str | None) -> _Channel:
        channel = self._channels.get((kind, track))
        if channel is None:
            topic = topics.topic(kind, track)
            channel = self._channels[kind, track] = _Channel(topic, self._subscribed(topic))
        return channel

    def tell(self, event: LinkEvent) -> None:
        self._told += 1
        self._news.append((self._told, time.time(), event.kind, event.sensor, event.detail[:120]))

    def changed(self, track: Track, confirmed: list[Block], now: float) -> None:
        """Publish a track's new confirmed steps, and its live estimate at once."""
        if not self._topics:
            return
        if (channel := self._channel(topics.CONFIRMED, track.name)).wanted:
            self._unpacked.append((channel, confirmed))
        if track.name not in self._receiver.busy or track.name not in self._scheduled:
            self._live(track, now)

    def relay_truth(self, topic: bytes, payload: bytes) -> None:
        if topic.startswith(topics.topic(topics.TRUTH)):
            self._send(topic, payload)

    @property
    def wake_at(self) -> float:
        if self._unreported:
            return -math.inf
        return min(self._due[0][0] if self._due else math.inf, self._next_report)

    def work(self, now: float) -> None:
        """Do a bounded share of what is due."""
        for _ in range(50):
            if not self._due or self._due[0][0] > now:
                break
            when, name = heapq.heappop(self._due)
            if self._scheduled.get(name) != when:
                continue
            del self._scheduled[name]
            if track := self._receiver.roster.tracks.get(name):  # an ended one may be forgotten
                self._live(track, now)
        if self._unreported:
            self._report_sensors(now)
        elif now >= self._next_report:
            self._report_center(now)

    def flush(self) -> None:
        self._pack_estimates()
        send = self._socket.send
        for topic, payload in self._outgoing:
            send(topic, _MORE)
            send(payload)
        self._outgoing.clear()

    def _pack_estimates(self) -> None:
        for channel, blocks in self._unpacked:
            for block in blocks:
                for payload in topics.pack_block(block, channel.serial):
                    self._outgoing.append((channel.topic, payload))
                    channel.serial += 1
        self._unpacked.clear()

    def _live(self, track: Track, now: float) -> None:
        channel = self._channel(topics.LIVE, track.name)
        if not channel.wanted or not track.sessions:
            return
        block = track.live(now)
        if block is not None:
            heard = max(s.last_message_time for s in track.sessions if s.feed.step >= 0)
            block = block._replace(heard=round(heard + self._unix_offset, 3))
            self._unpacked.append((channel, [block]))
        if track.name not in self._scheduled:
            pace = min(session.hello.pace for session in track.sessions)
            self._schedule(track.name, now + min(max(pace, FASTEST), SLOWEST))

    def _schedule(self, name: str, when: float) -> None:
        if when < self._scheduled.get(name, math.inf):
            self._scheduled[name] = when
            heapq.heappush(self._due, (when, name))

    def _report_center(self, now: float) -> None:
        roster = self._receiver.roster
        self._next_report = now + REPORT_EVERY * (1 + len(roster.sensors) // 2000)
        self._forget_old_tracks()
        self._follow_time_of_day()
        if self.wants(topics.SENSORS):
            self._unreported.extend(roster.sensors)
        if self.wants(topics.CENTER):
            body = {
                "center": self._id,
                "sensors": len(roster.sensors),
                "tracks": len(roster.tracks),
                "dropped": dict(self._receiver.news.dropped),
                "fallbacks": sum(t.confirmed.estimator.fallbacks for t in roster.tracks.values()),
                "news": list(self._news),
            }
            self._send(topics.topic(topics.CENTER), topics.pack(body))

    def _report_sensors(self, now: float) -> None:
        current, names = self._receiver.roster.current, self._unreported
        for _ in range(10):
            page = [s for _ in range(min(PAGE, len(names))) if (s := current(names.popleft()))]
            if page:
                rows = [topics.sensor_row(session, now, curve=self._curve) for session in page]
                kept = {s.hello.name: topics.tolerances(s.hello.contract) for s in page}
                body = {"center": self._id, "rows": rows, "tolerances": kept}
                if packets := topics.packet_counts(page):
                    body["packets"] = packets
                self._send(topics.topic(topics.SENSORS), topics.pack(body))

    def _follow_time_of_day(self) -> None:
        """Keep one offset until the clock is set, so that a message's `heard` stays the same."""
        offset = time.time() - time.monotonic()
        if abs(offset - self._unix_offset) > CLOCK_SET:
            self._unix_offset = offset

    def _forget_old_tracks(self) -> None:
        tracks = self._receiver.roster.tracks
        if len(self._channels) > 4 * len(tracks) + 100:  # a track has two
            self._channels = {key: c for key, c in self._channels.items() if key[1] in tracks}

    def _send(self, topic: bytes, payload: bytes) -> None:
        self._pack_estimates()  # they came first
        self._outgoing.append((topic, payload))


def _prefixes(subscriptions: set[bytes]) -> tuple[bytes, ...]:
    """Those that name no single track."""
    return tuple(islice((topic for topic in subscriptions if not topic.endswith(b"\0")), 100))
