"""The four packages' tables of old names, joined. `moved` keeps the old names working."""

from protocol.compat import fusion_center_names, hushlink_names, protocol_names, sensor_node_names

_TABLES = (protocol_names, sensor_node_names, fusion_center_names, hushlink_names)

MODULES = {old: new for table in _TABLES for old, new in table.MODULES.items()}
NAMES = {module: names for table in _TABLES for module, names in table.NAMES.items()}
