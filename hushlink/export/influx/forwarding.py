"""The loop that takes batches of lines to InfluxDB, and backs off while it is away."""

import logging
import time
from collections.abc import Callable
from contextlib import closing

from fusion_center.estimators import choice_of
from fusion_center.settings import CenterSettings
from hushlink.export.following import CenterFollower
from hushlink.export.influx.database import Database, Unavailable
from hushlink.export.influx.progress import Progress
from hushlink.export.influx.recorded import RecordingSource
from hushlink.export.influx.sources import LineSource, StreamSource
from hushlink.reader_settings import ForwardSettings

log = logging.getLogger("hushlink")

INTERVAL = 1.0  # seconds in which lines gather for a batch; also the first wait after a failure
LONGEST_BACKOFF = 15.0  # seconds
LONGEST_RETRY_AFTER = 600.0  # seconds that InfluxDB itself may ask for


def forward(
    address: str, settings: ForwardSettings, center: CenterSettings, stopped: Callable[[], bool]
) -> None:
    writer = RetryingWriter(Database(address, settings.token_file))
    with closing(CenterFollower(settings)) as follower:
        source: LineSource
        if settings.record is None:
            source = StreamSource(follower)
        else:
            progress = Progress(settings.record, str(writer.database))
            estimator = choice_of(center), center.seed
            source = RecordingSource(
                settings.record, progress, follower, settings.track, *estimator
            )
        due = time.monotonic()
        while not stopped():
            source.wait(min(0.1, INTERVAL))
            if time.monotonic() >= due:
                began = time.process_time()
                with closing(source.batches()) as batches:
                    for batch in batches:
                        if stopped() or not writer.write(batch):
                            break
                # Following a large recording takes at most half of a processor.
                rest = min(time.process_time() - began, LONGEST_BACKOFF) if settings.record else 0
                due = time.monotonic() + max(writer.pause, rest)
        source.close(writer.write)


class RetryingWriter:
    """Says when an outage begins and ends. `pause` is the time to leave before the next try."""

    def __init__(self, database: Database) -> None:
        self.database, self.pause = database, INTERVAL
        self._backoff, self._works = INTERVAL, False
        self._trouble: str | None = None

    def write(self, batch: list[str]) -> bool:
        """Whether the batch is done with."""
        try:
            self.database.write(batch, time.monotonic())
        except Unavailable as error:
            if self._trouble is None:
                log.warning("cannot write to %s (%s); trying on", self.database, error)
            self._trouble, self._works = str(error), False
            self.pause = max(self._backoff, min(error.retry_after, LONGEST_RETRY_AFTER))
            self._backoff = min(2 * self._backoff, LONGEST_BACKOFF)
            return False
        if not self._works:
            log.info("writing to %s", self.database)
        self._trouble, self._works = None, True
        self.pause = self._backoff = INTERVAL
        return True
