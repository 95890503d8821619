"""What the map formats share: a geographic track as lines, which break wherever it is unknown."""

from abc import abstractmethod
from typing import NamedTuple

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block
from hushlink.export.base import Writer
from hushlink.export.rows import FORMAT, shown_time

ALTITUDES = ("altitude", "alt", "elevation", "ele")
COLLECTION_START = f'{{"type": "FeatureCollection", "version": {FORMAT}, "features": ['
COLLECTION_END = "\n]}\n"


class Point(NamedTuple):
    time: str | float
    status: Status
    latitude: float
    longitude: float
    altitude: float | None


class LineWriter(Writer):
    """Turns blocks into tracks, each with one or more lines, each with one or more points."""

    needs_position = True
    _previous: Block | None = None

    def write(self, block: Block) -> None:
        if block.status is Status.UNKNOWN:
            return
        previous, track = self._previous, block.layout.track
        if previous is None or previous.layout.track != track:
            self.finish_track()
            self.open_track(track)
            self.open_line()
        elif not _continues(previous, block):
            self.close_line()
            self.open_line()
        self._previous, degrees = block, block.degrees()
        assert degrees is not None
        places = zip(*(part.tolist() for part in degrees), _altitudes(block), strict=True)
        for step, place in enumerate(places, block.first):
            time = shown_time(block.epoch, step * block.layout.period)
            self.add(Point(time, block.status, *place))

    def finish_track(self) -> None:
        if self._previous is not None:
            self.close_line()
            self.close_track(self._previous.layout.track)

    @abstractmethod
    def open_track(self, track: str) -> None: ...

    @abstractmethod
    def open_line(self) -> None: ...

    @abstractmethod
    def add(self, point: Point) -> None: ...

    @abstractmethod
    def close_line(self) -> None: ...

    @abstractmethod
    def close_track(self, track: str) -> None: ...


def _altitudes(block: Block) -> list[float | None]:
    """On each step, if the track has such a column in metres, and it was read."""
    for name, column in block.layout.described.items():
        is_metres = column.kind == "number" and column.unit in (None, "m")
        if name.lower() in ALTITUDES and is_metres and name not in block.unread:
            return list(block.for_users().mean[:, block.layout.states.index(name)].tolist())
    return [None] * len(block.mean)


def _continues(previous: Block, block: Block) -> bool:
    """Whether no step is left out between them, and no clock was set."""
    same_clock = abs(block.epoch - previous.epoch) <= block.layout.period
    # A state that gains a label changes the columns, and nothing about the line.
    same_layout = block.layout._replace(columns=None) == previous.layout._replace(columns=None)
    return block.first == previous.last + 1 and same_layout and same_clock
