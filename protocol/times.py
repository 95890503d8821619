"""Spans of time and landmarks of Unix time, in seconds."""

HOUR = 3600.0
DAY = 24 * HOUR
YEAR = 365 * DAY

CLOCKLESS = 1e7  # a sensor that starts this near 1970 counts seconds, not dates
LATEST = 1e11  # the furthest from 1970 that a hello or a packet can state
