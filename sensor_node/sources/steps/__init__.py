"""From rows' times to steps, by one set of rules for files and for live sources."""
