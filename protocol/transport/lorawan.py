"""What LoRaWAN charges: time on the air, at 125 kHz and a coding rate of 4/5."""

import math
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass

from protocol.errors import InputError
from protocol.times import DAY

OVERHEAD = 13  # bytes of header, port and integrity code, with no MAC commands
ALLOWANCE = 30.0  # seconds of airtime a day, under The Things Network's fair use policy
DUTY_CYCLE = 0.01  # in Europe
MAX_PAYLOAD = {7: 242, 8: 242, 9: 115, 10: 51, 11: 51, 12: 51}  # in Europe, by spreading factor
SPREADING_FACTORS = tuple(MAX_PAYLOAD)
BANDWIDTH = 125_000
LAST_PORT = 223  # the ports of applications begin at 1


def airtime(payload: int, spreading_factor: int) -> float:
    """Seconds on the air for an uplink with `payload` bytes of the application's."""
    sf = spreading_factor
    if sf not in SPREADING_FACTORS:
        raise InputError(f"there is no spreading factor {sf}: give one from 7 to 12")
    bits_per_block = 4 * (sf - 2 if sf >= 11 else sf)  # the slowest rates leave out two bits
    blocks = math.ceil((8 * (payload + OVERHEAD) - 4 * sf + 44) / bits_per_block)
    return math.ldexp(20.25 + 5 * blocks, sf) / BANDWIDTH


def daily_airtime(payloads: Iterable[int], seconds: float, spreading_factor: int) -> float:
    """Mean seconds on the air in a day, for a sensor that sends these payloads in `seconds`."""
    counts = Counter(payloads).items()
    return sum(count * airtime(size, spreading_factor) for size, count in counts) * DAY / seconds


def busiest_day(uplinks: Iterable[tuple[float, float]], seconds: float) -> float | None:
    """The most seconds on the air within any 24 hours, or None if the run is shorter than that.

    Each uplink is its time and its airtime, in order of time. The run lasts `seconds`.
    """
    if seconds < DAY:
        return None
    window: deque[tuple[float, float]] = deque()
    spent = most = 0.0
    for time, cost in uplinks:
        window.append((time, cost))
        spent += cost
        while window[0][0] <= time - DAY:
            spent -= window.popleft()[1]
        most = max(most, spent)
    return most


def shortest_interval(payload: int, spreading_factor: int) -> float:
    """Seconds from the start of such an uplink to the next, under the duty cycle."""
    return airtime(payload, spreading_factor) / DUTY_CYCLE


def cayenne_size(readings: int, *, geographic: bool = False) -> int:
    """Bytes of one step in Cayenne LPP: a fix, or two bytes a reading after channel and type."""
    return 11 if geographic else 4 * readings


@dataclass(frozen=True)
class Lorawan:
    """The `LinkCost` of unconfirmed uplinks."""

    @property
    def set_up_messages(self) -> int:
        """None: a join is paid once, whatever is sent afterwards."""
        return 0

    def message(self, payload: int) -> int:
        return payload + OVERHEAD
