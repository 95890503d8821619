"""The keyframe estimator's rule for an event whose reading refutes the model.

After a sudden jump the sensor's filter lags for some steps, with a small covariance and far outside
the tolerance. The center then moves its estimate to the reading. It widens the covariance by the
square of that move, in case the reading was an outlier.
"""

from typing import Protocol

import numpy as np

from protocol.kalman import Gaussian, inverse
from protocol.trigger import Trigger
from protocol.values import Array

REFUTED = 5.0  # standard deviations of a reading: a right model strays less than once in 1e8
ROUNDING = 4e-4  # the d² of one component that the wire's rounding can explain


class Gain(Protocol):
    """The H and K of the sensor's filter on one step: one pair for a whole batch, or one each."""

    @property
    def H(self) -> Array: ...

    @property
    def K(self) -> Array: ...


def jump(residual: Array, z: Array, stage: Gain, R: Array, trigger: Trigger) -> Gaussian | None:
    """What to add to the mean and the covariance at events; None if no reading is a jump.

    `residual` (..., m) is the reading less the keyframe's, and `z` the reading less the reference.
    A sensor that has pulled its estimate onto the reading hides the lag, which is then (I - H K) z.
    """
    hidden = trigger.distance2(residual) <= ROUNDING * len(R)
    lag = np.where(hidden[..., None], z - _times(stage.H @ stage.K, z), residual)
    refuted = trigger.distance2(lag) > 1
    if not refuted.any():
        return None
    refuted &= np.vecdot(lag @ inverse(R), lag) > (REFUTED + len(R) ** 0.5) ** 2
    if not refuted.any():
        return None
    to_states = np.asarray(np.linalg.pinv(stage.H), dtype=np.float64)
    shift, reach = (refuted[..., None] * _times(to_states, part) for part in (residual, lag))
    return Gaussian(shift, reach[..., :, None] * reach[..., None, :])


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def plain(residual: Array, trigger: Trigger) -> bool:
    """A quick test that spares `jump` most events: inside the trigger, yet off the reading."""
    return ROUNDING * len(residual) < float(trigger.distance2(residual)) <= 1


def unread(correction: Gaussian, H: Array) -> Gaussian:
    """The part of a correction about which a reading through the rows H says nothing."""
    L = np.eye(H.shape[1]) - np.linalg.pinv(H) @ H
    return Gaussian(L @ correction.mean, L @ correction.cov @ L.T)


def corrected(belief: Gaussian, correction: Gaussian) -> Gaussian:
    return Gaussian(belief.mean + correction.mean, belief.cov + correction.cov)
