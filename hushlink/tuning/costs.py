"""What a run of the transmitter costs on its link, and when one cost is clearly below another."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from protocol.transport.lorawan import airtime
from sensor_node.settings import SensorSettings


class Cost(NamedTuple):
    """Without the set-up. `messages` is events plus notices, or the packets that hold them."""

    messages: int
    wire_bytes: int
    airtime: float = 0.0  # seconds, on LoRaWAN
    left_out: int = 0  # how often steps became unknown for want of room in a packet

    @property
    def price(self) -> float:
        """What the link charges for."""
        return self.airtime or self.wire_bytes

    def rank(self) -> tuple[int, float]:
        """No saving is worth a part of the history."""
        return self.left_out, self.price

    def clearly_below(self, other: "Cost", deviations: float = 2.0) -> bool:
        """Whether it saves more than luck could: so many times √N of the N messages."""
        luck = deviations / math.sqrt(max(other.messages, 1))
        return self.rank() < (other.left_out, other.price * (1 - luck))


def total(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(sum, zip(Cost(0, 0), *costs, strict=True)))


def of_message(payload: int, settings: SensorSettings) -> Cost:
    seconds = airtime(payload, settings.spreading_factor) if settings.link == "lorawan" else 0.0
    return Cost(1, settings.cost.message(payload), seconds)
