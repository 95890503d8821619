"""The hard trigger of named columns, which judges each column alone."""

from functools import cached_property, lru_cache
from typing import Self, cast

import numpy as np

from protocol.model import components
from protocol.trigger import EDGE, Trigger
from protocol.values import Array


class ColumnTrigger(Trigger):
    """The silent region is a box, where the paper's is an ellipsoid. Z is diagonal.

    With `disc`, the first two components are a position, whose distance counts as one error.
    """

    disc: bool = False

    @cached_property
    def _weights(self) -> Array:
        """From the squared errors (..., m) to each column's squared error in tolerances."""
        weights = np.diag(1 / self.Z.diagonal())
        if self.disc:
            weights[1, 0], weights[1, 1] = weights[1, 1], 0.0
        return weights

    def distance2(self, z: Array) -> Array:
        """The largest squared error (...) of any column, in tolerances, for errors z (..., m)."""
        largest: Array = np.square(z).dot(self._weights).max(axis=-1)
        return largest

    def largest_distance(self, H: Array, bounds: Array) -> float:
        return float(np.sqrt(self.distance2(np.abs(H) @ bounds)))

    def fires_once(self, z: Array, rng: np.random.Generator) -> bool:
        return float(self.distance2(z)) > EDGE

    @cached_property
    def spread(self) -> Array:
        """The covariance of an even spread over the box: Z / 3, and Z / 4 within a disc."""
        shares = np.where(np.arange(len(self.Z)) < 2 * self.disc, 4.0, 3.0)
        return self.Z / shares

    def restricted(self, present: int) -> Self:
        whole = present == (1 << len(self.Z)) - 1
        return self if whole else cast(Self, _restricted(self, present))


@lru_cache(maxsize=1024)
def _restricted(trigger: ColumnTrigger, present: int) -> ColumnTrigger:
    rows = components(present)
    return trigger.replace(Z=trigger.Z[np.ix_(rows, rows)], disc=trigger.disc and present & 3 == 3)
