"""Which column is the time. Where several could be, each is tried on the rows."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from protocol.errors import InputError
from sensor_node.sources.scan import Scan, quote
from sensor_node.sources.tables.dates import day_number
from sensor_node.sources.tables.id_names import sensor_id
from sensor_node.sources.tables.names import is_time_name, names_date, words
from sensor_node.sources.tables.numbers import parse_number
from sensor_node.sources.tables.sample import Sample, time_cell
from sensor_node.sources.tables.times import FORMS, clock_form, time_reader
from sensor_node.sources.tables.trial import STEADY, Floats, fit_of, numbered

Time = list[int]  # one column, or a date and a clock

_MEASURED = {"fix", "measured", "measurement", "observed", "observation", "sampled", "recorded"}
_MEASURED |= {"acquired", "captured", "event"}
_HANDLED = {"server", "received", "receive", "receipt", "recv", "rx", "arrival", "arrived", "sent"}
_HANDLED |= {"created", "inserted", "uploaded", "upload", "ingested", "stored", "exported"}
_MOMENTS = _MEASURED | _HANDLED | {"time", "timestamp", "stamp", "date", "ts", "tst", "t", "dt"}
_MOMENTS |= {"at", "when", "utc", "epoch", "updated", "changed", "seen", "column"}
_DOTTED_CLOCK = re.compile(r"\d\d?\.\d\d\.\d\d")
_SIX_DIGITS = re.compile(r"\d{6}")  # a date such as 140325
_UNIX = (1e9, 2.2e9)  # seconds: 2001 to 2039
_SINCE_START = {"uptime", "elapsed", "millis", "micros", "boot"}
_BLOCKS, _BLOCK = 4, 500  # the runs of rows on which a long file's candidates are tried
_FEW = 0.02  # of the rows; candidates whose losses differ by less are as good


def date_and_clock(sample: Sample, free: Sequence[int], scan: Scan) -> Time:
    """A date and a clock in two columns, or neither."""
    free = sorted(free, key=lambda i: not is_time_name(sample.names[i]))
    days = [i for i in free if sample.kind(i) == "date" and not _is_clock(sample, i)] or [
        i
        for i in free
        if _counts_time(sample, i)
        and names_date(sample.names[i])
        and all(day_number(cell) or _SIX_DIGITS.fullmatch(cell) for cell in sample.filled(i)[:5])
    ]
    stated = scan.options.time_unit in FORMS
    clocks = [i for i in free if _is_clock(sample, i) or (stated and _counts_time(sample, i))]
    clocks = [i for i in clocks if i not in days[:1]]
    return [days[0], clocks[0]] if days and clocks else []


def time_candidates(sample: Sample, free: Sequence[int], scan: Scan) -> list[Time]:
    """The likeliest first, going by names and spellings alone."""
    names = sample.names
    free = sorted(free, key=lambda i: _rank(names[i]))
    pair = date_and_clock(sample, sorted(free), scan)
    single = [i for i in free if i not in pair]
    stamps = [[i] for i in single if sample.kind(i) == "stamp"]
    counted = [[i] for i in single if _counts_time(sample, i)]
    unix = [[i] for i in single if [i] not in counted and _holds_unix_times(sample, i, scan)]
    dates = [[i] for i in single if sample.kind(i) == "date" and not _is_clock(sample, i)]
    clocks = [[i] for i in single if _is_clock(sample, i) and [i] not in counted]
    found = stamps + counted + unix + dates + clocks
    if pair:
        found.insert(1 if stamps and is_time_name(names[stamps[0][0]]) else 0, pair)
    # A column that is called the time and holds none must be reported, not passed over.
    return found or [[i] for i in free if sample.kind(i) is None and is_time_name(names[i])][:1]


def _rank(name: str) -> int:
    """When a reading was taken comes before when it was handled."""
    found = set(words(name.rpartition(".")[2] or name))
    if found & _HANDLED:
        return 2
    return 0 if is_time_name(name) or found & _MEASURED else 1


def _is_clock(sample: Sample, column: int) -> bool:
    if sample.kind(column) == "clock":
        return True
    if sample.kind(column) == "number":
        cells = sample.cells(column)[:_BLOCK]
        return bool(clock_form(sample.names[column], cells, beside_date=True))
    # 18.05.10 is a date too, so the name decides.
    found = set(words(sample.names[column]))
    return bool(found & {"time", "zeit", "uhrzeit", "ora", "hora", "tid", "aika"}) and any(
        _DOTTED_CLOCK.fullmatch(cell) for cell in sample.filled(column)[:5]
    )


def _counts_time(sample: Sample, column: int) -> bool:
    name = sample.names[column]
    if sample.kind(column) != "number":
        return False
    if name not in ("t", "T"):
        return is_time_name(name)
    # T is as often a temperature.
    numbers = [parse_number(cell) or 0.0 for cell in sample.filled(column)]
    rises = all(a <= b for a, b in pairwise(numbers))
    if not rises or len(sample.names) == 1:
        return False
    if name == "T" or _has_other_time(sample, column):
        return numbers[0] == 0 < numbers[-1] or (name == "t" and numbers[0] >= _UNIX[0])
    return True


def _has_other_time(sample: Sample, column: int) -> bool:
    return any(
        sample.kind(i) in ("stamp", "clock") or (name not in ("t", "T") and is_time_name(name))
        for i, name in enumerate(sample.names)
        if i != column
    )


def _is_unix_time(cell: str) -> bool:
    number = parse_number(cell) or 0.0
    return number >= _UNIX[0] and any(_UNIX[0] <= number / 1000**k < _UNIX[1] for k in range(4))


def _holds_unix_times(sample: Sample, column: int, scan: Scan) -> bool:
    """Under any name, if they keep a pace that a meter's count of that size would not."""
    name, cells = sample.names[column], sample.filled(column)
    if len(sample.names) < 2 or 2 * sum(map(_is_unix_time, cells)) <= len(cells):
        return False
    if _MOMENTS.intersection(words(name)):
        return True
    numbers = sample.levels([column])
    gaps = np.diff(numbers[:, 0])
    one_way = max((gaps >= 0).sum(), (gaps <= 0).sum()) >= 0.9 * len(gaps)
    steady = fit_of(numbers[:, 0], numbers, np.zeros(len(numbers), int)).steadiness >= STEADY
    alone = not any(
        sample.kind(i) in ("stamp", "date", "clock") or _counts_time(sample, i)
        for i in range(len(sample.names))
    )
    if alone and not (one_way and steady):
        scan.warn(f"if {quote(name)} holds Unix times, give --time-column")
    return bool(alone and one_way and steady)


def times_of(sample: Sample, time: Time, ids: Sequence[int], scan: Scan) -> Floats:
    """Each row's time or NaN, and with no time its number. The scan is left as it was."""
    if not time:
        return np.arange(len(sample.records), dtype=float)
    cells = [(line, time_cell(row, time)) for line, row in sample.records]
    name = " ".join(sample.names[i] for i in time)
    scratch = Scan(scan.name, scan.options, live=False)
    reader = time_reader(name, [cell for cell in cells if cell[1]], scratch)
    sensors = (sensor_id(row, ids) for _, row in sample.records)
    return np.array(list(map(reader.read, (cell for _, cell in cells), sensors)), dtype=float)


class _Tried(NamedTuple):
    time: Time
    lost: float  # the share of the rows
    steadiness: float
    step: float  # the usual gap, in seconds


def best_time(
    candidates: list[Time], sample: Sample, ids: Sequence[int], readings: Sequence[int], scan: Scan
) -> Time:
    """The one that keeps the most rows. Among equals, the date of the reading itself."""
    if len(candidates) < 2:
        return candidates[0] if candidates else []
    if scan.live:
        best = _best_named(candidates, sample)[0]
        passed = (sample.names[time[0]] for time in candidates if time != best)
        scan.notes.append(f"--time-column could also name {quote(*passed)}")
        return best
    sample = _some_runs(sample)
    tried = [_try(time, sample, ids, readings, scan) for time in candidates]
    if tried[0] is None:
        return candidates[0]  # its error names the flag that settles it
    least = min(one.lost for one in tried if one)
    left = [one for one in tried if one and one.lost <= least + _FEW]
    named = _best_named([one.time for one in left], sample)
    left = [one for one in left if one.time in named]
    steadiest = max(one.steadiness for one in left)
    first, *rivals = (one for one in left if one.steadiness >= steadiest - 0.3)
    for rival in rivals:
        # Clocks that differ only by an offset or by jitter put the rows on the same steps.
        if _is_dated(sample, first.time) and not first.step / 2 <= rival.step <= 2 * first.step:
            ours, theirs = (quote(sample.names[one.time[0]]) for one in (first, rival))
            raise scan.error(
                f"the time could be {ours}, with rows {first.step:g} s apart, or {theirs}, with "
                f"rows {rival.step:g} s apart; name one with --time-column"
            )
    return first.time


def _best_named(candidates: list[Time], sample: Sample) -> list[Time]:
    """A date comes before a count since power-on, and a reading's own before a server's."""

    def merit(time: Time) -> tuple[bool, bool, bool, int]:
        name = sample.names[time[0]]
        spelled = len(time) > 1 or sample.kind(time[0]) == "stamp"
        sure = spelled or not {"utc", "unix", "epoch"}.isdisjoint(words(name))
        return _is_dated(sample, time), _rank(name) < 2, sure, -_rank(name)

    best = max(map(merit, candidates))
    return [time for time in candidates if merit(time) == best]


def _is_dated(sample: Sample, time: Time) -> bool:
    column = time[0]
    if len(time) > 1 or sample.kind(column) != "number":
        return len(time) > 1 or sample.kind(column) == "stamp"
    cells = sample.filled(column)
    counted = _SINCE_START.intersection(words(sample.names[column]))
    return not counted and _is_unix_time(cells[len(cells) // 2])


def _some_runs(sample: Sample) -> Sample:
    count = len(sample.records)
    if count <= _BLOCKS * _BLOCK:
        return sample
    starts = np.linspace(0, count - _BLOCK, _BLOCKS).astype(int)
    return Sample(sample.names, [row for k in starts for row in sample.records[k : k + _BLOCK]])


def _try(
    time: Time, sample: Sample, ids: Sequence[int], readings: Sequence[int], scan: Scan
) -> _Tried | None:
    try:
        times = times_of(sample, time, ids, scan)
    except InputError:
        return None
    read = ~np.isnan(times)
    if not read.any():
        return _Tried(time, 1.0, 0.0, 0.0)
    sensors = numbered(sensor_id(row, ids) for _, row in sample.records)[read]
    times, levels = times[read], sample.levels(readings)[read]
    fit = fit_of(times, levels, sensors)
    order = np.argsort(sensors, kind="stable")
    gaps = np.diff(times[order])[np.diff(sensors[order]) == 0]
    # A few rows out of turn are late ones. Many mean that this is not what the rows follow.
    against = min((gaps < 0).sum(), (gaps > 0).sum())
    # A fix that is reported twice is one reading. Under any other name, the clock is too coarse.
    measured = _MEASURED.intersection(words(sample.names[time[0]]))
    repeats = fit.clashes if measured else (gaps == 0).sum()
    lost = (~read).sum() + max(fit.clashes, repeats) + (against if against > len(gaps) / 4 else 0)
    step = float(np.median(abs(gaps[gaps != 0]))) if gaps.any() else 0.0
    share = lost / len(read) if step or not len(gaps) else 1.0
    return _Tried(time, float(share), fit.steadiness, step)
