"""Names the columns that are not sent, and suggests the flags that a column's values call for."""

import shlex
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from protocol.values import Array
from sensor_node.sources.described import POSITION, meant
from sensor_node.sources.scan import Scan, quote
from sensor_node.sources.tables.columns import Columns
from sensor_node.sources.tables.names import words
from sensor_node.sources.tables.numbers import Values, is_missing, parse_number
from sensor_node.sources.tables.sample import Record, Sample
from sensor_node.sources.tables.times import kind_of

LIVE_ROWS = 200  # of a stream, after which its columns are judged once more

_ENOUGH = 20  # readings from which a column of numbers is judged
_FEW_LABELS = 20
_SWITCH_WORDS = {"true", "false", "on", "off", "open", "closed", "yes", "no"}
_STATE_NAMES = {"state", "status", "mode", "code", "gear", "stage", "alarm", "fault", "error"}
_QUALITY_NAMES = {"quality", "qual", "qc", "qa", "flag", "valid", "validity", "status"}
_GOOD_WORDS = ("good", "ok", "valid", "pass", "passed")
_BAD_WORDS = {"bad", "invalid", "uncertain", "suspect", "fail", "failed", "questionable"}


def not_sent(names: Iterable[str], scan: Scan, unasked: Sequence[str] = ()) -> None:
    """`unasked` are the columns that are sent although the user has named none."""
    if listed := quote(*names):
        kept = f", and keep the others with {' '.join(keeping(unasked))}" if unasked else ""
        scan.advise(f"not sent: {listed}; name a column with --column or --state to send it{kept}")


def keeping(unasked: Sequence[str], described: Sequence[str] = ()) -> list[str]:
    """The flags that keep the columns that were sent unasked, once some are `described`.

    A flag that describes a column selects it, and puts it after those of `--column`. The order
    must stay as it was, because tolerances without a name are given out in that order.
    """
    names = list(unasked)
    for name in reversed(described):
        if names[-1:] == [name]:
            names.pop()
    return [flag("column", name) for name in names]


def flag(name: str, value: str) -> str:
    """As it can be pasted into a shell, with control characters spelled out."""
    return f"--{name} {shlex.quote(value) if value.isprintable() else ascii(value)}"


class Advisor:
    """Judges a file's columns at once, and a stream's at its first row and at `LIVE_ROWS`."""

    def __init__(self, columns: Columns, values: Values, scan: Scan) -> None:
        self._columns, self._values, self._scan = columns, values, scan
        sample = columns.sample
        self._later: list[Record] | None = [] if scan.live else None
        self._judged: set[int] = set()
        unsent = [i for i in columns.unsent if scan.live or sample.filled(i)]
        sent = [POSITION] * columns.geographic + [sample.names[i] for i in columns.values]
        self._unasked = [] if columns.named else sent
        not_sent((sample.names[i] for i in unsent), scan, self._unasked)
        self._judge(sample)

    def see(self, line: int, cells: list[str]) -> None:
        if self._later is not None:
            self._later.append((line, cells))
            if len(self._later) == LIVE_ROWS:
                self.finish()

    def finish(self) -> None:
        """Judge the rows of a stream so far, unless that has been done."""
        records, self._later = self._later, None
        if records:
            self._judge(Sample(self._columns.sample.names, records))

    def _judge(self, sample: Sample) -> None:
        columns, scan, described = self._columns, self._scan, self._scan.described
        known = meant([*described.counters, *described.bounded], sample.names)
        sent = [i for i in columns.values if i not in known and i not in columns.states]
        for column in sorted({*sent, *columns.unsent} - self._judged):
            name = sample.names[column]
            counts = _counts(sample.cells(column))
            if good := _good_value(name, counts):
                cure = flag("valid", f"{name}={good}")
                scan.advise(
                    f"{quote(name)} looks like a quality flag; to drop the rows that it marks as "
                    f"bad, give {cure}",
                    urgent=True,
                )
            elif column not in sent and columns.named:
                continue  # the user has chosen other columns
            elif _is_state(name, counts):
                scan.advise(
                    f"{quote(name)} looks like a state; to send it exactly, give "
                    f"{self._flags('state', name, column)}"
                )
            elif column not in sent or not self._judge_numbers(name, sample, column):
                continue
            self._judged.add(column)

    def _flags(self, name: str, value: str, column: int) -> str:
        kept = keeping(self._unasked, [self._columns.sample.names[column]])
        return " ".join([flag(name, value), *kept])

    def _judge_numbers(self, name: str, sample: Sample, column: int) -> bool:
        """Whether there was advice to give."""
        by_sensor: dict[tuple[str, ...], list[float | None]] = {}
        for _, row in sample.records[:: len(sample.records) // 2000 + 1]:
            sensor = tuple([row[i] for i in self._columns.ids])
            by_sensor.setdefault(sensor, []).append(self._values.read(row[column]))
        runs = [run[~np.isnan(run)] for run in (np.array(one, float) for one in by_sensor.values())]
        numbers = np.concatenate(runs)
        if len(numbers) < _ENOUGH or numbers.min() < 0:
            return False
        if _is_counter(runs):
            self._scan.advise(
                f"{quote(name)} looks like a counter; to keep its estimate from falling, give "
                f"{self._flags('counter', name, column)}"
            )
        elif numbers.max() > 0 and np.mean(numbers <= 0.01 * numbers.max()) >= 0.05:
            self._scan.advise(
                f"{quote(name)} comes close to 0 but is never negative; to keep its estimate so, "
                f"give {self._flags('range', f'{name}=0:', column)}"
            )
        else:
            return False
        return True


def _counts(cells: list[str]) -> Counter[str]:
    """How often each value comes. It is empty for a column that has many different ones."""
    counts = Counter(cells)
    if len(counts) > 2 * _FEW_LABELS:
        return Counter()
    return Counter({cell: count for cell, count in counts.items() if not is_missing(cell)})


def _good_value(name: str, counts: Counter[str]) -> str | None:
    """The value that marks a good row, if this column is a quality flag."""
    if not 0 < len(counts) <= _FEW_LABELS:
        return None
    named = _QUALITY_NAMES.intersection(words(name))
    spelled = {cell.casefold(): cell for cell in counts}
    good = next((spelled[word] for word in _GOOD_WORDS if word in spelled), None)
    if good and (named or _BAD_WORDS.intersection(spelled)):
        return good
    if named - {"status", "flag"} and len(counts) > 1 and not {"air", "fix"} & set(words(name)):
        commonest, count = counts.most_common(1)[0]
        return spelled.get("true", commonest if 2 * count > counts.total() else None)
    return None


def _is_state(name: str, counts: Counter[str]) -> bool:
    if not 0 < len(counts) <= _FEW_LABELS:
        return False
    numbers = [parse_number(cell) for cell in counts]
    if all(number is None for number in numbers):
        if any(map(kind_of, counts)):
            return False
        is_switch = _SWITCH_WORDS.issuperset(map(str.casefold, counts))
        return is_switch or 2 <= len(counts) <= counts.total() / 3
    if counts.total() < _ENOUGH or len(counts) < 2:
        return False
    whole = all(number is None or number.is_integer() for number in numbers)
    return whole and (set(numbers) == {0, 1} or bool(_STATE_NAMES.intersection(words(name))))


def _is_counter(runs: Sequence[Array]) -> bool:
    """It rises often, and falls only to start again."""
    changes = np.concatenate([np.diff(run) for run in runs])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    restarts = sum((run[1:] < run[:-1] / 2).sum() for run in runs)
    return bool(rises >= 5 and falls == restarts and falls <= rises / 10)
