"""What a wall clock shows, as Unix time. Without a zone it is UTC, alike on every machine."""

import math
import re
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import pairwise

from protocol.times import HOUR
from sensor_node.sources.scan import MAX_SERIES, Scan, quote
from sensor_node.sources.zones import (
    ABBREVIATIONS,
    OFFSET,
    SEASONS,
    moment_called,
    moments,
    offset_of,
    zone_named,
)

_HEADER_ZONE = re.compile(rf"(?:GMT|UTC)\s*{OFFSET}", re.I)
_SLACK = 120.0  # seconds by which a row may be late, without the clock having been changed
# Between them, they change their clocks at most of the moments at which any zone does.
_CHANGING = (
    "Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Santiago",
    "Australia/Sydney", "Pacific/Auckland", "Africa/Cairo", "Asia/Jerusalem",
)  # fmt: skip


class LocalTimes:
    """A zone in a cell comes first, then one in the column's name, then `--timezone`.

    In the hour that comes twice, the order of a sensor's rows tells which one is meant.
    """

    def __init__(self, name: str, scan: Scan) -> None:
        self._scan, given = scan, scan.options.timezone
        stated = _HEADER_ZONE.search(name)
        self._stated = offset_of(stated) if stated else None
        self._zone = zone_named(given) if given else None
        if stated and given:
            scan.warn(f"--timezone has no effect, as {quote(name)} states its own")
        self._direction = 1  # -1 if the rows run newest first
        self._second_pass = False  # whether they begin in the later of an hour's two passes
        # Each sensor's last time, the gap before that, and whether the gap before was the same.
        self._last: dict[str | None, tuple[float, float, bool]] = {}
        self._abbreviations: set[str] = set()
        self._warned = False

    @property
    def has_zone(self) -> bool:
        return self._zone is not None

    @property
    def offset(self) -> float:
        """Seconds east of Greenwich for a clock that has no date, and so no season."""
        return self._stated or 0.0

    def look_ahead(self, walls: Iterable[float]) -> None:
        """Learn from a file's wall clocks which way they run, and in which pass they begin."""
        if self._zone is None or self._scan.live or len(shown := list(walls)) < 2:
            return
        gaps = [late - early for early, late in pairwise(shown)]
        self._direction = -1 if sum((gap > 0) - (gap < 0) for gap in gaps) < 0 else 1
        for wall, gap in zip(shown, gaps, strict=False):
            first, second = moments(wall, self._zone)
            if first >= second or gap * self._direction < -_SLACK or (wall, gap) == (shown[0], 0):
                break
            self._second_pass = len(set(moments(wall + gap, self._zone))) == 1

    def unix(self, wall: float, sensor_id: str | None) -> float:
        """For a time that states no zone."""
        if self._stated is not None:
            return wall - self._stated
        last, step, steady = self._last.get(sensor_id, (math.nan, math.nan, True))
        moment = wall
        if self._zone is not None:
            moment, second = moments(wall, self._zone)
            if moment < second:
                moment = self._pass(moment, second, last, step)
            elif moment > second:
                self._warn(
                    f"{_shown(wall)} is skipped in {self._scan.options.timezone}; if the source's "
                    "clock is never changed, give --timezone as an offset, such as +01:00"
                )
        elif abs(abs(wall - last - step) - HOUR) < HOUR / 4 and (steady or wall <= last):
            self._doubt_utc(last, wall)  # a long gap says nothing where the rows keep no pace
        if sensor_id in self._last or len(self._last) < MAX_SERIES:
            gap = (moment - last) or step
            self._last[sensor_id] = moment, gap, not abs(gap - step) > abs(step) / 10 + 1
        return moment

    def unix_in(self, zone: str, wall: float) -> float | None:
        """For a time that names its zone. None if the name does not say which zone that is."""
        if "/" in zone:
            try:
                return moments(wall, zone_named(zone))[0]
            except ValueError:
                return None
        zone = zone.upper()
        if self._zone is not None and (moment := moment_called(zone, wall, self._zone)):
            return moment
        if zone in ABBREVIATIONS:
            self._abbreviations.add(zone)
            return wall - HOUR * ABBREVIATIONS[zone]
        if self._zone is not None:
            return moments(wall, self._zone)[0]
        return self.unix_in(zone, wall) if self.settle([zone]) else None

    def settle(self, abbreviations: Iterable[str]) -> bool:
        """Take the zone whose two seasons the source names, if it is known to name both."""
        seen = self._abbreviations.union(abbreviations)
        for seasons, name in SEASONS.items():
            if self._zone is None and seen.issuperset(seasons):
                self._zone = zone_named(name)
                self._scan.settle(timezone=name)
        return self._zone is not None

    def _pass(self, first: float, second: float, last: float, step: float) -> float:
        """Which of its two moments a wall clock means, after a row at `last`."""
        if self._direction < 0:
            first, second = second, first
        if math.isnan(last):
            now = time.time()
            if self._scan.live and min(abs(now - first), abs(now - second)) < HOUR / 2:
                return min(first, second, key=lambda moment: abs(moment - now))
            return second if self._second_pass else first
        ahead = (first - last) * self._direction
        hourly = abs(step) > 0.75 * abs(second - first)
        return second if ahead < -_SLACK or (hourly and ahead < _SLACK) else first

    def _doubt_utc(self, before: float, wall: float) -> None:
        """The rows are an hour off their pace. Say so if clocks were changed just then."""
        if self._warned or abs(wall - before) > 4 * HOUR:
            return
        early, late = sorted((before, wall))
        for zone in map(zone_named, _CHANGING):
            offsets = {one - moment for one in (early, late) for moment in moments(one, zone)}
            if max(offsets) - min(offsets) > HOUR / 2:
                self._warn(
                    f"the time goes from {_shown(before)} to {_shown(wall)}, as when clocks are "
                    "changed; if it is local time, give --timezone, such as Europe/Berlin"
                )

    def _warn(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            self._scan.warn(message)


def _shown(wall: float) -> str:
    return f"{datetime.fromtimestamp(wall, UTC):%Y-%m-%d %H:%M}"
