"""From a config and a source to running sensors."""
