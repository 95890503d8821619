"""A time that is spread over columns, put into one: year, month, day and so on, or its zone."""

from collections.abc import Callable

from sensor_node.sources.scan import Scan
from sensor_node.sources.tables.columns import matches
from sensor_node.sources.tables.names import words
from sensor_node.sources.tables.sample import Sample
from sensor_node.sources.tables.times import has_zone
from sensor_node.sources.zones import ABBREVIATIONS, SEASONS

_PARTS = (
    {"year", "yr", "yy", "yyyy", "jahr"},
    {"month", "mon", "mo", "mm", "monat"},
    {"day", "dy", "dd", "da", "tag"},
    {"hour", "hours", "hr", "hh", "stunde"},
    {"minute", "minutes", "min", "mn", "mi", "mm"},
    {"second", "seconds", "sec", "ss", "sekunde"},
)
_ZONES = {*ABBREVIATIONS, *(shared for shared, _ in SEASONS)}

Joined = tuple[list[str], Callable[[list[str]], list[str]]]  # the new names, and a row's cells


def joined_time(sample: Sample, scan: Scan) -> Joined | None:
    return _from_parts(sample, scan) or _with_zone(sample)


def _from_parts(sample: Sample, scan: Scan) -> Joined | None:
    names, parts = sample.names, list[int]()
    plain = ["".join(words(name)) if not name[-1:].isdigit() else "" for name in names]
    for spellings in _PARTS:
        # MM is the month where it comes first, and the minute after that.
        found = (i for i, name in enumerate(plain) if name in spellings and i not in parts)
        if (column := next((i for i in found if sample.kind(i) == "number"), None)) is None:
            break
        parts.append(column)
    if len(parts) < 3 or any(sample.kind(i) in ("stamp", "date") for i in range(len(names))):
        return None
    rest = [i for i in range(len(names)) if i not in parts]
    joined = [" ".join(names[i] for i in parts), *(names[i] for i in rest)]
    options = scan.options
    if any(matches(name, names)[:1] == [i] for name in options.columns for i in parts):
        return None
    if options.time_column and matches(options.time_column, joined) != [0]:
        return None

    def cells_of(row: list[str]) -> list[str]:
        year, month, day, *clock = (row[i].removesuffix(".0") for i in parts)
        year = f"{19 if year > '68' else 20}{year}" if len(year) == 2 else year
        hour, minute, second = [*clock, "00", "00", "00"][:3]
        time = f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second}" if clock else "")
        return [time, *(row[i] for i in rest)]

    return joined, cells_of


def _with_zone(sample: Sample) -> Joined | None:
    """A column of abbreviations such as EST belongs to the time just before it."""
    for zone, name in enumerate(sample.names):
        time = zone - 1
        if not zone or {"tz", "zone", "timezone"}.isdisjoint(words(name)):
            continue
        stated = not {"utc", "gmt"}.isdisjoint(words(sample.names[time]))
        if sample.kind(time) not in ("stamp", "clock") or stated:
            continue
        if _ZONES.issuperset(sample.filled(zone)) and not any(map(has_zone, sample.filled(time))):
            break
    else:
        return None
    return list(sample.names), lambda row: [
        f"{cell} {row[zone]}".strip() if i == time and cell else cell for i, cell in enumerate(row)
    ]
