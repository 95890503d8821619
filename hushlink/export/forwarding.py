"""`hushlink forward`: keeps a center's live estimates on an MQTT broker."""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing

from paho.mqtt.client import MQTTMessage

from fusion_center.network import topics
from hushlink.export.following import CenterFollower
from hushlink.export.retained import OFFLINE, ONLINE, Messages, Retained
from hushlink.reader_settings import ForwardSettings
from protocol.errors import InputError
from protocol.transport.mqtt import Broker, BrokerConnection

PREFIX = "hushlink"
ROUND = 0.1  # seconds between looks at all tracks
TIDYING = 1.0  # seconds for the broker to hand over what an earlier run left, before we are online


def forward(settings: ForwardSettings, stopped: Callable[[], bool]) -> None:
    if settings.broker is None:
        raise InputError("name the broker: hushlink forward mqtt://HOST")
    broker = Broker.named(settings.broker, settings.password_file)
    discovery = None if settings.discovery == "none" else settings.discovery
    retained = Retained(broker.topic.rstrip("/") or PREFIX, discovery)
    with (
        closing(CenterFollower(settings)) as follower,
        closing(_Mirror(broker, retained)) as mirror,
    ):
        follower.follow(topics.LIVE)
        next_round = -math.inf
        while not stopped():
            follower.read(ROUND)
            if (now := time.monotonic()) >= next_round:
                mirror.refresh(follower, now)
                next_round = now + ROUND


class _Mirror:
    """Only the newest estimate counts, so nothing queues while the broker is away."""

    def __init__(self, broker: Broker, retained: Retained) -> None:
        self._retained = retained
        self._found: deque[MQTTMessage] = deque()
        self._connections = 0
        self._online_at = math.inf
        will = (retained.status_topic, OFFLINE)
        self._connection = BrokerConnection(broker, [retained.state_topics], self._received, will)

    def refresh(self, follower: CenterFollower, now: float) -> None:
        connection, retained = self._connection, self._retained
        connection.check()
        if not connection.connected:
            return
        if connection.connections != self._connections:
            self._connections, self._online_at = connection.connections, now + TIDYING
            retained.forget()
        messages: Messages = []
        for name, block in follower.live.items():
            messages += retained.update(block, follower.fresh(name), now)
        while self._found:
            found = self._found.popleft()
            messages += retained.left_behind(found.topic, bytes(found.payload))
        if now >= self._online_at:
            messages.append((retained.status_topic, ONLINE))
            self._online_at = math.inf
        for topic, text in messages:
            connection.retain(topic, text)

    def close(self) -> None:
        self._connection.close()

    def _received(self, message: MQTTMessage) -> None:
        if message.retain:  # the others are our own, coming back
            self._found.append(message)
