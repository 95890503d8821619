"""Follows a center's published estimates, and notices when it is away or some were missed."""

import logging
import math
import time
from typing import Any

import numpy as np

from fusion_center.network import topics
from fusion_center.network.subscription import Subscription
from fusion_center.tracks.estimates import Block
from hushlink.reader_settings import ReaderSettings
from protocol.errors import LinkError, PeerError
from protocol.transport import keys

log = logging.getLogger("hushlink")

AWAY = 5.0  # seconds without a message; a center publishes each track at least every second
FIRST_ANSWER_TIMEOUT = 2.0  # seconds
SETTLED = 0.3  # seconds without a new track, after which no more are expected


class CenterFollower:
    """Reads one center. A live estimate that repeats the one before is left out."""

    def __init__(self, settings: ReaderSettings) -> None:
        own = keys.read_secret(settings.key) if settings.key else None
        centers = [keys.read_public(settings.center_key)] if settings.center_key else []
        self._subscription = Subscription([settings.connect], own, centers)
        self.address = self._subscription.links[0].address
        self.live: dict[str, Block] = {}  # each track's newest
        self._names = list(dict.fromkeys(settings.track))
        self._topics: list[str | None] = [*self._names] or [None]
        self._heard_of: dict[str, float] = {}
        self._heard = time.monotonic()
        self._center: dict[str, Any] | None = None  # its last report
        self._away = False
        self._serials: dict[tuple[str, str], int] = {}
        self._confirmed: dict[str, Block] = {}
        self._tolerances: dict[str, dict[str, dict[str, float]]] = {}  # by track, sensor and state
        self._missed: set[str] = set()
        self._next_warning = -math.inf
        self._subscription.subscribe(topics.CENTER)

    def follow(self, kind: str) -> None:
        for name in self._topics:
            self._subscription.subscribe(kind, name)

    def follow_tolerances(self) -> None:
        self._subscription.subscribe(topics.SENSORS)

    def tolerances(self, track: str) -> dict[str, float] | None:
        """By state, the tightest that a sensor of the track keeps. None until one is reported."""
        if track not in self._tolerances:
            return None
        kept = [pair for own in self._tolerances[track].values() for pair in own.items()]
        return dict(sorted(kept, key=lambda pair: -pair[1]))

    def unfollow(self, kind: str) -> None:
        for name in self._topics:
            self._subscription.unsubscribe(kind, name)

    def current(self) -> list[Block]:
        """Each track's live estimate, by name. Raises if no center answers."""
        self.follow(topics.LIVE)
        deadline, known = time.monotonic() + FIRST_ANSWER_TIMEOUT, (False, 0)
        while not self._complete and time.monotonic() < deadline:
            self.read(0.02)
            before, known = known, (self._center is not None, len(self.live))
            if known != before:
                # The first release's center, which sends no serial numbers, answers more slowly.
                prompt = bool(self._serials)
                deadline = time.monotonic() + (SETTLED if prompt else 1 + SETTLED)
        if self._center is None:
            raise LinkError(
                f"no center answers at {self.address}: --connect takes its publishing address"
            )
        return [self.live[name] for name in sorted(self.live)]

    @property
    def absent(self) -> list[str]:
        """The tracks that were asked for by name, and have had no estimate."""
        return [name for name in self._names if name not in self._heard_of]

    @property
    def track_count(self) -> int:
        """How many tracks the center had at its last report."""
        return int(self._center["tracks"]) if self._center else 0

    def fresh(self, track: str) -> bool:
        """Whether the center is still publishing the track's live estimate."""
        return not self._away and time.monotonic() - self._heard_of[track] < AWAY

    def read(self, timeout: float) -> list[tuple[str, Block]]:
        """New estimates with their kind, waiting up to `timeout` seconds for the first."""
        received, now = self._subscription.read(timeout), time.monotonic()
        if self._center is None:
            self._subscription.check()
        elif trouble := self._subscription.links[0].trouble:
            log.debug("%s", trouble)
        self._note_presence(bool(received), now)
        blocks = []
        for _, kind, body in received:
            if kind == topics.CENTER:
                self._center = body
                continue
            if kind == topics.SENSORS:
                for sensor, track, *_ in body.get("rows", ()):
                    own = body.get("tolerances", {}).get(sensor, {})
                    self._tolerances.setdefault(track, {})[sensor] = own
                continue
            try:
                block = topics.unpack_block(body)
            except PeerError as error:
                log.warning("skipped a message from %s: %s", self.address, error)
                continue
            self._heard_of[block.layout.track] = now
            self._note_gaps(kind, block, body.get("serial"))
            if kind == topics.CONFIRMED or self._has_changed(block):
                blocks.append((kind, block))
        if now >= self._next_warning:
            self._warn_of_missed()
            self._next_warning = now + 1
        return blocks

    def close(self) -> None:
        self._warn_of_missed()
        self._subscription.close()

    @property
    def _complete(self) -> bool:
        if self._center is None:
            return False
        return not self.absent if self._names else len(self.live) >= self._center["tracks"]

    def _note_presence(self, heard: bool, now: float) -> None:
        if heard:
            if self._away:
                log.info("the center at %s answers", self.address)
            self._heard, self._away = now, False
        elif not self._away and now - self._heard > AWAY:
            log.warning("no center answers at %s; waiting for it", self.address)
            self._away = True

    def _note_gaps(self, kind: str, block: Block, serial: int | None) -> None:
        track = block.layout.track
        if serial is not None:
            if serial > self._serials.get((kind, track), serial) + 1:
                self._missed.add(track)
            self._serials[kind, track] = serial
        if kind == topics.CONFIRMED:  # across a lost connection, only the steps tell
            before = self._confirmed.get(track)
            if before is not None and before.epoch == block.epoch and block.first > before.last + 1:
                self._missed.add(track)
            self._confirmed[track] = block

    def _has_changed(self, block: Block) -> bool:
        before = self.live.get(block.layout.track)
        self.live[block.layout.track] = block
        return (
            before is None
            or (before.first, before.epoch, before.status, before.unread, before.heard)
            != (block.first, block.epoch, block.status, block.unread, block.heard)
            or not np.array_equal(before.mean, block.mean)
        )

    def _warn_of_missed(self) -> None:
        if self._missed:
            names = sorted(self._missed)
            more = f" and {len(names) - 3:,} more tracks" if len(names) > 3 else ""
            log.warning(
                "fell behind or lost the connection, and missed estimates of %s%s; "
                "`hushlink export` has the whole history",
                ", ".join(names[:3]),
                more,
            )
            self._missed.clear()
