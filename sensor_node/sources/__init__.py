"""Readings from users' files and pipes: CSV, JSON, GPX, NMEA 0183, gpsd and MQTT.

`formats` recognises a source and parses it, `tables` finds the time, the id and the readings among
its columns, and `steps` puts the rows on evenly spaced steps. `log` does all three for a file, and
`stream` does the first two for a live source.
"""

from sensor_node.sources.log import Log, read_log, read_table
from sensor_node.sources.options import SourceOptions
from sensor_node.sources.scan import Row
from sensor_node.sources.steps.grid import StepGrid, estimate_period
from sensor_node.sources.steps.series import Series
from sensor_node.sources.stream import Stream, open_stream

__all__ = [
    "Log",
    "Row",
    "Series",
    "SourceOptions",
    "StepGrid",
    "Stream",
    "estimate_period",
    "open_stream",
    "read_log",
    "read_table",
]
