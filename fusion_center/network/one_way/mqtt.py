"""Packets from an MQTT broker: bare ones, or within a LoRaWAN network server's uplinks."""

import re
import threading
import time
from collections.abc import Container
from typing import NamedTuple

from paho.mqtt.client import MQTTMessage

from fusion_center.links.receiver import Receiver
from fusion_center.network.one_way.base import CURRENT, Contracts, Mailbox, OneWayIntake
from fusion_center.network.one_way.uplink_json import (
    TOPICS,
    BadUplinkError,
    DeviceMessage,
    read_message,
)
from protocol.errors import InputError, PeerError
from protocol.transport.costs import Bare
from protocol.transport.lines import Parcel
from protocol.transport.lorawan import LAST_PORT, Lorawan
from protocol.transport.mqtt import Broker, BrokerConnection

_FILTER = re.compile(r"(([^+#/]*|\+)/)*([^+#/]*|\+|#)")
AGREEMENT = 600.0  # seconds
LONGEST_ABSENCE = 30 * 86_400.0  # seconds; an uplink that seems older is from a replayed log


class _Delivery(NamedTuple):
    message: MQTTMessage
    time: float
    outages: int  # of the connection, before it came
    kept: bool  # by the broker while the center was away, as far as can be told


class MqttIntake(OneWayIntake):
    """Subscribes to the broker's topic, or else to all the usual ones. It publishes nothing.

    With `port`, uplinks on other LoRaWAN ports are left alone. With `client_id`, the broker keeps
    the messages that come while the center is away.
    """

    def __init__(
        self,
        receiver: Receiver,
        contracts: Contracts,
        broker: Broker,
        port: int | None,
        client_id: str | None = None,
    ) -> None:
        if not (broker.topic.isprintable() and _FILTER.fullmatch(broker.topic)):
            raise InputError(
                f"the topic after {broker} is no filter: + stands for one whole level, "
                "and # for all the last"
            )
        super().__init__(receiver, contracts)
        self.address, self.cost = str(broker), Lorawan()
        self._ports = range(LAST_PORT + 1) if port is None else range(port, port + 1)
        self._mailbox: Mailbox[_Delivery] = Mailbox()
        self._unconfirmed: list[_Delivery] = []
        self._outages = 0
        self._agreeing: tuple[float, float] | None = None  # when gateways first and last did
        topics = [broker.topic] if broker.topic else TOPICS
        self._started = threading.Event()
        self._connection = BrokerConnection(broker, topics, self._put, client_id=client_id)
        self._started.set()

    @property
    def watched(self) -> list[object]:
        return [self._mailbox.descriptor]

    @property
    def owes_replies(self) -> bool:
        return bool(self._unconfirmed)

    def answer(self) -> None:
        """The broker may forget these messages, as the recording has them now."""
        for delivery in self._unconfirmed:
            self._connection.confirm(delivery.message, delivery.outages)
        self._unconfirmed.clear()

    def serve(self, ready: Container[object]) -> None:
        self._connection.check()
        super().serve(ready)
        if not self._mailbox:
            self._note_outages(self._connection.outages, time.monotonic())

    def _note_outages(self, outages: int, now: float) -> None:
        if outages > self._outages:
            self._outages = outages
            self._receiver.one_way.carrier_lost(self._carrier, now)

    def close(self) -> None:
        self._mailbox.close()
        self._connection.close()

    def _put(self, message: MQTTMessage) -> None:
        self._started.wait()  # this runs on the connection's thread
        connection = self._connection
        self._mailbox.put(_Delivery(message, time.time(), connection.outages, connection.resuming))

    def _take_one(self, now: float) -> bool:
        if (delivery := self._mailbox.take()) is None:
            return False
        message = delivery.message
        self._note_outages(delivery.outages, now)
        if message.qos and self._connection.persistent:
            self._unconfirmed.append(delivery)
        if message.retain:
            raise PeerError(
                "retained", "the broker has kept it from earlier, so its age is unknown"
            )
        try:
            uplink = read_message(_topic_of(message), bytes(message.payload))
        except BadUplinkError as error:
            self._receiver.one_way.missed(error.device, "it sent a bad uplink", now, self.cost)
            raise
        if uplink.payload and (uplink.port is None or uplink.port in self._ports):
            self._take_packet(uplink, delivery, now)
        else:  # MAC commands and a device's other messages are normal, so are not logged
            self._receiver.news.dropped["other port" if uplink.payload else "no payload"] += 1
            if uplink.frame is not None:
                self._receiver.one_way.note_frame(uplink.device, uplink.frame, now)
        return True

    def _take_packet(self, uplink: DeviceMessage, delivery: _Delivery, now: float) -> None:
        moment, by_gateway = uplink.time or delivery.time, uplink.by_gateway
        if by_gateway and not delivery.kept and self._overrules(moment, delivery.time):
            moment, by_gateway = delivery.time, False
        age = delivery.time - moment
        # A server's clock is believed, so an old uplink has waited on the way, as in a bridge
        # between brokers. A gateway's clock may just be wrong.
        delayed = delivery.kept or (not by_gateway and age > CURRENT)
        self._pass_on(
            Parcel(uplink.device, None, uplink.payload),
            moment,
            now,
            Bare() if uplink.port is None else self.cost,
            frame=uplink.frame,
            by_gateway=by_gateway,
            waited=age if delayed and 0 < age < LONGEST_ABSENCE else 0.0,
            kept=delivery.kept and uplink.time is None,
        )

    def _overrules(self, stated: float, arrived: float) -> bool:
        """Whether the center's clock is to be believed, and not a gateway's that differs from it.

        It is once the two have agreed for a while, which shows that uplinks come in real time.
        """
        if abs(stated - arrived) < CURRENT:
            self._agreeing = (self._agreeing or (arrived,))[0], arrived
            return False
        return self._agreeing is not None and self._agreeing[1] - self._agreeing[0] >= AGREEMENT


def _topic_of(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        raise PeerError("bad name", "its topic is not UTF-8") from None
