"""Publishes estimates and the state of the links, computing only what someone has asked for."""

import heapq
import math
import secrets
import time
from collections import deque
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

_MORE = int(zmq.SNDMORE)


class Publisher:
    """Works on an XPUB socket, which tells it what its subscribers want."""

    def __init__(self, socket: Socket, receiver: Receiver, *, curve: bool) -> None:
        self._socket, self._receiver, self._curve = socket, receiver, curve
        self._id = secrets.token_hex(4)
        self._topics: set[bytes] = set()
        self._prefixes: tuple[bytes, ...] = ()  # the subscriptions that name no single track
        self._due: list[tuple[float, str]] = []
        self._scheduled: set[str] = set()
        self._news: deque[tuple[int, float, str, str, str]] = deque(maxlen=12)
        self._told = 0
        self._unreported: deque[str] = deque()
        self._next_report = -math.inf

    def wants(self, kind: str, track: str | None = None) -> bool:
        if not self._topics:
            return False
        topic = topics.topic(kind, track)
        return topic in self._topics or topic.startswith(self._prefixes)

    def read_subscriptions(self, now: float) -> None:
        for _ in range(1000):
            try:
                request = self._socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                break
            if request[:1] == b"\1":
                self._topics.add(request[1:])
            elif request[:1] == b"\0":
                self._topics.discard(request[1:])
        self._prefixes = tuple(islice((t for t in self._topics if not t.endswith(b"\0")), 100))
        self._next_report = min(self._next_report, now)
        for name in self._receiver.roster.tracks:
            if name not in self._scheduled and self.wants(topics.LIVE, name):
                self._schedule(name, now)

    def tell(self, event: LinkEvent) -> None:
        self._told += 1
        self._news.append((self._told, time.time(), event.kind, event.sensor, event.detail[:120]))

    def changed(self, track: Track, confirmed: list[Block], now: float) -> None:
        """Publish a track's new confirmed steps, and its live estimate at once."""
        if confirmed and self.wants(topics.CONFIRMED, track.name):
            for block in confirmed:
                self._send_block(topics.CONFIRMED, block)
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
            name = heapq.heappop(self._due)[1]
            self._scheduled.discard(name)
            if track := self._receiver.roster.tracks.get(name):  # an ended one may be forgotten
                self._live(track, now)
        if self._unreported:
            self._report_sensors(now)
        elif now >= self._next_report:
            self._report_center(now)

    def _live(self, track: Track, now: float) -> None:
        if not track.sessions or not self.wants(topics.LIVE, track.name):
            return
        block = track.live(now)
        if block is not None:
            self._send_block(topics.LIVE, block)
        if track.name not in self._scheduled:
            pace = min(session.hello.pace for session in track.sessions)
            self._schedule(track.name, now + min(max(pace, FASTEST), SLOWEST))

    def _schedule(self, name: str, when: float) -> None:
        self._scheduled.add(name)
        heapq.heappush(self._due, (when, name))

    def _report_center(self, now: float) -> None:
        roster = self._receiver.roster
        self._next_report = now + REPORT_EVERY * (1 + len(roster.sensors) // 2000)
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
                self._send(topics.topic(topics.SENSORS), topics.pack(body))

    def _send_block(self, kind: str, block: Block) -> None:
        topic = topics.topic(kind, block.layout.track)
        for payload in topics.pack_block(block):
            self._send(topic, payload)

    def _send(self, topic: bytes, payload: bytes) -> None:
        self._socket.send(topic, _MORE)
        self._socket.send(payload)
