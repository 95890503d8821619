"""The transports that lead from a sensor to its center, one to a file."""

import math
import threading
from collections.abc import Callable

from protocol.transport import keys
from protocol.transport.sockets import DEFAULT_KEEPALIVE, UPLINK_PORT, endpoint
from sensor_node.outbox import Outbox
from sensor_node.settings import SensorSettings
from sensor_node.uplinks.base import Uplink
from sensor_node.uplinks.descriptors import check_room
from sensor_node.uplinks.zeromq import ZeromqUplink

__all__ = ["Uplink", "check_room", "open_uplink"]


def open_uplink(
    settings: SensorSettings,
    outbox: Outbox,
    changed: threading.Condition,
    on_turn: Callable[[float], float],
) -> Uplink:
    """Start the transport that `settings.connect` names."""
    own = keys.read_secret(settings.key) if settings.key else None
    center = keys.read_public(settings.center_key) if settings.center_key else None
    address = endpoint(settings.connect, UPLINK_PORT)
    keepalive = math.ceil(settings.keepalive or DEFAULT_KEEPALIVE)
    return ZeromqUplink(outbox, changed, address, (own, center), on_turn, keepalive)
