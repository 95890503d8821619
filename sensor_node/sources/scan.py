"""One pass over a source: what every parser is given and fills in, and the limits it keeps."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from protocol.errors import InputError
from sensor_node.sources.described import Described, LabelTable
from sensor_node.sources.options import ARRIVAL, SourceOptions

logger = logging.getLogger("sensor_node.sources")

MAX_LINE = 1_000_000  # characters
MAX_COLUMNS = 2_000
MAX_HEAD = 200  # lines in which the format and the header must show
MAX_UNUSABLE_ROWS = 20  # rows of a stream that may go by before one shows the wanted columns
MAX_SERIES = 10_000
MAX_EMPTY_STEPS = 10_000_000  # in one file, over all its series

# A value in a row, with `--stands-for` only: the source reports that it has no reading, so the last
# one stands no longer. An empty cell says only that there is nothing new.
FAULT = math.inf

Line = tuple[int, str]  # its number, from 1, and its text


class Row(NamedTuple):
    id: str | None
    time: float | None  # Unix time
    values: tuple[float, ...]  # NaN where missing; see also FAULT


Rows = Iterator[tuple[int, Row]]  # each with its line number


@dataclass
class Scan:
    """The state of one pass over a source. A live pass may not look ahead."""

    name: str
    options: SourceOptions  # as given; `settle` adds what is detected
    live: bool
    format: str = ""
    described: Described = field(default_factory=Described)
    names: tuple[str, ...] = ()  # of a row's values; a position is the first two
    labels: dict[int, LabelTable] = field(default_factory=dict)  # of the values that are states
    units: dict[str, str] = field(default_factory=dict)  # by name, from a row below the header
    geographic: bool = False
    own: dict[str | None, "Scan"] = field(default_factory=dict)  # of ids with columns of their own
    time_shift: float = 0.0  # to add to every row's time, if the date came after the first row
    tally: Counter[str] = field(default_factory=Counter)  # of skipped rows, by cause
    first_lines: dict[str, int] = field(default_factory=dict)  # of each cause in the tally
    lost: Counter[str] = field(default_factory=Counter)  # the tally's rows that held a new reading
    thinned: Counter[str] = field(default_factory=Counter)  # those lost to the user's own period
    row_count: int = 0  # of a whole file's rows that were read, over all its sensors
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    advice: dict[str, bool] = field(default_factory=dict)  # each with whether it is urgent
    user_chose_columns: bool = field(init=False)

    def __post_init__(self) -> None:
        self.user_chose_columns = bool(self.options.columns)

    def names_of(self, sensor_id: str | None) -> tuple[str, ...]:
        return self.own.get(sensor_id, self).names

    def reading_names(self, sensor_id: str | None) -> tuple[str, ...]:
        """The names that a sensor gives these values: its position is east and north."""
        own = self.own.get(sensor_id, self)
        return ("east", "north", *own.names[2:]) if own.geographic else own.names

    def labels_of(self, sensor_id: str | None) -> dict[int, LabelTable]:
        return self.own.get(sensor_id, self).labels

    def is_geographic(self, sensor_id: str | None) -> bool:
        return self.own.get(sensor_id, self).geographic

    @property
    def has_standing(self) -> bool:
        """Whether any reading outlasts its step. Rows then tell a fault from an empty cell."""
        return bool(self.options.stands_for or self.described.stands_for)

    def by_arrival(self) -> bool:
        """Whether the user has set the source's own clock aside. Only a live source can do so."""
        asked = (self.options.time_column or "").lower() == ARRIVAL
        if asked and not self.live:
            raise self.error(
                "--time-column arrival dates each row as it comes, but a log does not say when "
                "its rows came; name a column of times, or give --time-column none and --period"
            )
        return asked

    def error(self, message: str, line: int | None = None) -> InputError:
        place = self.name if line is None else f"{self.name}, line {line}"
        return InputError(f"{place}: {message}")

    def skip(self, cause: str, line: int, *, routine: bool = False) -> None:
        """Count a row that gives no reading. A routine one is no fault of the source."""
        self.tally[cause] += 1
        if not routine and cause not in self.first_lines:
            self.first_lines[cause] = line
            if self.live:
                self.warn(f"line {line} skipped: {cause}; any more like it are only counted")

    def lose(self, cause: str, line: int) -> None:
        """Count a row whose reading no other row gives."""
        self.skip(cause, line)
        self.lost[cause] += 1

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if self.live:
                logger.warning("%s: %s", self.name, message)

    def advise(self, message: str, *, urgent: bool = False) -> None:
        """Say what is not sent, or which flag may suit. Nothing has been misread."""
        if message not in self.advice:
            self.advice[message] = urgent
            if self.live:
                logger.log(
                    logging.WARNING if urgent else logging.INFO, "%s: %s", self.name, message
                )

    def settle(self, **found: object) -> None:
        """Record detected options, as if the user had given them."""
        self.options = self.options.model_copy(update=found)


def quote(*texts: str) -> str:
    """Users' text for a message: short, and with control characters spelled out."""
    shown = [repr(text if len(text) <= 80 else text[:77] + "...") for text in texts[:40]]
    return ", ".join(shown) + (f" and {len(texts) - 40} more" if len(texts) > 40 else "")
