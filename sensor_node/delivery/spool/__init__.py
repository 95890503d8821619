"""The backlog on disk: what a sensor has numbered and the center may lack."""

from sensor_node.delivery.spool.contents import Kept
from sensor_node.delivery.spool.file import Spool

__all__ = ["Kept", "Spool"]
