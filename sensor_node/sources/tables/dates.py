"""Dates, and which of a date's numbers is the day, the month and the year."""

import re
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise
from typing import get_args

from protocol.times import DAY
from sensor_node.sources.options import DateOrder
from sensor_node.sources.scan import Line, Scan, quote

SPREADSHEET_EPOCH = -25_569 * DAY  # 30 December 1899
ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)

_WHOLE_YEAR_FIRST = re.compile(r"(\d{4})([-/.:])(\d\d?)\2(\d\d?)\.?")
_ANY_ORDER = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?!\d)\.?")
_MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.I)

Dated = tuple[str, float]  # a row's date as it is written, and its seconds since midnight


def day_number(cell: str) -> float | None:
    """Midnight of a date written as one number: 20240314, or a spreadsheet's 45365."""
    if re.fullmatch(r"\d{5}", cell):
        return SPREADSHEET_EPOCH + int(cell) * DAY
    return midnight(f"{cell[:4]}-{cell[4:6]}-{cell[6:]}", None) if len(cell) == 8 else None


@lru_cache(maxsize=1024)
def midnight(date: str, order: DateOrder | None) -> float | None:
    try:
        if found := _WHOLE_YEAR_FIRST.fullmatch(date):
            year, month, day = map(int, found.group(1, 3, 4))
        elif found := _ANY_ORDER.fullmatch(date):
            places = {"month-first": (4, 1, 3), "year-first": (1, 3, 4)}.get(order or "", (4, 3, 1))
            year, month, day = map(int, found.group(*places))
            if len(found[places[0]]) < 2:
                return None
            if year < 100:
                year += 2000 if year < 69 else 1900
        elif _MONTH_NAME.search(date) and len(re.findall(r"\d+", date)) == 2:
            from dateutil import parser

            parsed = parser.parse(date, ignoretz=True, yearfirst=order == "year-first")
            year, month, day = parsed.timetuple()[:3]
        else:
            return None
        return datetime(year, month, day, tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def is_date(date: str) -> bool:
    return any(midnight(date, order) is not None for order in ORDERS)


def date_order(
    cells: Sequence[Line], dated: Callable[[str], Dated | None], scan: Scan
) -> DateOrder | None:
    """The one order under which these cells make sense. None if no date depends on it."""
    found = [
        (line, cell, date[0])
        for line, cell in cells
        if not _WHOLE_YEAR_FIRST.match(cell) and (date := _ANY_ORDER.search(cell))
    ]
    dates = Counter(date for _, _, date in found)
    read = {order: sum(n for d, n in dates.items() if _fits(d, order)) for order in ORDERS}
    orders = [order for order in ORDERS if read[order] > 0.9 * max(read.values())]
    if len(orders) > 1:
        orders = _without_years_between(orders, list(dates))
    if len(orders) > 1 and len(dates) > 1:
        rows = [row for _, cell, _ in found if (row := dated(cell))]
        orders = _best(orders, lambda order: _nights_run_through(rows, order))
    possible = list(orders)
    if len(orders) > 1 and "year-first" in orders and not _is_likely_year_first(orders, dates):
        orders.remove("year-first")
    orders = _best(orders, read.__getitem__)
    if len(orders) > 1:
        line, _, doubtful = next(one for one in found if _fits(one[2], orders[0]))
        ways = "two" if len(possible) == 2 else "three"
        flags = " or ".join(f"--dates {order}" for order in possible)
        raise scan.error(f"the date {quote(doubtful)} can be read {ways} ways; give {flags}", line)
    if orders:
        scan.notes.append(f"dates are read {orders[0]} (see --dates)")
    return orders[0] if orders else None


def _fits(date: str, order: DateOrder) -> bool:
    # Nobody writes month.day.year, unless the day shows it.
    unheard_of = order == "month-first" and "." in date and midnight(date, "day-first") is not None
    return not unheard_of and midnight(date, order) is not None


def _best(orders: list[DateOrder], merit: Callable[[DateOrder], int]) -> list[DateOrder]:
    merits = {order: merit(order) for order in orders}
    return [order for order in orders if merits[order] == max(merits.values())]


def _without_years_between(orders: list[DateOrder], dates: list[str]) -> list[DateOrder]:
    """A day that is taken for the year puts a year between one date and the next."""

    def has_close_dates(order: DateOrder) -> bool:
        days = [day for date in dates if (day := midnight(date, order)) is not None]
        return statistics.median_low([abs(b - a) for a, b in pairwise(days)] or [0]) < 360 * DAY

    return _best(orders, has_close_dates)


def _nights_run_through(rows: list[Dated], order: DateOrder) -> int:
    """How often the date changes with no longer a gap than the rows have within a day."""
    within = max((abs(b[1] - a[1]) for a, b in pairwise(rows) if a[0] == b[0]), default=0.0)
    count = 0
    for (date, clock), (next_date, next_clock) in pairwise(rows):
        if date != next_date:
            day, next_day = midnight(date, order), midnight(next_date, order)
            if day is not None and next_day is not None:
                count += abs(next_day + next_clock - day - clock) <= 2 * within
    return count


def _is_likely_year_first(orders: list[DateOrder], dates: Counter[str]) -> bool:
    """Few write a short year first. It is a rival only if it makes the log newer, and not future.

    So 14/03/25 is of 2025, and 25/03/14 is in doubt.
    """
    date = next(date for date, _ in dates.most_common() if _fits(date, "year-first"))
    own = midnight(date, "year-first") or 0.0
    others = (midnight(date, order) or 0.0 for order in orders if order != "year-first")
    return max(others) <= own <= time.time() + DAY
