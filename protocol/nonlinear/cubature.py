"""The cubature Kalman filter (Arasaratnam and Haykin, 2009). Leading axes are a batch.

Write a belief as x = mean + L u, with L L' = cov and u ~ N(0, I). A function g is evaluated at the
2n points u = ±√n e_i. Its values there give the linear fit g(x) ≈ centre + D u, and the covariance
Ω of what that fit misses. The rest is the Kalman step. For a linear g, Ω = 0 and all is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from protocol.kalman import Gaussian, inverse, root
from protocol.nonlinear.base import FITTING_STEPS, Nonlinear, Observation
from protocol.values import Array

TOO_CURVED = 25.0  # the trace of R⁻¹ Ω from which one linear fit of h will not do


class LinearFit(NamedTuple):
    """g(mean + L u) ≈ centre + D u, with an error of covariance `rest`."""

    centre: Array
    D: Array
    rest: Array
    L: Array

    @property
    def slope(self) -> Array:
        """D L⁻¹: the matrix that stands for g near the belief."""
        try:
            return np.asarray(np.linalg.solve(self.L.mT, self.D.mT).mT, dtype=np.float64)
        except np.linalg.LinAlgError:  # a singular Q can leave a direction with no uncertainty
            return np.asarray(self.D @ np.linalg.pinv(self.L), dtype=np.float64)


class Update(NamedTuple):
    belief: Gaussian
    K: Array
    S: Array  # the innovation's covariance
    fit: LinearFit  # of h


def fit(
    g: Callable[[Array], Array],
    belief: Gaussian,
    difference: Callable[[Array, Array], Array] = np.subtract,
) -> LinearFit:
    L, n = square_root(belief.cov), belief.mean.shape[-1]
    offsets = n**0.5 * L.mT
    values = g(belief.mean[..., None, :] + np.concatenate([offsets, -offsets], axis=-2))
    first = values[..., :1, :]
    values = difference(values, first)  # so that angles on both sides of ±180° average rightly
    plus, minus = values[..., :n, :], values[..., n:, :]
    middles = 0.5 * (plus + minus)
    centre = middles.sum(axis=-2, keepdims=True) / n
    bends = middles - centre
    return LinearFit(
        (first + centre)[..., 0, :], (plus - minus).mT / (2 * n**0.5), bends.mT @ bends / n, L
    )


def predict(belief: Gaussian, model: Nonlinear) -> Gaussian:
    return predicted(fit(model.move, belief), model)


def predicted(motion: LinearFit, model: Nonlinear) -> Gaussian:
    """The belief one step on, from the fit of f."""
    return Gaussian(motion.centre, motion.D @ motion.D.mT + motion.rest + model.Q)


def update(belief: Gaussian, y: Array, h: Observation, R: Array) -> Update:
    """Take in the reading y (..., m), whose noise has covariance R (..., m, m)."""
    reading = fit(h, belief, h.difference)
    curvature = np.diagonal(reading.rest, axis1=-2, axis2=-1) / np.diagonal(R, axis1=-2, axis2=-1)
    curved = curvature.sum(axis=-1) > TOO_CURVED
    if curved.any():
        centre, D = _fit_at_the_mode(belief.mean, reading.L, y, h, R)
        rows, matrices = curved[..., None], curved[..., None, None]
        centre, D = np.where(rows, centre, reading.centre), np.where(matrices, D, reading.D)
        reading = LinearFit(centre, D, np.where(matrices, 0.0, reading.rest), reading.L)
    centre, D, rest, L = reading
    noise = R + rest
    S = D @ D.mT + noise
    K = L @ D.mT @ inverse(S)
    kept = L - K @ D  # Joseph's form, as in `kalman.update_cov`
    cov = kept @ kept.mT + K @ noise @ K.mT
    mean = belief.mean + (K @ h.difference(y, centre)[..., None])[..., 0]
    return Update(Gaussian(mean, 0.5 * (cov + cov.mT)), K, S, reading)


def _fit_at_the_mode(
    mean: Array, L: Array, y: Array, h: Observation, R: Array
) -> tuple[Array, Array]:
    """The centre and D of the tangent to h at the likeliest state: the iterated Kalman update.

    After a long gap the belief is so wide that its points lie all around a station. A fit to them
    says nothing, and the filter would never find the target again.
    """
    x = mean
    for _ in range(FITTING_STEPS):
        H = np.nan_to_num(h.jacobian(x))
        D, innovation = H @ L, h.difference(y, h(x)) - (H @ (mean - x)[..., None])[..., 0]
        x = mean + (L @ D.mT @ inverse(D @ D.mT + R) @ innovation[..., None])[..., 0]
    return y - innovation, D


def square_root(cov: Array) -> Array:
    """Cholesky's factor, or for a singular cov the symmetric root."""
    try:
        return np.asarray(np.linalg.cholesky(cov), dtype=np.float64)
    except np.linalg.LinAlgError:
        if cov.ndim == 2:
            return root(cov)
        return np.array([square_root(one) for one in cov])
