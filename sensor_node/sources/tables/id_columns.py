"""Which columns tell sensors apart: first by their names, then by what they do to the data."""

import re
from collections import deque
from collections.abc import Iterable, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sensor_node.sources.scan import Scan, quote
from sensor_node.sources.tables import id_names
from sensor_node.sources.tables.numbers import is_missing
from sensor_node.sources.tables.sample import Record, Sample
from sensor_node.sources.tables.trial import (
    STEADY,
    Floats,
    Integers,
    Plausibility,
    fit_of,
    numbered,
    split_by,
    turns_taken,
)
from sensor_node.sources.tables.units import is_quantity, split_unit

_FRACTION = re.compile(r"-?\d*[.,]\d+")
# The roughness after a split, over that before it. One signal cut in two is twice as rough.
_NO_ROUGHER, _SMOOTHER, _FAR_SMOOTHER = 1.25, 2 / 3, 1 / 5
_MAX_UNNAMED = 64  # values of a column of whole numbers whose name does not hint at sensors
_MAX_TRIED = 40  # columns


class Verdict(IntEnum):
    NO = 0
    DOUBTFUL = 1  # several sensors, or one whose state changes all the time
    LIKELY = 2
    PLAIN = 3


class Split(NamedTuple):
    column: int
    verdict: Verdict


class _Signs(NamedTuple):
    """What splitting the sensors by a column does."""

    turns: int
    saved: int  # rows that no longer share a time with another reading; 0 unless they are many
    steady: bool  # each part keeps a pace, in rotation with the others
    keeps_pace: bool  # or else there was no pace to lose
    best: float  # the roughness after over that before, in the reading that gains the most
    most: float  # the same, which half of the readings reach
    zigzags: bool  # the readings leapt between the parts' levels all the time


def named_ids(sample: Sample, free: Sequence[int], scan: Scan) -> list[int]:
    """The column that is called the sensor, and the one that names each row's quantity."""
    found = [i for i in free if _is_named_id(sample, i, scan)]
    if not scan.options.columns and not any(_holds_numbers(sample, i) for i in {*free} - {*found}):
        found = [i for i in found if sample.kind(i) != "number"]  # one of them is the reading
    ids = [max(found, key=lambda i: len(set(sample.cells(i)) - {""}))] if found else []
    quantity, _ = id_names.quantity_columns(sample.names) or (-1, -1)
    if quantity in free and quantity not in ids and sample.kind(quantity) is None:
        several = len(set(map(id_names.tidy_id, set(sample.cells(quantity)))) - {""}) > 1
        if scan.live or several:
            ids.append(quantity)
    return ids


def _holds_numbers(sample: Sample, column: int) -> bool:
    return sample.kind(column) == "number" or any(map(is_quantity, sample.filled(column)[:1]))


def _is_named_id(sample: Sample, column: int, scan: Scan) -> bool:
    name = sample.names[column]
    if not id_names.names_sensor(name):
        return False
    cells = [cell for cell in sample.cells(column) if cell]
    distinct = set(cells)
    if not cells or _has_fractions(name, distinct):
        return False
    if not scan.live:
        return len(cells) >= 1.5 * len(distinct)
    if id_names.may_be_number(name) and id_names.tidy_id(cells[0]).isdigit():
        scan.warn(f"if {quote(name)} tells sensors apart, give --id-column")
        return False
    return True


def _has_fractions(name: str, cells: Iterable[str]) -> bool:
    """5.0 is a whole number below a name such as `id`, and a measurement below any other."""
    spelled = map(id_names.tidy_id, cells) if id_names.is_label(name) else cells
    return any(map(_FRACTION.fullmatch, spelled))


def may_hold_labels(sample: Sample, column: int) -> bool:
    """As far as a stream's first row shows."""
    return not _has_fractions(sample.names[column], sample.filled(column))


def label_columns(sample: Sample, free: Sequence[int]) -> list[int]:
    """The columns worth trying: text or whole numbers, with several values that each come again."""
    found = [i for i in free if sample.names[i] and _holds_labels(sample, i)]
    found.sort(key=lambda i: (not _is_hinted(sample, i), sample.kind(i) is not None))
    return found[:_MAX_TRIED]


def _is_hinted(sample: Sample, column: int) -> bool:
    return id_names.hints_at_sensor(sample.names[column])


def _holds_labels(sample: Sample, column: int) -> bool:
    kind, some = sample.kind(column), sample.filled(column)
    if kind not in (None, "number") or id_names.names_state(sample.names[column], some):
        return False
    if _has_fractions(sample.names[column], some[:20]) or any(map(_has_unit, some[:20])):
        return _is_hinted(sample, column) and kind is None
    cells = sample.cells(column)
    count = len(set(cells))
    if count < 2 or len(cells) < 1.5 * count:
        return False
    if kind is None or _is_hinted(sample, column):
        return True
    runs = 1 + sum(a != b for a, b in pairwise(cells))
    return count <= _MAX_UNNAMED and (runs <= 2 * count or 4 * runs >= len(cells))


def _has_unit(cell: str) -> bool:
    return bool(split_unit(cell)[1]) and not re.fullmatch(r"\d\d?[A-F]", cell)  # as in rack 2A


class IdTrial:
    """Splits the rows by one column after another, and sees whether the sensors read better."""

    def __init__(self, sample: Sample, times: Floats, readings: Sequence[int]) -> None:
        self._sample, self._readings = sample, np.array(readings, dtype=int)
        self._timed = ~np.isnan(times)
        self._times, self._levels = times[self._timed], sample.levels(readings)[self._timed]

    def splits(self, ids: Sequence[int], candidates: Sequence[int]) -> list[Split]:
        """The candidates that tell apart sensors which `ids` leave as one."""
        if len(self._times) < 4:
            return []
        sensors, found = self._sensors(ids), list[Split]()
        first = before = self._fit(sensors)
        for column in candidates:
            parts = split_by(sensors, self._labels(column))
            signs = self._signs(column, sensors, parts, before)
            if signs and (verdict := self._judge(column, signs, beside_id=bool(ids))):
                found.append(Split(column, verdict))
                sensors, before = parts, self._fit(parts)
        if before.clashes > max(first.clashes, len(self._times)) / 10:
            # The clock is too coarse for the rows, and any label would part a few of them.
            return [split for split in found if _is_hinted(self._sample, split.column)]
        return found

    def is_one_sensor(self, column: int) -> bool:
        """Whether a column only cuts up a smooth signal, as a heading or a rolling count does."""
        labels = self._labels(column)
        if not labels.any():
            return False
        whole, parts = self._fit(self._sensors([])), self._fit(labels)
        if whole.clashes or (whole.roughness > parts.roughness).any():
            return False
        if labels.max() >= 16:
            return bool((whole.roughness < parts.roughness / 2).any())
        turns, lesser, _ = turns_taken(self._times, self._sensors([]), labels)
        marks_a_few = lesser <= min(turns, len(labels) / 10)  # as a logger marks waypoints
        return marks_a_few and whole.steadiness >= STEADY

    def _labels(self, column: int) -> Integers:
        cells = self._sample.cells(column)
        tidy = {cell: id_names.tidy_id(cell) for cell in set(cells)}
        return numbered(tidy[cell] for cell in cells)[self._timed]

    def _sensors(self, ids: Sequence[int]) -> Integers:
        sensors = np.zeros(len(self._times), dtype=np.int64)
        for column in ids:
            sensors = split_by(sensors, self._labels(column))
        return sensors

    def _fit(self, sensors: Integers) -> Plausibility:
        return fit_of(self._times, self._levels, sensors)

    def _judge(self, column: int, signs: _Signs, *, beside_id: bool) -> Verdict:
        text = self._sample.kind(column) is None
        plain = signs.saved >= 4 or (signs.zigzags and signs.steady)
        if _is_hinted(self._sample, column):
            if plain or signs.zigzags:
                return Verdict.PLAIN
            alike = signs.steady or (signs.keeps_pace and text and not beside_id)
            smoother = signs.most < (_SMOOTHER if signs.turns >= 20 else _FAR_SMOOTHER)
            likely = signs.saved or smoother or (alike and not self._has_blanks(column))
            return Verdict.LIKELY if likely else Verdict.NO
        if not text:  # it may as well be a reading
            if signs.steady and signs.saved:
                return Verdict.LIKELY if signs.best < _SMOOTHER else Verdict.DOUBTFUL
            return Verdict.DOUBTFUL if signs.steady and signs.zigzags else Verdict.NO
        if plain:
            return Verdict.PLAIN
        # A few spikes may keep a pace by chance.
        in_rotation = signs.steady and signs.turns >= 20 and signs.best < _NO_ROUGHER
        if signs.saved or in_rotation or (signs.zigzags and signs.keeps_pace):
            return Verdict.LIKELY
        return Verdict.DOUBTFUL if signs.zigzags else Verdict.NO

    def _signs(
        self, column: int, sensors: Integers, parts: Integers, before: Plausibility
    ) -> _Signs | None:
        """None if the parts do not take turns, or are too small to be sensors."""
        turns, lesser, lone = turns_taken(self._times, sensors, parts)
        rows_each = len(parts) / (parts.max() + 1)
        if turns < max(3, lesser / 2) or rows_each < 1.5:
            return None
        after = self._fit(parts)
        steady = after.steadiness >= STEADY and lone >= 0.8 * lesser
        saved = before.clashes - after.clashes
        saved = saved if saved >= max(2, lesser / 2) else 0
        if rows_each < 3 and not saved:
            return None
        varying = (self._readings != column) & (before.roughness > 0)
        ratios = np.sort(after.roughness[varying] / before.roughness[varying])
        if not (steady and (self._sample.kind(column) is None or not ratios.any())):
            ratios = ratios[ratios > 0]  # a constant in each part is the label by another name
        best, most = (ratios[0], ratios[(len(ratios) - 1) // 2]) if len(ratios) else (np.inf,) * 2
        zigzags = most < _FAR_SMOOTHER and turns >= max(7, len(parts) / 4)
        keeps_pace = steady or before.steadiness < min(STEADY, after.steadiness + 0.1)
        return _Signs(turns, saved, steady, keeps_pace, best, most, zigzags)

    def _has_blanks(self, column: int) -> bool:
        return any(map(is_missing, set(self._sample.cells(column))))


def id_flags(names: Sequence[str], columns: Sequence[int]) -> str:
    return " ".join(f"--id-column {quote(names[i])}" for i in columns)


class IdWatch:
    """Notices that a stream mixes several sensors, by trying its latest rows as a file's."""

    _WINDOW = 256  # rows
    _EARLY = (4, 6, 8, 12, 16, 32, 64)  # up to the last of these, stopping loses next to nothing

    def __init__(
        self, names: Sequence[str], ids: list[int], free: list[int], readings: list[int], scan: Scan
    ) -> None:
        self._names, self._ids, self._free, self._readings = names, ids, free, readings
        self._scan = scan
        self._may_stop = not scan.options.id_column and scan.format != "MQTT"
        self._rows: deque[tuple[Record, float]] = deque(maxlen=self._WINDOW)
        self._count, self._due, self._warned = 0, self._WINDOW // 2, False

    def see(self, record: Record, time: float | None) -> None:
        self._count += 1
        self._rows.append((record, self._count if time is None else time))
        if self._count == self._due:
            self._due += min(self._due, 8 * self._WINDOW)
        elif self._count not in self._EARLY:
            return
        if not self._warned or self._count in self._EARLY:
            self._check(record[0])

    def _check(self, line: int) -> None:
        sample = Sample(self._names, [record for record, _ in self._rows])
        candidates = label_columns(sample, self._free)
        if not candidates:
            return
        trial = IdTrial(sample, np.array([time for _, time in self._rows], float), self._readings)
        splits = trial.splits(self._ids, candidates)
        plain = any(split.verdict == Verdict.PLAIN for split in splits)
        columns = [split.column for split in splits]
        # In a few rows, any column may take turns by chance.
        if not splits or not (plain or self._count >= 32):
            return
        cause = f"{quote(*(self._names[i] for i in columns))} seems to tell sensors apart"
        unsure = [i for i in self._free if id_names.names_sensor(self._names[i])]
        cure = id_flags(self._names, list(dict.fromkeys(self._ids + unsure[:1] + columns)))
        if plain and self._may_stop and self._count <= self._EARLY[-1]:
            raise self._scan.error(f"{cause}; give {cure}, or --id-column none", line)
        self._warned = True
        self._scan.warn(f"{cause}, and they are being read as one; if so, give {cure}")
