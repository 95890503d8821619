"""Takes one-way packets into sessions. No I/O.

`arrival` reads a packet, `timeline` finds its steps, `sequencer` decides to which run of its sensor
it belongs, and `receiver` passes it on as an ordinary numbered message.
"""

from fusion_center.links.one_way.arrival import Arrival
from fusion_center.links.one_way.receiver import OneWayReceiver

__all__ = ["Arrival", "OneWayReceiver"]
