"""A live pipe, read line by line as it arrives."""

from collections import Counter
from collections.abc import Iterator

from sensor_node.sources.described import Described, LabelTable
from sensor_node.sources.options import SourceOptions
from sensor_node.sources.review import SENTINELS, sentinel_warning
from sensor_node.sources.scan import Row, Scan, logger
from sensor_node.sources.text import Readable


class Stream:
    """Iterate for rows. What the source is becomes known with the first of them."""

    def __init__(self, file: Readable, scan: Scan) -> None:
        self._scan = scan
        self._rows = self._read(file)

    def __iter__(self) -> Iterator[Row]:
        return self._rows

    def __next__(self) -> Row:
        return next(self._rows)

    @property
    def names(self) -> tuple[str, ...]:
        """As in a `Series`: east and north if geographic, though the rows are in degrees."""
        return self._scan.reading_names(None)

    @property
    def geographic(self) -> bool:
        return self._scan.geographic

    def names_of(self, sensor_id: str | None) -> tuple[str, ...]:
        """`names` for one sensor: each MQTT topic has fields of its own."""
        return self._scan.reading_names(sensor_id)

    def labels_of(self, sensor_id: str | None) -> dict[int, LabelTable]:
        """By the place of each state in a row. The tables grow as the stream is read."""
        return self._scan.labels_of(sensor_id)

    @property
    def units(self) -> dict[str, str]:
        """By name, where a row below the header gives them."""
        return self._scan.units

    def is_geographic(self, sensor_id: str | None) -> bool:
        return self._scan.is_geographic(sensor_id)

    @property
    def format(self) -> str:
        return self._scan.format

    @property
    def time_shift(self) -> float:
        """Seconds to add to every row's time, once NMEA has given a date that came too late."""
        return self._scan.time_shift

    @property
    def options(self) -> SourceOptions:
        return self._scan.options

    @property
    def tally(self) -> Counter[str]:
        """Lines skipped so far, by cause."""
        return self._scan.tally

    def warn(self, message: str) -> None:
        """Log it, unless that has been done."""
        self._scan.warn(message)

    def _read(self, file: Readable) -> Iterator[Row]:
        from sensor_node.sources.formats import parse

        scan = self._scan
        # With no other readings to compare, only the values that few signals reach are suspect.
        suspects = {value for value in SENTINELS if not -200 < value < 9999}
        for _, row in parse(file, scan):
            while scan.notes:
                logger.info("%s: %s", scan.name, scan.notes.pop(0))
            for name, value in zip(scan.names_of(row.id), row.values, strict=True):
                if value in suspects:
                    suspects.remove(value)
                    scan.warn(sentinel_warning(value, name))
            yield row


def open_stream(
    file: Readable,
    options: SourceOptions | None = None,
    name: str = "standard input",
    described: Described | None = None,
) -> Stream:
    """Nothing is read until the first row is asked for. `name` is the place that messages give."""
    return Stream(
        file, Scan(name, options or SourceOptions(), live=True, described=described or Described())
    )
