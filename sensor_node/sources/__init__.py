"""Readings from users' files and pipes: GPX, NMEA 0183, CSV and JSON Lines."""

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
