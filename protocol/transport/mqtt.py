"""An MQTT broker as users name it, and a client that keeps its connection to it."""

import logging
import math
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from protocol.errors import InputError

log = logging.getLogger("hushlink")

PASSWORD_VARIABLE = "HUSHLINK_MQTT_PASSWORD"
PORTS = {"mqtt": 1883, "mqtts": 8883}
KEEPALIVE = 15  # seconds; the broker takes a client for dead after one and a half times that
# MQTT does not mark the messages that a broker has kept. They come without a pause, at the start.
HANDOVER_PAUSE, LONGEST_HANDOVER = 1.0, 30.0  # seconds
_NOT_LET_IN = ("Bad user name or password", "Not authorized")


@dataclass(frozen=True)
class Broker:
    scheme: str
    host: str
    port: int
    topic: str  # the address's path, without its first slash
    user: str | None
    password: str | None = field(repr=False)

    @classmethod
    def named(cls, address: str, password_file: Path | None = None) -> Self:
        """From `mqtt[s]://[USER@]HOST[:PORT][/TOPIC]`. It may hold a secret: never echo it."""
        try:
            parts = urlsplit(address, allow_fragments=False)
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise InputError("the broker's address has a bad host or port") from None
        if parts.password is not None:
            raise InputError(
                "other users of this machine can see a password in an address: put it in "
                f"--password-file or in the variable {PASSWORD_VARIABLE}"
            )
        if parts.scheme not in PORTS or not parts.hostname or parts.query or port == 0:
            raise InputError("name the broker as mqtt://[USER@]HOST[:PORT][/TOPIC], or mqtts://")
        user = unquote(parts.username) if parts.username else None
        if password_file and user is None:
            raise InputError("a password needs a user: write mqtt://USER@HOST")
        port, topic = port or PORTS[parts.scheme], unquote(parts.path[1:])
        return cls(parts.scheme, parts.hostname, port, topic, user, _password(password_file))

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"


def _password(file: Path | None) -> str | None:
    if file is None:
        return os.environ.get(PASSWORD_VARIABLE)
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the password in {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the password in {file} is not UTF-8 text") from None


class BrokerConnection:
    """Connects on a thread of its own, and again whenever the broker has been away.

    `on_message` runs on that thread. `will` is a topic and the text that the broker retains there
    once this client is gone. With `mqtts`, the system's certificates vouch for the broker.

    With `expiry` it speaks MQTT 5, in which a retained message can have a lifetime.

    With `client_id` the session is persistent: the broker keeps each message of QoS 1, also while
    the client is away, until `confirm` is called for it.
    """

    def __init__(
        self,
        broker: Broker,
        subscriptions: list[str],
        on_message: Callable[[MQTTMessage], None],
        will: tuple[str, str] | None = None,
        *,
        expiry: bool = False,
        client_id: str | None = None,
    ) -> None:
        self.broker, self._expiry = broker, expiry
        self.lacks_expiry = False  # whether the broker has said that it does not speak MQTT 5
        self.connections = 0  # how often it has been let in
        self.outages = 0  # how often the connection has closed
        self.persistent = client_id is not None
        self._resumed_at = self._last_message_at = -math.inf
        self._subscriptions, self._will = subscriptions, will
        self._requests: dict[int | None, str] = {}  # the topics asked for, by message id
        self._trouble: str | None = None
        self._refused = self._closing = False
        version = MQTTProtocolVersion.MQTTv5 if expiry else MQTTProtocolVersion.MQTTv311
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            client_id or "",
            clean_session=False if self.persistent else None,
            protocol=version,
            manual_ack=self.persistent,
        )
        if broker.user is not None:
            client.username_pw_set(broker.user, broker.password)
        if broker.scheme == "mqtts":
            client.tls_set()
        if will is not None:
            client.will_set(*will, qos=1, retain=True)
        client.reconnect_delay_set(1, 10)
        client.on_connect = lambda _client, _data, flags, reason, _more: self._answered(
            reason, resumed=flags.session_present
        )
        client.on_connect_fail = lambda *_: self._warn(_why_unreached())
        client.on_disconnect = lambda *_: self._closed()
        client.on_subscribe = lambda _client, _data, request, reasons, _more: self._subscribed(
            request, reasons[0]
        )
        self._on_message = on_message
        client.on_message = lambda _client, _data, message: self._received(message)
        client.connect_async(broker.host, broker.port, KEEPALIVE)
        client.loop_start()

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    @property
    def resuming(self) -> bool:
        """For `on_message`: whether the broker may still be handing over what it has kept."""
        return time.monotonic() < self._resumed_at + LONGEST_HANDOVER

    def confirm(self, message: MQTTMessage, outages: int) -> None:
        """`outages` is as it was when the message came: after another, it is sent again anyway."""
        if outages == self.outages:
            self._client.ack(message.mid, message.qos)

    def check(self) -> None:
        """Raise if the broker has never let us in, and says that it will not."""
        if self._refused and not self.connections:
            raise InputError(
                f"{self.broker} refused the user or the password: write mqtt://USER@HOST, with "
                f"the password in --password-file or {PASSWORD_VARIABLE}"
            )

    def retain(self, topic: str, text: str, lifetime: int = 0) -> None:
        """Publish as a retained message. It is dropped if there is no connection.

        With `expiry`, the broker forgets it after `lifetime` seconds, unless that is 0.
        """
        properties = None
        if lifetime and self._expiry:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = lifetime
        self._client.publish(topic, text, retain=True, properties=properties)

    def publish(self, topic: str, text: str) -> None:
        """For those who listen now. What the broker retains on the topic stays as it is."""
        self._client.publish(topic, text)

    def close(self) -> None:
        self._closing = True
        if self._will is not None:  # a broker forgets the will of a client that says goodbye
            self.retain(*self._will)
        self._client.disconnect()
        self._client.loop_stop()

    def _received(self, message: MQTTMessage) -> None:
        if time.monotonic() > self._last_message_at + HANDOVER_PAUSE:
            self._resumed_at = -math.inf
        self._on_message(message)
        self._last_message_at = time.monotonic()

    def _closed(self) -> None:
        self.outages += 1
        self._warn("the connection has closed")

    def _answered(self, reason: ReasonCode, *, resumed: bool) -> None:
        if reason.is_failure:
            self._refused = str(reason) in _NOT_LET_IN
            self.lacks_expiry = self._expiry and str(reason) == "Unsupported protocol version"
            self._warn(f"the broker answers: {reason}")
            return
        self._last_message_at = time.monotonic()
        self._resumed_at = self._last_message_at if resumed else -math.inf
        log.info("connected to %s", self.broker)
        for topic in self._subscriptions:
            self._requests[self._client.subscribe(topic, qos=1)[1]] = topic
        self._trouble = None
        self.connections += 1

    def _subscribed(self, request: int, reason: ReasonCode) -> None:
        topic = self._requests.pop(request, "")
        if reason.is_failure:
            log.warning("%s does not let this user subscribe to %s", self.broker, topic)

    def _warn(self, trouble: str) -> None:
        """Once for each outage."""
        if self._trouble is None and not self._closing:
            log.warning("%s: %s; trying on", self.broker, trouble)
        self._trouble = trouble


def _why_unreached() -> str:
    """The client calls back from within its `except` clause, and passes no cause."""
    return f"cannot connect ({sys.exception()})"
