"""The loop that keeps a center's live estimates on an MQTT broker."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing

from paho.mqtt.client import MQTTMessage

from fusion_center.network import topics
from hushlink.export.following import CenterFollower
from hushlink.export.mqtt.retained import OFFLINE, ONLINE, Messages, Perishable, Retained
from hushlink.reader_settings import ForwardSettings
from protocol.transport.mqtt import Broker, BrokerConnection

log = logging.getLogger("hushlink")

PREFIX = "hushlink"
ROUND = 0.1  # seconds between looks at all tracks
PULSE_EVERY = 1.0  # seconds
HANDOVER_TIME = 1.0  # seconds to receive what an earlier run left, before we say we are online
REPORT_TIME = 1.5  # seconds for which a new track waits for the center to report its tolerances


def forward(address: str, settings: ForwardSettings, stopped: Callable[[], bool]) -> None:
    broker = Broker.named(address, settings.password_file)
    discovery = None if settings.discovery == "none" else settings.discovery
    retained = Retained(broker.topic.rstrip("/") or PREFIX, discovery, settings.expire_after)
    with (
        closing(CenterFollower(settings)) as follower,
        closing(_Mirror(broker, retained)) as mirror,
    ):
        follower.follow(topics.LIVE)
        follower.follow(topics.CONFIRMED)
        follower.follow_tolerances()
        next_round = -math.inf
        while not stopped():
            for kind, block in follower.read(ROUND):
                if kind == topics.CONFIRMED:
                    retained.note_confirmed(block)
            if (now := time.monotonic()) >= next_round:
                mirror.refresh(follower, now)
                next_round = now + ROUND


class _Mirror:
    """Only the newest estimate counts, so nothing queues while the broker is away."""

    def __init__(self, broker: Broker, retained: Retained) -> None:
        self._broker, self._retained, self._topics = broker, retained, retained.any_track
        self._found: deque[MQTTMessage] = deque()
        self._first_seen: dict[str, float] = {}
        self._online_at = self._pulse_at = math.inf
        self._connect(expiry=retained.expire_after > 0)

    def _connect(self, *, expiry: bool) -> None:
        left, will = [self._topics.state, self._topics.place], (self._topics.status, OFFLINE)
        self._connection = BrokerConnection(self._broker, left, self._received, will, expiry=expiry)
        self._connections = 0

    def refresh(self, follower: CenterFollower, now: float) -> None:
        connection, retained = self._connection, self._retained
        connection.check()
        if connection.lacks_expiry:
            log.warning(
                "%s lacks MQTT 5, so its topics will still say online if it and we lose power",
                self._broker,
            )
            connection.close()
            self._connect(expiry=False)
        if not connection.connected:
            return
        messages: Messages = []
        if connection.connections != self._connections:
            self._connections = connection.connections
            self._online_at = self._pulse_at = now + HANDOVER_TIME
            retained.forget()
            messages.append((self._topics.pulse, OFFLINE))
        for name, block in follower.live.items():
            tolerances = follower.tolerances(name)
            if tolerances is not None or now > self._first_seen.setdefault(name, now) + REPORT_TIME:
                messages += retained.update(block, follower.fresh(name), now, tolerances)
        while self._found:
            found = self._found.popleft()
            messages += retained.left_behind(found.topic, bytes(found.payload))
        if now >= self._online_at:
            messages.append((self._topics.status, ONLINE))
            self._online_at = now + retained.renew_after
        for topic, text in messages:
            connection.retain(topic, text, retained.expire_after * isinstance(text, Perishable))
        if now >= self._pulse_at:
            connection.publish(self._topics.pulse, ONLINE)
            self._pulse_at = now + PULSE_EVERY

    def close(self) -> None:
        self._connection.close()

    def _received(self, message: MQTTMessage) -> None:
        if message.retain:  # the others are our own, coming back
            self._found.append(message)
