"""Gives a track's steps the times that its sensors' estimated clocks give them. No I/O.

A block's time is its `epoch` plus step × period. So a drifting clock shows as an epoch that moves a
little from block to block, and a block is split wherever it moves.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_center.clock.curve import allowed_error
from fusion_center.clock.estimate import ClockStretch
from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block
from protocol.times import DAY
from protocol.values import Array

LEAST_ADVANCE = 1e-3  # of a period, from one step to the next


class Placement(NamedTuple):
    """A stretch of a session's clock on its track, on which the session's step 0 is `offset`."""

    stretch: ClockStretch
    offset: int
    last: int  # the session's last step in it; later ones follow at the nominal period
    start: float  # the time that the session's hello gives its step 0
    since: float = -math.inf  # steps outside these times are left out, as another has them
    until: float = math.inf
    doubted: bool = False  # whether a better clock contradicts it

    @property
    def first(self) -> int:
        return self.offset + self.stretch.first

    def date(self, steps: NDArray[np.int64]) -> tuple[Array, Array]:
        """For increasing steps of the track, each one's epoch, and the doubt of its time."""
        period = self.stretch.period
        origins, doubts = self.stretch.date(np.minimum(steps - self.offset, self.last))
        # Corrections come in whole units, so that jitter does not split every block.
        unit = min(period / 50, 1.0)
        corrections = unit * np.round((origins - self.start) / unit)
        epochs = self.start - self.offset * period + corrections
        return epochs, np.full(len(steps), math.inf) if self.doubted else doubts

    def time_of(self, step: int) -> float:
        time = self.date(np.array([step]))[0].item() + step * self.stretch.period
        return min(max(time, self.since), self.until)


def dated(block: Block, placements: Sequence[Placement]) -> Iterator[Block]:
    """For a track with one sensor. `placements` are in the order of their steps."""
    first = block.first
    while first <= block.last:
        i = max(bisect_right(placements, first, key=lambda p: p.first), 1)
        stop = min(block.last + 1, placements[i].first) if i < len(placements) else block.last + 1
        placement, steps = placements[i - 1], np.arange(first, stop)
        epochs, doubts = placement.date(steps)
        certain = doubts == 0
        if not certain.all() and (block.mean == block.mean[0]).all():
            # Where the estimate stays the same for longer than the doubt, it holds at either time.
            certain = doubts <= np.minimum(steps - block.first, block.last - steps)
        times = epochs + steps * block.layout.period
        kept = (times >= placement.since) & (times < placement.until)
        yield from _split(block, first, np.where(kept, epochs, np.nan), certain)
        first = stop


def checked(block: Block, placements: Iterable[Placement]) -> Iterator[Block]:
    """For a track with several sensors, which are fused on one grid and so must keep to it.

    A step is unknown if a sensor that speaks of it may have read at another time.
    """
    steps, period = np.arange(block.first, block.last + 1), block.layout.period
    certain = np.ones(len(steps), dtype=bool)
    for placement in placements:
        own = (steps >= placement.first) & (steps <= placement.offset + placement.last)
        if not placement.stretch.perfect and own.any():
            epochs, doubts = placement.date(steps[own])
            astray = np.abs(epochs - placement.start + placement.offset * period)
            certain[own] &= (doubts == 0) & (astray <= allowed_error(period))
    return _split(block, block.first, np.full(len(steps), block.epoch), certain)


def _split(block: Block, first: int, epochs: Array, certain: NDArray[np.bool_]) -> Iterator[Block]:
    """The block's steps from `first` on, in runs that are alike. A NaN epoch leaves a step out."""
    changes = (epochs[1:] != epochs[:-1]) | (certain[1:] != certain[:-1])
    layout, skipped = block.layout, first - block.first
    for start, stop in pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), len(epochs)]):
        if not math.isnan(epoch := epochs.item(start)):
            rows = slice(skipped + start, skipped + stop)
            status, unread = block.status if certain.item(start) else Status.UNKNOWN, block.unread
            mean, cov = block.mean[rows], block.cov[rows]
            yield Block(layout, first + start, epoch, status, mean, cov, unread, block.heard)


class Increasing:
    """Keeps times increasing where a clock is corrected after some of its steps have gone out."""

    def __init__(self) -> None:
        self._last = -math.inf

    def __call__(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """A step whose time has already passed is unknown, and follows the last one closely."""
        for block in blocks:
            period = block.layout.period
            behind = self._last - block.epoch - block.first * period
            # So large a correction means that the earlier times were wrong by a date.
            if -LEAST_ADVANCE * period / 2 < behind < 1.1 * DAY:
                count = np.arange(len(block.mean))
                steps = (block.first + count) * period
                soonest = self._last + (count + 1) * LEAST_ADVANCE * period - steps
                epochs = np.maximum(soonest, block.epoch)
                yield from _split(block, block.first, epochs, epochs == block.epoch)
                self._last = epochs.item(-1) + block.last * period
            else:
                yield block
                self._last = block.epoch + block.last * period
