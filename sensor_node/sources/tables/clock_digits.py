"""A time of day without its colons, which looks like a count: 93000 for half past nine."""

import math
import re
import statistics
from collections.abc import Sequence
from itertools import pairwise

from sensor_node.sources.tables.dates import DAY
from sensor_node.sources.tables.names import UNITS, is_time_name, names_date, words

FORMS = ("hhmmss", "hhmm")  # each is a value of `--time-unit`

_CLOCK = re.compile(r"([01]\d|2[0-3]|24(?=0+$))([0-5]\d)([0-5]\d(?:[.,]\d+)?)")


def with_colons(cell: str, form: str = "hhmmss") -> str | None:
    """None if it cannot be a time of day. Leading zeros may be missing."""
    found = _parts(cell, form)
    return ":".join(found.groups()) if found else None


def _parts(cell: str, form: str) -> re.Match[str] | None:
    whole = len(cell.replace(",", ".").partition(".")[0])
    padded = "0" * (len(form) - whole) + cell + "00" * (form == "hhmm")
    return _CLOCK.fullmatch(padded) if whole else None


def clock_form(name: str, cells: Sequence[str], *, beside_date: bool) -> str | None:
    """The form in which these numbers are a time of day, or None if they are a count.

    With no date beside them, a count would have to skip at each minute or hour.
    """
    cells, found = [cell for cell in cells if cell], set(words(name))
    if not cells or not is_time_name(name) or names_date(name) or UNITS.keys() & found:
        return None
    if named := found.intersection(FORMS):
        return named.pop()
    shortest, longest = min(map(len, cells)), max(map(len, cells))
    form = "hhmm" if longest <= 4 else "hhmmss"
    clocks = {cell: parts for cell in cells if (parts := _parts(cell, form))}
    sound = [cell for cell in cells if cell in clocks]
    if len(sound) < 0.99 * len(cells):
        return None
    counts = [float(cell.replace(",", ".")) for cell in sound]
    padded = shortest >= len(form) and any(re.match(r"0\d{3}", cell) for cell in sound)
    if beside_date and (padded or min(counts) >= (10_000 if len(cells) == 1 else 100_000)):
        return form
    if not (beside_date or padded or max(counts) >= 10_000):
        return None
    split = (clocks[cell].groups() for cell in sound)
    seconds = [3600 * int(h) + 60 * int(m) + float(s.replace(",", ".")) for h, m, s in split]
    # A count would soon show 60 to 99 in its last two places, if it shows so many others there.
    unlikely_count = len({count // 100 for count in counts if count % 100 >= 1}) >= 20
    return form if unlikely_count or _uneven(seconds, DAY) < _uneven(counts, math.inf) else None


def _uneven(times: Sequence[float], cycle: float) -> int:
    """How many gaps are far from the usual one, for times that begin anew after `cycle`."""
    gaps = [abs(math.remainder(b - a, cycle)) for a, b in pairwise(times) if a != b]
    usual = statistics.median_low(gaps or [0.0])
    return sum(abs(gap - usual) > usual / 4 for gap in gaps)
