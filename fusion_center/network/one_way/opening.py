"""From an address of `--listen` to its intake."""

import hashlib
import socket

from fusion_center.links.receiver import Receiver
from fusion_center.network.one_way.base import Contracts, OneWayIntake
from fusion_center.network.one_way.lines import LinesIntake
from fusion_center.network.one_way.mqtt import MqttIntake
from fusion_center.network.one_way.udp import Keyring, UdpIntake
from fusion_center.settings import CenterSettings
from protocol.transport.addresses import UDP_SCHEME
from protocol.transport.keys import Key
from protocol.transport.lines import LINES
from protocol.transport.mqtt import Broker


def open_intake(
    address: str,
    settings: CenterSettings,
    key: Key | None,
    receiver: Receiver,
    contracts: Contracts,
) -> OneWayIntake:
    if address == LINES:
        return LinesIntake(receiver, contracts)
    if address.startswith(UDP_SCHEME):
        keyring = Keyring(key, settings.sensor_keys) if key and settings.sensor_keys else None
        return UdpIntake(receiver, contracts, address, keyring)
    broker = Broker.named(address, settings.password_file)
    return MqttIntake(
        receiver, contracts, broker, settings.lorawan_port, _client_id(address, settings)
    )


def _client_id(address: str, settings: CenterSettings) -> str | None:
    """The same for each start of one center, and another for any center that can run beside it."""
    if settings.record is not None:
        own = str(settings.record.resolve())
    elif settings.bind.endswith((":0", ":*")):
        return None
    else:
        own = settings.bind
    digest = hashlib.sha256(repr((socket.gethostname(), own, address)).encode()).hexdigest()
    return f"hushlink{digest}"[:23]  # every broker must take an id of that length
