"""A track's whole confirmed history, as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block, Layout
from protocol.values import Array


@dataclass(frozen=True, eq=False)
class History:
    """From step 0 on: status (k,), mean (k, n) and cov (k, n, n)."""

    layout: Layout
    epoch: float
    status: NDArray[np.str_]
    mean: Array
    cov: Array
    estimator: str
    fallbacks: int

    @classmethod
    def of(cls, blocks: list[Block], estimator: str, fallbacks: int) -> "History":
        status = np.repeat([b.status.value for b in blocks], [len(b.mean) for b in blocks])
        mean, cov = (np.concatenate(part) for part in zip(*(b[4:] for b in blocks), strict=True))
        return cls(blocks[0].layout, blocks[0].epoch, status, mean, cov, estimator, fallbacks)

    def blocks(self) -> Iterator[Block]:
        first = 0
        for status, run in groupby(self.status.tolist()):
            steps = slice(first, first + len(list(run)))
            mean, cov = self.mean[steps], self.cov[steps]
            yield Block(self.layout, first, self.epoch, Status(status), mean, cov)
            first = steps.stop
