"""Where the released modules and names of `sensor_node` are now."""

# A module's released path, and its path today.
MODULES: dict[str, str] = {
    "sensor_node.courier": "sensor_node.delivery.sessions",
    "sensor_node.dead_columns": "sensor_node.dropouts",
    "sensor_node.depot": "sensor_node.delivery.recovery",
    "sensor_node.holder": "sensor_node.encoders.held",
    "sensor_node.on_globe": "sensor_node.encoders.grids",
    "sensor_node.one_way_node": "sensor_node.node",
    "sensor_node.outbox": "sensor_node.delivery.outbox",
    "sensor_node.repeater": "sensor_node.encoders.standalone",
    "sensor_node.sources.bare": "sensor_node.sources.options",
    "sensor_node.sources.columns": "sensor_node.sources.tables.columns",
    "sensor_node.sources.delimited": "sensor_node.sources.formats.delimited",
    "sensor_node.sources.gpx": "sensor_node.sources.formats.gpx",
    "sensor_node.sources.grid": "sensor_node.sources.steps.grid",
    "sensor_node.sources.jsonl": "sensor_node.sources.formats.jsonl",
    "sensor_node.sources.keyed": "sensor_node.sources.tables.keyed",
    "sensor_node.sources.nmea": "sensor_node.sources.formats.nmea",
    "sensor_node.sources.numbers": "sensor_node.sources.tables.numbers",
    "sensor_node.sources.sentinels": "sensor_node.sources.review",
    "sensor_node.sources.series": "sensor_node.sources.steps.series",
    "sensor_node.sources.steps.echoes": "sensor_node.sources.steps.order",
    "sensor_node.sources.steps.stretch": "sensor_node.sources.steps.placer",
    "sensor_node.sources.summary": "sensor_node.sources.review",
    "sensor_node.sources.table": "sensor_node.sources.tables.table",
    "sensor_node.sources.times": "sensor_node.sources.tables.times",
    "sensor_node.spool": "sensor_node.delivery.spool",
    "sensor_node.spool.contents": "sensor_node.delivery.spool.contents",
    "sensor_node.spool.file": "sensor_node.delivery.spool.file",
    "sensor_node.spool.records": "sensor_node.delivery.spool.records",
    "sensor_node.summary": "sensor_node.delivery.base",
    "sensor_node.uplink": "sensor_node.delivery.zeromq",
    "sensor_node.uplinks": "sensor_node.delivery",
    "sensor_node.uplinks.base": "sensor_node.delivery.zeromq",
    "sensor_node.uplinks.backoff": "sensor_node.delivery.backoff",
    "sensor_node.uplinks.connection": "sensor_node.delivery.connection",
    "sensor_node.uplinks.descriptors": "sensor_node.delivery.descriptors",
    "sensor_node.uplinks.dialer": "sensor_node.delivery.dialer",
    "sensor_node.uplinks.outlets": "sensor_node.delivery.outlets",
    "sensor_node.uplinks.tcp_state": "sensor_node.delivery.tcp_state",
    "sensor_node.uplinks.udp": "sensor_node.delivery.udp",
    "sensor_node.uplinks.zeromq": "sensor_node.delivery.zeromq",
}

# A module by its path today, the names that it was released with, and what they are called now.
NAMES: dict[str, dict[str, str]] = {
    "sensor_node.delivery": {
        "Uplink": "sensor_node.delivery.zeromq.ZeromqUplink",
        "check_room": "sensor_node.delivery.descriptors.check_room",
        "open_uplink": "sensor_node.delivery.zeromq.open_uplink",
    },
    "sensor_node.delivery.recovery": {"Depot": "sensor_node.delivery.recovery.SpoolRecovery"},
    "sensor_node.delivery.sessions": {"Courier": "sensor_node.delivery.sessions.SessionQueue"},
    "sensor_node.delivery.spool.records": {
        "Parting": "sensor_node.delivery.spool.records.Checkpoint"
    },
    "sensor_node.delivery.zeromq": {
        "PATIENCE": "sensor_node.delivery.zeromq.WARN_AFTER",
        "REBUILD_AFTER": "sensor_node.delivery.dialer.LONGEST_STALL",
        "Uplink": "sensor_node.delivery.zeromq.ZeromqUplink",
    },
    "sensor_node.live": {"AnyNode": "sensor_node.node.Node"},
    "sensor_node.node": {
        "OneWayNode": "sensor_node.node.Node",
        "PARTING_EVERY": "sensor_node.delivery.reliable.CHECKPOINT_EVERY",
        "TURN": "sensor_node.delivery.outlets.TURN",
    },
    "sensor_node.sources.formats.delimited": {
        "Layout": "sensor_node.sources.formats.delimited.Dialect"
    },
    "sensor_node.sources.scan": {"PATIENCE": "sensor_node.sources.scan.MAX_UNUSABLE_ROWS"},
    "sensor_node.sources.steps.grid": {"LASTING": "sensor_node.sources.steps.grid.QUORUM"},
}
