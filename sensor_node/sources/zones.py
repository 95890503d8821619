"""Time zones by name, and what a wall clock in one of them can mean."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from protocol.times import HOUR

OFFSET = r"(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"

# Hours east of Greenwich. A name that several zones share, such as CST or IST, is not among them.
ABBREVIATIONS = {
    "UTC": 0, "GMT": 0, "UT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2,
    "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "IDT": 3, "WAT": 1, "CAT": 2, "SAST": 2,
    "EAT": 3, "PKT": 5, "WIB": 7, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5,
    "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3, "NST": -3.5,
    "NDT": -2.5, "ADT": -3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8,
    "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10,
}  # fmt: skip
# A shared name is settled by the other season's, if the source shows that too.
SEASONS = {
    ("CST", "CDT"): "America/Chicago",
    ("AST", "ADT"): "America/Halifax",
    ("IST", "IDT"): "Asia/Jerusalem",
    ("IST", "GMT"): "Europe/Dublin",
}

_FIXED = re.compile(rf"(?:GMT|UTC)?\s*{OFFSET}", re.I)
_EPOCH = datetime(1970, 1, 1)
_QUARTER = HOUR / 4  # clocks are changed only at a whole quarter of an hour


def offset_of(found: re.Match[str]) -> float:
    """Seconds east of Greenwich, for a match of `OFFSET`."""
    seconds = 3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0)
    return -seconds if found["sign"] == "-" else seconds


@lru_cache(maxsize=64)
def zone_named(name: str) -> tzinfo:
    """A zone of the IANA database, or a fixed offset. Raises `ValueError` for any other name."""
    if (fixed := _FIXED.fullmatch(name)) and abs(offset_of(fixed)) <= 14 * HOUR:
        return timezone(timedelta(seconds=offset_of(fixed)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {zone.casefold(): zone for zone in sorted(available_timezones())}
    key = name.casefold().replace(" ", "_")
    if key in known:
        return ZoneInfo(known[key])
    near = [zone for zone in known if zone.endswith(f"/{key}")] or get_close_matches(key, known, 1)
    example = known[near[0]] if near else "Europe/Berlin"
    raise ValueError(f"{name!r} is not a time zone; give one such as {example}, or +01:00")


def moments(wall: float, zone: tzinfo) -> tuple[float, float]:
    """The Unix times at which a clock in this zone shows `wall`, which is counted as if in UTC.

    They are equal, but for the hour that comes twice, and descending for the one that is skipped.
    """
    first, second = _offsets(wall // _QUARTER, zone)
    return wall - first, wall - second


def moment_called(abbreviation: str, wall: float, zone: tzinfo) -> float | None:
    """The one of `moments` at which the zone goes by this abbreviation."""
    names = [clock.tzname() for clock in _both_folds(wall, zone)]
    return moments(wall, zone)[names.index(abbreviation)] if abbreviation in names else None


@lru_cache(maxsize=256)
def _offsets(quarter: float, zone: tzinfo) -> list[float]:
    clocks = _both_folds(quarter * _QUARTER, zone)
    return [(clock.utcoffset() or timedelta()).total_seconds() for clock in clocks]


def _both_folds(wall: float, zone: tzinfo) -> list[datetime]:
    clock = _EPOCH + timedelta(seconds=min(max(wall, -1e10), 1e11))  # years that it can hold
    return [clock.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
