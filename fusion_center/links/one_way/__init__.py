"""Takes one-way packets into sessions. No I/O.

`receiver` leads a packet through the others: `arrival` decodes it, `timeline` finds its steps,
`sequencer` decides to which run of its sensor it belongs, and `writer` passes it on to a session.
"""

from fusion_center.links.one_way.arrival import Arrival
from fusion_center.links.one_way.receiver import OneWayReceiver

__all__ = ["Arrival", "OneWayReceiver"]
