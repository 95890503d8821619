"""`LiveRows` belongs to the sensor node. Programs may import it from here as well."""

from sensor_node.sources.arrivals import QUEUE, LiveRows
from sensor_node.sources.timeline import GLIMPSE

__all__ = ["GLIMPSE", "QUEUE", "LiveRows"]
