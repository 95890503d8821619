"""How much of a recording a database holds, kept in a file so that a restart carries on from there.

The file is never ahead of the database. If it is behind or lost, some rows are written again.
"""

import hashlib
import logging
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, NonNegativeInt

from fusion_center.storage.ranges import SessionSteps
from fusion_center.tracks.estimates import Block
from hushlink.runtime.output import writing
from protocol.errors import InputError

log = logging.getLogger("hushlink")


class TrackProgress(BaseModel):
    """The database has the rows below `next_step`, as they were with this `coverage`.

    Once a track goes `by_time`, its steps may be numbered anew, and `next_time` counts instead.
    """

    next_step: NonNegativeInt = 0
    coverage: list[SessionSteps] = []
    next_time: float | None = None  # half a step after the last row
    by_time: bool = False

    def note_stored(self, block: Block) -> None:
        self.next_step = block.last + 1
        self.next_time = block.epoch + (block.last + 0.5) * block.layout.period

    def catch_up(self, coverage: list[SessionSteps]) -> None:
        """Go back to the first step whose row the sessions' new messages can have changed."""
        known = {before.number: before for before in self.coverage}
        for now in coverage:
            before = known.pop(now.number, None)
            if before is None:
                self.next_step = min(self.next_step, now.first)
            elif before[:4] != now[:4]:  # the steps were numbered anew, or have a new estimator
                self.next_step = min(self.next_step, before.first, now.first)
            elif before != now:
                self.next_step = min(self.next_step, before.unbroken + 1)
        self.next_step = 0 if known else max(0, self.next_step)  # known: it is another recording
        self.coverage = coverage


class _Document(BaseModel):
    version: Literal[1] = 1
    tracks: dict[str, TrackProgress] = {}


class Progress:
    """Each database has a file of its own beside the recording."""

    def __init__(self, recording: Path, database: str) -> None:
        digest = hashlib.sha256(database.encode()).hexdigest()[:8]
        self.path = recording.with_name(f"{recording.name}-influx-{digest}.json")
        self._document, self._saved, self._warned = _Document(), "", False
        try:
            self._document = _Document.model_validate_json(self.path.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValueError):
            log.warning("cannot use %s, so the whole recording is written again", self.path)
        self.tracks = self._document.tracks

    def save(self) -> None:
        text = self._document.model_dump_json() + "\n"
        if text == self._saved or not self.tracks:
            return
        try:
            with writing(self.path) as file:
                file.write(text)
            self._saved = text
        except InputError as error:
            if not self._warned:
                log.warning("%s; the next start will write these rows again", error)
            self._warned = True
