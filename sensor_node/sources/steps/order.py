"""Which rows count, and in what order: late rows are sorted in; outliers and copies are dropped.

A file applies these rules to all its rows, and a live source to the few that it holds.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from protocol.times import YEAR
from protocol.values import Array
from sensor_node.sources.steps.grid import QUORUM, wild_gap

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

COPY_WINDOW = 0.1  # the share of the time between readings within which their copies come
_MAX_COPIES = 20  # of one reading, on average
_ONE_MOMENT = 1.0  # seconds within which rows with different columns are parts of one reading
_LATE_ROW_ROOM = 0.6  # usual gaps that a late row needs on either side
# Where clocks begin that were never set: Unix's, GPS's and FAT's, and most clock chips'.
_UNSET = ((-86_400.0, YEAR), (315_446_400.0, 318_211_200.0), (946_598_400.0, 949_363_200.0))


def believed(times: Array, period: float) -> Mask:
    """False for times far from the bulk, unless the clock stayed there for several rows."""
    ordered = np.unique(times)
    starts = ordered[1:][np.diff(ordered) > wild_gap(period)]
    era = np.searchsorted(starts, times, side="right")
    runs = np.flatnonzero(np.r_[True, np.diff(era) != 0, True])
    lasting = era[runs[:-1][np.diff(runs) >= QUORUM]]
    # A clock that is stuck at one time, such as 1970's zero, has not jumped there.
    ticking = np.flatnonzero(np.bincount(np.searchsorted(starts, ordered, side="right")) > 1)
    return np.isin(era, [np.bincount(era).argmax(), *np.intersect1d(lasting, ticking)])


def in_order(times: Array) -> Mask:
    """The most rows that can be kept with time running forward; of equals, the earlier rows."""
    if (np.diff(times) >= 0).all():
        return np.ones(len(times), dtype=bool)
    fresh = np.r_[True, np.diff(times) != 0]  # a repeat shares the fate of the row before
    keys = (-times[fresh]).tolist()
    # The longest increasing subsequence, built from the last row to the first.
    tails: list[float] = []
    heads: list[int] = []
    following = [-1] * len(keys)
    for i in reversed(range(len(keys))):
        rank = bisect_left(tails, keys[i])
        following[i] = heads[rank - 1] if rank else -1
        tails[rank : rank + 1], heads[rank : rank + 1] = [keys[i]], [i]
    keep, i = np.zeros(len(keys), dtype=bool), heads[-1]
    while i >= 0:
        keep[i], i = True, following[i]
    return np.asarray(keep[np.cumsum(fresh) - 1])


def sorted_rows(times: Array, values: Array) -> Integers:
    """The rows to keep, by time. The others would overlap them, or have a wrong time."""
    keep = in_order(times)
    if keep.all():
        return np.arange(len(times))
    if _is_shuffled(times):
        return np.argsort(times, kind="stable")
    rows = np.flatnonzero(keep | _late(times, values, keep))
    many = len(times) - len(rows) > max(QUORUM, len(times) / 10)
    if _evenness(times) >= (0.95 if many else 1):
        return np.argsort(times, kind="stable")  # as when dates were sorted as text
    return rows[np.lexsort((~keep[rows], times[rows]))]


def _is_shuffled(times: Array) -> bool:
    """Whether the rows follow something else than time, as when sorted by their readings."""
    return bool((np.diff(times) < 0).sum() >= max(QUORUM, len(times) / 5))


def _evenness(times: Array) -> float:
    """The share of the gaps between these times, once sorted, that are about the usual one."""
    gaps = np.diff(np.sort(times))
    usual = np.quantile(gaps, 0.5, method="lower") if len(gaps) else 0.0
    return float(np.mean(abs(gaps - usual) <= usual / 4)) if usual else 0.0


def _late(times: Array, values: Array, keep: Mask) -> Mask:
    """The rows out of order that fill a gap among those in order, or lie beyond them."""
    late, sound = np.zeros(len(times), dtype=bool), np.flatnonzero(keep)
    stamps, gaps = times[sound], np.diff(np.unique(times[sound]))
    usual = float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 0.0
    slot = np.searchsorted(stamps, times)
    edges = np.r_[-np.inf, stamps, np.inf]
    room = np.minimum(times - edges[slot], edges[slot + 1] - times)
    copy = (room == 0) & are_equal(values, values[sound[np.minimum(slot, len(sound) - 1)]])
    others = np.flatnonzero(~keep & ~copy)
    lone: list[int] = []
    blocks: list[Integers] = []
    breaks = (np.diff(others) > 1) | (np.diff(times[others]) < 0)
    for run in np.split(others, np.flatnonzero(breaks) + 1):
        roomy = room[run] > _LATE_ROW_ROOM * usual
        if len(np.unique(times[run])) < QUORUM:
            lone += run[
                (room[run] > 0) & (times[run] > stamps[0]) & (times[run] < stamps[-1])
            ].tolist()
        elif roomy.mean() >= 0.9 or (slot[run[0]] == slot[run[-1]] and room[run].all()):
            blocks.append(run)
    reach: dict[int, float] = {}  # how far each gap is filled
    for run in sorted(blocks, key=lambda run: times[run[0]]):
        if times[run[0]] >= reach.get(slot[run[0]], -np.inf):
            late[run], reach[slot[run[-1]]] = True, times[run[-1]]
    filled = np.sort(np.r_[times[keep | late], times[lone]])
    regular = _evenness(np.unique(stamps)) >= 0.75
    for row in lone:
        at = int(np.searchsorted(sound, row))
        if regular and 0 < at < len(sound):
            # A row with a wrong time leaves a hole where it stands. One that came late does not.
            before, after = np.searchsorted(filled, stamps[at - 1 : at + 1])
            hole = after - before == 1 and stamps[at] - stamps[at - 1] > 1.5 * usual
            late[row] = not hole and room[row] > _LATE_ROW_ROOM * usual
        else:
            here, there = (
                _distance(values[row], values[sound[max(k - 1, 0) : k + 1]])
                for k in (at, slot[row])
            )
            late[row] = there <= here
    return late


def _distance(reading: Array, neighbours: Array) -> float:
    return float(np.nansum(abs(neighbours - reading), axis=1).mean())


def with_unset_clock_dated(times: Array) -> tuple[Array, int]:
    """Rows from before a clock was set, moved up to the first row after; and how many they are.

    Those of a clock that lost its time and was not set again go on from the row before.
    """
    unset = np.zeros(len(times), dtype=bool)
    for low, high in _UNSET:
        unset |= (low <= times) & (times < high)
    if not unset.any() or np.count_nonzero(times[~unset] > times[unset].max() + YEAR) < QUORUM:
        return times, 0
    times, moved = times.copy(), 0
    edges = np.flatnonzero(np.diff(unset, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2).tolist():
        run, gaps = times[first:end], np.diff(times[first:end])
        if len(run) < QUORUM or not 0 <= gaps.min() <= gaps.max() < YEAR or not gaps.any():
            continue  # outliers, or a clock that stands still
        step = float(np.quantile(gaps[gaps > 0], 0.5, method="lower"))
        shift = (
            times[end] - step - run[-1] if end < len(times) else times[first - 1] + step - run[0]
        )
        if first == 0 or run[0] + shift > times[first - 1]:
            run += shift
            moved += len(run)
    return times, moved


def within_reach(times: Array, gap: float) -> Mask:
    """False for the few rows, if they are few, that a longer gap than this parts from the rest."""
    ordered = np.sort(times)
    era = np.searchsorted(ordered[1:][np.diff(ordered) > gap], times, side="right")
    bulk = np.asarray(era == np.bincount(era).argmax())
    return bulk if bulk.mean() >= 0.9 else np.ones_like(bulk)


def repeated_copies(times: Array, values: Array) -> Mask:
    """The rows that only repeat the one just before, if the source regularly does that.

    Radio sensors send each reading several times, and a receiver logs every copy.
    """
    none = np.zeros(len(times), dtype=bool)
    gaps, same = np.diff(times), are_equal(values[1:], values[:-1])
    if len(times) < 6 or not (same & (gaps > 0)).any():
        return none
    changes = gaps[~same]
    soon = COPY_WINDOW * float(np.median(changes) if len(changes) > 1 else np.quantile(gaps, 0.9))
    close = np.r_[False, (gaps >= 0) & (gaps < soon)]
    copy = close & np.r_[False, same]
    original = np.maximum.accumulate(np.where(copy, 0, np.arange(len(times))))
    found = copy & (times - times[original] < soon)
    copies, readings = int(found.sum()), int((~found).sum())
    regular = readings >= 3 and readings / 10 <= copies <= _MAX_COPIES * readings
    return found if regular and copies >= 0.9 * close.sum() else none


def moments(times: Array, values: Array) -> Array:
    """These times, without those of rows that only add columns to the row just before them."""
    present = ~np.isnan(values)
    gaps = np.diff(times)
    adds = (gaps >= 0) & (gaps < _ONE_MOMENT) & ~(present[1:] & present[:-1]).any(axis=1)
    keep, first = np.r_[True, ~adds], 0
    for row in (np.flatnonzero(adds) + 1).tolist():
        first = row - 1 if keep[row - 1] else first
        late = times[row] - times[first] >= _ONE_MOMENT
        keep[row] = late or (present[first:row] & present[row]).any()
    return np.asarray(times[keep])


def are_equal(these: Array, those: Array) -> Mask:
    """Row by row. A missing component equals another."""
    return np.asarray(((these == those) | (np.isnan(these) & np.isnan(those))).all(axis=-1))
