"""`hushlink firmware`: the C sensor of sensor_node/c, with the constants of one config."""
