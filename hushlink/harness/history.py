"""A track's whole confirmed history, as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.evidence import Status
from fusion_center.estimators.keyframe import Keyframes
from fusion_center.estimators.reframing import Reframing
from fusion_center.tracks.estimates import Block, Layout
from protocol.kalman import Gaussian
from protocol.values import Array
from sensor_node.node import Terms


class Extent(NamedTuple):
    """The steps of one sensor's run."""

    terms: Terms
    length: int


@dataclass(frozen=True, eq=False)
class History:
    """From step 0 on: status (k,), mean (k, n) and cov (k, n, n).

    A one-way center may have no estimate of the first and last steps. They are NaN, and unknown.
    """

    layout: Layout
    epoch: float
    status: NDArray[np.str_]
    mean: Array
    cov: Array
    estimator: str
    fallbacks: int
    unread: dict[int, tuple[str, ...]] = field(default_factory=dict)  # by step, where any are

    @classmethod
    def of(cls, blocks: list[Block], estimator: str, fallbacks: int) -> "History":
        status = np.repeat([b.status.value for b in blocks], [len(b.mean) for b in blocks])
        mean, cov = (
            np.concatenate([b.mean for b in blocks]),
            np.concatenate([b.cov for b in blocks]),
        )
        layout, first, epoch = blocks[0][:3]
        unread = {
            step - first: b.unread
            for b in blocks
            if b.unread
            for step in range(b.first, b.last + 1)
        }
        return cls(layout, epoch, status, mean, cov, estimator, fallbacks, unread)

    @classmethod
    def blank(cls, track: str, extent: Extent, fallbacks: int = 0) -> "History":
        """Of a one-way sensor of which nothing has been heard."""
        (contract, start, frame, *_), length = extent
        model, n = contract.model, contract.model.n
        layout = Layout.of(track, model, contract.period, frame, contract.columns)
        status = np.full(length, Status.UNKNOWN.value, dtype=f"U{max(map(len, Status))}")
        mean, cov = np.full((length, n), np.nan), np.full((length, n, n), np.nan)
        return cls(layout, start, status, mean, cov, Keyframes.name, fallbacks)

    @classmethod
    def placed(cls, blocks: list[Block], extent: Extent, fallbacks: int) -> "History":
        """On the sensor's own steps and map. The center's begin at the first event to come."""
        history = cls.blank(blocks[0].layout.track, extent, fallbacks)
        ours = history.layout
        for block in blocks:
            first = block.first + round((block.epoch - history.epoch) / ours.period)
            steps, beliefs = slice(first, first + len(block.mean)), Gaussian(block.mean, block.cov)
            if block.layout.frame is not None and ours.frame is not None:
                beliefs = Reframing(block.layout.frame, ours.frame, ours.north).beliefs(beliefs)
            history.status[steps] = block.status.value
            history.mean[steps], history.cov[steps] = beliefs
            if block.unread:
                history.unread.update(dict.fromkeys(range(first, steps.stop), block.unread))
        return history

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        """For each step, whether there is an estimate."""
        known: NDArray[np.bool_] = ~np.isnan(self.mean[:, 0])
        return known

    def blocks(self) -> Iterator[Block]:
        first = 0
        columns = [self.unread.get(step, ()) for step in range(len(self.status))]
        for (status, known, unread), run in groupby(
            zip(self.status.tolist(), self.known.tolist(), columns, strict=True)
        ):
            steps = slice(first, first + len(list(run)))
            mean, cov = self.mean[steps], self.cov[steps]
            if known:
                yield Block(self.layout, first, self.epoch, Status(status), mean, cov, unread)
            first = steps.stop
