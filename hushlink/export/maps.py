"""What the map formats share: a geographic track as lines, which break wherever it is unknown."""

from abc import abstractmethod
from typing import NamedTuple

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block
from hushlink.export.base import Writer
from hushlink.export.rows import FORMAT, shown_time

COLLECTION_START = f'{{"type": "FeatureCollection", "version": {FORMAT}, "features": ['
COLLECTION_END = "\n]}\n"


class Point(NamedTuple):
    time: str | float
    status: Status
    latitude: float
    longitude: float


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
        places = zip(*(part.tolist() for part in degrees), strict=True)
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


def _continues(previous: Block, block: Block) -> bool:
    """Whether no step is left out between them, and no clock was set."""
    same_clock = abs(block.epoch - previous.epoch) <= block.layout.period
    return block.first == previous.last + 1 and block.layout == previous.layout and same_clock
