"""Noticing that a stream mixes several sensors."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from sensor_node.sources.scan import Scan, quote
from sensor_node.sources.tables import id_names
from sensor_node.sources.tables.id_columns import IdTrial, Verdict, id_flags, label_columns
from sensor_node.sources.tables.sample import Record, Sample


class IdWatch:
    """A stream cannot be split in hindsight. Its latest rows are tried as a file's would be."""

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
