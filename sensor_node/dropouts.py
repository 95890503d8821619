"""Steps that lack all or part of their reading: listed for the center, and warned of."""

import logging
import math
from collections.abc import Sequence

from protocol.encoding.messages import Dropouts
from protocol.values import Array

log = logging.getLogger("hushlink")


class DropoutRuns(list[list[int]]):
    """Since the last event or notice: each run's first step, length, and components present."""

    def add(self, first: int, steps: int, present: int) -> None:
        if self and self[-1][2] == present and self[-1][0] + self[-1][1] == first:
            self[-1][1] += steps
        else:
            self.append([first, steps, present])

    def remove_last_step(self) -> None:
        self[-1][1] -= 1
        if not self[-1][1]:
            self.pop()

    def counted_back(self, step: int) -> Dropouts:
        """As an event or a notice on this step carries them."""
        return tuple([(step - first, length, present) for first, length, present in self])


class DeadColumns:
    """Warns once of each column that `max_dropout` readings in a row lack, while others go on.

    A slow column has as many steps more to give its first reading as `stands` gives for it.
    """

    def __init__(
        self, sensor: str, columns: Sequence[str], max_dropout: int, stands: Sequence[float] = ()
    ) -> None:
        self._sensor, self._columns, self._max_dropout = sensor, columns, max_dropout
        self._lacking: dict[str, int] = {}  # the readings since each column's last
        self._grace = dict(zip(columns, stands, strict=False))  # until a column is first read
        self._named: set[str] = set()

    def take(self, reading: Array) -> None:
        values = reading.tolist()
        if not any(map(math.isnan, values)):
            self._lacking.clear()
            self._grace.clear()
            return
        missing = [name for name, x in zip(self._columns, values, strict=True) if math.isnan(x)]
        if len(missing) == len(values):
            return  # a dropout, which the transmitter announces
        self._lacking = {name: self._lacking.get(name, 0) + 1 for name in missing}
        self._grace = {name: self._grace[name] for name in missing if name in self._grace}
        for name, steps in self._lacking.items():
            if steps >= self._max_dropout + self._grace.get(name, 0) and name not in self._named:
                self._named.add(name)
                log.warning(
                    "%s: no reading of %r for %d steps, while other columns go on; "
                    "its estimates are guesses, and are marked as unread",
                    self._sensor,
                    name,
                    steps,
                )
