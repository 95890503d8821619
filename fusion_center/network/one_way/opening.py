"""From an address of `--listen` to its intake."""

from fusion_center.links.receiver import Receiver
from fusion_center.network.one_way.base import Contracts, OneWayIntake
from fusion_center.network.one_way.keyring import Keyring
from fusion_center.network.one_way.lines import LinesIntake
from fusion_center.network.one_way.mqtt import MqttIntake
from fusion_center.network.one_way.udp import UdpIntake
from fusion_center.settings import CenterSettings
from protocol.transport import udp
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
    if address.startswith(udp.SCHEME):
        keyring = Keyring(key, settings.sensor_keys) if key and settings.sensor_keys else None
        return UdpIntake(receiver, contracts, address, keyring)
    broker = Broker.named(address, settings.password_file)
    return MqttIntake(receiver, contracts, broker, settings.lorawan_port)
