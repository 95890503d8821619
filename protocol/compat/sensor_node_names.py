"""Where the released modules and names of `sensor_node` are now."""

# A module's released path, and its path today.
MODULES: dict[str, str] = {
    "sensor_node.sources.columns": "sensor_node.sources.tables.columns",
    "sensor_node.sources.delimited": "sensor_node.sources.formats.delimited",
    "sensor_node.sources.gpx": "sensor_node.sources.formats.gpx",
    "sensor_node.sources.grid": "sensor_node.sources.steps.grid",
    "sensor_node.sources.jsonl": "sensor_node.sources.formats.jsonl",
    "sensor_node.sources.keyed": "sensor_node.sources.tables.keyed",
    "sensor_node.sources.nmea": "sensor_node.sources.formats.nmea",
    "sensor_node.sources.numbers": "sensor_node.sources.tables.numbers",
    "sensor_node.sources.series": "sensor_node.sources.steps.series",
    "sensor_node.sources.table": "sensor_node.sources.tables.table",
    "sensor_node.sources.times": "sensor_node.sources.tables.times",
    "sensor_node.uplink": "sensor_node.uplinks.zeromq",
}

# A module by its path today, the names that it was released with, and what they are called now.
NAMES: dict[str, dict[str, str]] = {
    "sensor_node.sources.formats.delimited": {
        "Layout": "sensor_node.sources.formats.delimited.Dialect"
    },
    "sensor_node.uplinks.zeromq": {
        "Uplink": "sensor_node.uplinks.zeromq.ZeromqUplink",
        "REBUILD_AFTER": "sensor_node.uplinks.dialer.LONGEST_STALL",
    },
}
