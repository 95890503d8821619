"""Keeps an overview of all sensors, and the trails of a few tracks, fed from a subscription."""

import bisect
import heapq
import logging
import math
from typing import Any

import numpy as np
from pydantic import BaseModel, FiniteFloat

from fusion_center.network import topics
from fusion_center.network.subscription import Published, Subscription
from fusion_center.tracks.estimates import Block
from hushlink.dashboard.overview import Overview, TrackId
from hushlink.dashboard.quantity import Quantity
from hushlink.dashboard.trail import Score, Trail
from protocol.errors import InputError

log = logging.getLogger("hushlink")

WATCHED = 6  # tracks; a center computes live estimates only for those that someone asks for
REFRESH = 0.5  # seconds between two summaries, each of which visits every sensor
STEP_BACK = 20  # steps by which a live estimate may retreat and still continue its trail
_PER_TRACK = (topics.LIVE, topics.CONFIRMED, topics.TRUTH)


class _Truth(BaseModel):
    track: str
    time: FiniteFloat
    state: list[FiniteFloat]
    units: list[str] = []


class Watch:
    """`wanted` names the track to select as soon as a center has it.

    With `starting`, a center that has not reported yet is taken to be starting, and is not shown
    as a fault.
    """

    def __init__(
        self, subscription: Subscription, wanted: str | None = None, *, starting: bool = False
    ) -> None:
        self._starting = starting
        self.links = subscription.links
        self.overview = Overview(link.address for link in self.links)
        self.summary = self.overview.summary(0.0)
        self.absent = self.overview.absent(0.0)
        self.trails: dict[TrackId, Trail] = {}
        self.scores: dict[TrackId, Score | None] = {}
        self.selected: TrackId | None = None
        self.wanted = wanted
        self._subscription = subscription
        self._watched: dict[str, None] = {}  # the one selected longest ago comes first
        self._chosen = False
        self._now, self._next_summary = 0.0, -math.inf
        subscription.subscribe(topics.CENTER)
        subscription.subscribe(topics.SENSORS)

    def update(self, now: float) -> None:
        """Take what has come, without waiting."""
        self._now = now
        for _ in range(3):
            for published in self._subscription.read(0):
                try:
                    self._take(published, now)
                except (ValueError, TypeError) as error:
                    log.debug("skipped a published message: %s", error)
        for link in self.links:
            if not link.connected:
                self.overview.disconnected(link.address)
        if all(link.refused for link in self.links):
            raise InputError(f"{self.links[0].trouble} (the center's --reader-keys)")
        if now >= self._next_summary or len(self.summary.sensors) < 100:
            self._summarise(now)

    def select(self, track: TrackId) -> None:
        self.selected, self.wanted, self._chosen = track, None, True
        self._watch(track.name)

    def select_next(self, by: int) -> None:
        if tracks := self.summary.tracks:
            self.select(tracks[(self.place + by) % len(tracks)])

    @property
    def place(self) -> int:
        """Of the selected track, among all."""
        return bisect.bisect_left(self.summary.tracks, self.selected) if self.selected else 0

    def tolerance(self, quantity: Quantity) -> float | None:
        """The smallest tolerance among the selected track's sensors, if one has a hard trigger."""
        assert self.selected is not None
        trail, column = self.trails[self.selected], quantity.column
        if column is not None and column.relative:  # at the latest value
            share = column.relative * abs(trail.last(1).mean[0, quantity.states[0]])
            return float(f"{max(share, column.tolerance or 0.0):.3g}")
        names = [trail.layout.states[state] for state in quantity.states]
        kept = [
            max(sensor.tolerances[name] for name in names)
            for sensor in self.summary.sensors
            if sensor.track == self.selected and all(name in sensor.tolerances for name in names)
        ]
        return min(kept, default=None)

    def quiet(self, track: TrackId) -> float | None:
        """Seconds since the last message from any sensor of the track."""
        heard = [sensor.heard for sensor in self.summary.sensors if sensor.track == track]
        return max(0.0, self._now - max(heard)) if heard else None

    def troubles(self) -> list[str]:
        """Why each center that is not reporting is not."""
        absent = [link for link in self.links if link.address in self.absent]
        if self._starting:
            absent = [link for link in absent if self.overview.ever_reported(link.address)]
        return [link.trouble or f"no center answers at {link.address}" for link in absent]

    def _summarise(self, now: float) -> None:
        self.summary, self.absent = self.overview.summary(now), self.overview.absent(now)
        tracks = self.summary.tracks
        if self.wanted is not None:
            if found := next((track for track in tracks if track.name == self.wanted), None):
                self.select(found)
        elif tracks and not self._chosen:
            # Until the user chooses, a track that has ended gives way to one that goes on.
            going = (sensor.track for sensor in self.summary.sensors if sensor.status != "ended")
            self.selected = min(
                going, default=self.selected if self.selected in tracks else tracks[0]
            )
            self._watch(self.selected.name)
        self._watch_the_first(tracks)
        if now >= self._next_summary:
            self._next_summary = now + REFRESH
            self.scores = {track: trail.score() for track, trail in self.trails.items()}

    def _watch_the_first(self, tracks: list[TrackId]) -> None:
        """Fill the free places. A track that goes on takes the place of one that has ended."""
        going = {sensor.track.name for sensor in self.summary.sensors if sensor.status != "ended"}
        kept = going | {self.selected.name if self.selected else None}
        for track in heapq.nsmallest(WATCHED, tracks, key=lambda track: track.name not in going):
            if track.name in self._watched:
                continue
            ended = [name for name in self._watched if name not in kept]
            if len(self._watched) == WATCHED and ended and track.name in going:
                self._unwatch(ended[0])
            if len(self._watched) < WATCHED:
                self._watch(track.name)

    def _watch(self, name: str) -> None:
        if name in self._watched:
            del self._watched[name]
        else:
            for kind in _PER_TRACK:
                self._subscription.subscribe(kind, name)
        self._watched[name] = None
        if len(self._watched) > WATCHED:
            self._unwatch(next(iter(self._watched)))

    def _unwatch(self, name: str) -> None:
        del self._watched[name]
        for kind in _PER_TRACK:
            self._subscription.unsubscribe(kind, name)
        self.trails = {track: trail for track, trail in self.trails.items() if track.name != name}

    def _take(self, published: Published, now: float) -> None:
        address, kind, body = published
        if kind == topics.SENSORS:
            self.overview.take_sensors(address, body, now)
        elif kind == topics.CENTER:
            self.overview.take_report(address, body, now)
        elif kind == topics.TRUTH:
            truth = _Truth.model_validate(body)
            if trail := self.trails.get(TrackId(truth.track, address)):
                trail.add_truth(truth.time, truth.state, truth.units)
        elif (block := _drawable(body)).layout.track in self._watched:
            track, confirmed = TrackId(block.layout.track, address), kind == topics.CONFIRMED
            trail = self.trails.get(track)
            restarted = trail and not confirmed and block.last < trail.latest - STEP_BACK
            if trail is None or restarted or trail.layout != block.layout:
                trail = self.trails[track] = Trail(block)
            trail.add(block, confirmed=confirmed)


def _drawable(body: dict[str, Any]) -> Block:
    block = topics.unpack_block(body)
    k, n = len(block.mean), len(block.layout.states)
    shaped = k * n > 0 and block.mean.shape == (k, n) and block.cov.shape == (k, n, n)
    # An unstable model's uncertainty overflows in a long fault, and squares of it must not.
    if not (shaped and np.abs(block.mean).max() < 1e100 and np.abs(block.cov).max() < 1e200):
        raise ValueError("an estimate has the wrong shape, or is not finite")
    return block
