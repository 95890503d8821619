"""The tolerance: a hard trigger whose sensor also keeps what it sends close to its reading.

A filter that smooths, or lags after a jump, can be further from a reading than the tolerance. The
sensor then pulls the estimate that it sends towards the reading; its own filter goes on untouched.
"""

import numpy as np

from protocol.filters import Rows, residual, shifted
from protocol.model import Model
from protocol.trigger import Trigger
from protocol.values import Array

INSIDE = 0.9  # the furthest that a pulled estimate stays, in tolerances: the rest is for rounding


class Tolerance(Trigger):
    """To a center it is a `Trigger` like any other: the hello holds only Z and β = inf."""

    def pulled(self, x: Array, y: Array, H: Rows) -> Array:
        """The estimates x (..., n), each within the tolerance of its reading y (..., m)."""
        error = residual(y, H, x)
        x = shifted(x, H, pull(self.distance2(error)[..., None]) * error, self.whitener)
        # With more readings than the state can follow, as with ranges to three stations, part of
        # the error cannot be removed. An estimate that is still outside goes as near as it can.
        error = residual(y, H, x)
        outside = self.distance2(error)[..., None] > 1
        return shifted(x, H, outside * error, self.whitener) if outside.any() else x

    def holds(self, x: Array, y: Array, H: Rows) -> bool:
        """Whether one estimate (n,) is within the tolerance of its reading (m,)."""
        return bool(self.distance2(residual(y, H, x)) <= 1)

    def state_variances(self, model: Model) -> Array:
        """For each state, a variance whose rounding is invisible beside the tolerance."""
        reach = np.abs(self.whitener.T @ model.H)
        with np.errstate(divide="ignore"):
            return np.asarray(1 / (np.square(reach).sum(axis=0) * reach.any(axis=0).sum() ** 2))


def pull(distance2: Array) -> Array:
    """The share of the way to its reading that an estimate goes, from d² in tolerances.

    One that is just outside is most likely right, and the reading noisy, so it moves little. The
    further out it is, the likelier a real change: from two tolerances on, it goes all the way.
    """
    distance = np.sqrt(np.maximum(distance2, 1.0))
    left = INSIDE * np.maximum(2 - distance, 0.0)
    return np.where(distance2 > 1, 1 - left / distance, 0.0)
