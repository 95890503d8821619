"""Packets from an MQTT broker: bare ones, or within a LoRaWAN network server's uplinks."""

import re
import time
from collections.abc import Container

from paho.mqtt.client import MQTTMessage

from fusion_center.links.receiver import Receiver
from fusion_center.network.one_way.base import Contracts, OneWayIntake
from fusion_center.network.one_way.mailbox import Mailbox
from fusion_center.network.one_way.uplink_json import TOPICS, read_message
from protocol.errors import InputError, PeerError
from protocol.transport.costs import Bare
from protocol.transport.lines import Parcel
from protocol.transport.lorawan import LAST_PORT, Lorawan
from protocol.transport.mqtt import Broker, BrokerConnection

_FILTER = re.compile(r"(([^+#/]*|\+)/)*([^+#/]*|\+|#)")


class MqttIntake(OneWayIntake):
    """Subscribes to the broker's topic, or else to all the usual ones. It publishes nothing.

    With `port`, uplinks on other LoRaWAN ports are left alone.
    """

    def __init__(
        self, receiver: Receiver, contracts: Contracts, broker: Broker, port: int | None
    ) -> None:
        if not (broker.topic.isprintable() and _FILTER.fullmatch(broker.topic)):
            raise InputError(
                f"the topic after {broker} is no filter: + stands for one whole level, "
                "and # for all the last"
            )
        super().__init__(receiver, contracts)
        self.address, self.cost = str(broker), Lorawan()
        self._ports = range(LAST_PORT + 1) if port is None else range(port, port + 1)
        self._mailbox: Mailbox[tuple[MQTTMessage, float]] = Mailbox()
        self._connection = BrokerConnection(
            broker, [broker.topic] if broker.topic else TOPICS, self._put
        )

    @property
    def watched(self) -> list[object]:
        return [self._mailbox.descriptor]

    def serve(self, ready: Container[object]) -> None:
        self._connection.check()
        super().serve(ready)

    def close(self) -> None:
        self._mailbox.close()
        self._connection.close()

    def _put(self, message: MQTTMessage) -> None:
        self._mailbox.put((message, time.time()))

    def _take_one(self, now: float) -> bool:
        if (item := self._mailbox.take()) is None:
            return False
        message, arrived = item
        if message.retain:
            raise PeerError("retained", "the broker has kept it from earlier, so it is no news")
        uplink = read_message(_topic_of(message), bytes(message.payload))
        if uplink.port is None:
            self._pass_on(Parcel(uplink.device, None, uplink.payload), arrived, now, Bare())
        elif uplink.payload and uplink.port in self._ports:
            parcel = Parcel(uplink.device, None, uplink.payload)
            self._pass_on(parcel, uplink.time or arrived, now, self.cost)
        else:  # MAC commands and a device's other messages are nobody's fault: counted, not told
            self._receiver.news.dropped["other port" if uplink.payload else "no payload"] += 1
        return True


def _topic_of(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        raise PeerError("bad name", "its topic is not UTF-8") from None
