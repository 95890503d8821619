"""A real center that records, for tests that go from a source to `hushlink export`."""

import json
from datetime import datetime
from pathlib import Path

from tests.commands import run

AWKWARD = Path(__file__).parent / "awkward"
TEN = 1_741_946_400  # 2025-03-14T10:00:00Z


class Site:
    """A center that records."""

    def __init__(self, center, recording, confirmed):
        self.center, self.recording, self.confirmed = center, recording, confirmed
        self.sensor_flags = f"--json --connect {center.address}"

    def exported(self):
        done = run("export --format jsonl", self.recording)
        assert done.returncode == 0, done.stderr
        rows = map(json.loads, done.stdout.splitlines())
        return [row | {"time": _seconds(row["time"])} for row in rows]


def _seconds(time):
    """Only a row from before its clock was set may have a number for a date."""
    if isinstance(time, str):
        return datetime.fromisoformat(time).timestamp()
    assert time < 1000
    return time


def with_readings(rows):
    return [row for row in rows if row["status"] != "unknown"]


def pipe_through(site, name, tolerance):
    text = (AWKWARD / name).read_text()
    done = run(f"sensor - --tolerance {tolerance}", site.sensor_flags, input=text)
    assert done.returncode == 0, done.stderr
    return site.exported()
