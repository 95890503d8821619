"""Encoders that send the held history as polylines.

The trigger fires as it always does, so holding keeps its meaning. But of the events in a packet,
only the last is sent, and it carries polylines for all steps before it.
"""

from sensor_node.encoders.polyline.encoders import HeldPolylineEncoder, OneWayPolylineEncoder

__all__ = ["HeldPolylineEncoder", "OneWayPolylineEncoder"]
