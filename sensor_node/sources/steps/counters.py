"""A count of time since power-on rolls over, or starts again. Time goes on."""

from collections import deque
from itertools import pairwise
from time import monotonic

from sensor_node.sources.scan import MAX_SERIES, Row, Rows, Scan
from sensor_node.sources.steps.grid import QUORUM, UNDATED

_SPANS: list[float] = [
    2**bits / 1000**k for bits in (16, 24, 31, 32) for k in range(4)
]  # in seconds
_SPANS += [86_400.0, 604_800.0]  # the seconds of a day, and of a GPS week

_Numbered = tuple[int, Row]


def counted_on(rows: Rows, scan: Scan, *, numbers: bool) -> Rows:
    """These rows, each sensor's going on from where its count fell back.

    Times that are no plain `numbers` may be a time of day, and must fall most of the way to zero.
    """
    counters: dict[str | None, _Counter] = {}
    for line, row in rows:
        if row.time is None or abs(row.time) >= UNDATED:
            if row.id in counters:  # the clock has been set, and the count is over
                yield from counters.pop(row.id).release()
            yield line, row
        elif row.id in counters or len(counters) < MAX_SERIES:
            if row.id not in counters:
                counters[row.id] = _Counter(scan, numbers)
            yield from counters[row.id].take(line, row, row.time)
        else:
            yield line, row
    for counter in counters.values():
        yield from counter.finish()


class _Counter:
    """A row that falls back is held, until `QUORUM` rows show that it was no outlier."""

    def __init__(self, scan: Scan, numbers: bool) -> None:
        self._scan, self._numbers = scan, numbers
        self._offset = 0.0
        self._first = 0.0  # the count at which this run began
        self._recent: deque[float] = deque(maxlen=QUORUM + 1)  # its latest different counts
        self._held: list[tuple[int, Row, float]] = []
        self._heard = 0.0  # when a live source's last row came
        self._waited = 0.0  # for the first of the held rows

    def take(self, line: int, row: Row, count: float) -> list[_Numbered]:
        held, recent = self._held, self._recent
        now = monotonic() if self._scan.live else 0.0
        waited, self._heard = now - self._heard, now
        if not self._fell_back(count):
            rows = self.release() if held else []
            if not recent:
                self._first = count
            if not recent or count != recent[-1]:
                recent.append(count)
            rows.append((line, row._replace(time=count + self._offset) if self._offset else row))
            return rows
        rows = self.release() if held and count < held[-1][2] else []
        if not self._held:
            self._waited = waited
        self._held.append((line, row, count))
        if len({count for _, _, count in self._held}) >= QUORUM:
            return rows + self._go_on()
        return rows + (self.release() if len(self._held) > 1000 else [])  # a count that is stuck

    def finish(self) -> list[_Numbered]:
        return self._go_on() if self._held and self._span(self._held[0][2]) else self.release()

    def _fell_back(self, count: float) -> bool:
        """To about where it began. One outlier ahead does not make the next rows look so."""
        recent = self._recent
        if self._held and self._held[-1][2] <= count <= recent[-1]:
            return True
        if not recent or count >= recent[-1]:
            return False
        if self._span(count):
            return True
        if len(recent) < QUORUM or count >= recent[-2] or recent[0] > recent[-1]:
            return False
        return count <= recent[-2] / 2 or (self._numbers and count <= self._first + self._step())

    def _step(self) -> float:
        gaps = sorted(abs(b - a) for a, b in pairwise(self._recent))
        return gaps[(len(gaps) - 1) // 2] if gaps else 0.0

    def _span(self, count: float) -> float | None:
        """That of a counter which would roll over from the last count to this one."""
        last, step = self._recent[-1], self._step()
        for span in _SPANS:
            gap = count + span - last
            on_pace = abs(gap - step) <= step / 4 if step else 0 < gap < span / 50
            if on_pace and last < span and span > 4 * step:
                return span
        return None

    def _go_on(self) -> list[_Numbered]:
        count = self._held[0][2]
        if span := self._span(count):
            self._offset += span
            self._scan.note(f"the count of time rolls over after {span:,.10g} s, and is carried on")
        else:
            # It has run for `count` since it started again, which was after the last row.
            gap = max(self._step(), count, self._waited)
            self._offset += self._recent[-1] + gap - count
            how = "by the host's clock" if self._scan.live else "as if the source had not been off"
            self._scan.warn(
                f"the count of time starts again, and is carried on {how}; "
                "if another sensor's rows begin there, give --id-column"
            )
        self._first = count
        self._recent.clear()
        self._recent.extend(dict.fromkeys(count for _, _, count in self._held))
        return self.release()

    def release(self) -> list[_Numbered]:
        held, self._held = self._held, []
        return [(line, row._replace(time=count + self._offset)) for line, row, count in held]
