"""The Kalman step. Leading axes are a batch: mean (..., n), cov (..., n, n).

Equation numbers are those of Schmitt and Noack, whose eq. (11) is this update where γ = 1.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from protocol.model import Model
from protocol.values import Array


class Gaussian(NamedTuple):
    mean: Array
    cov: Array


def prior(model: Model) -> Gaussian:
    return Gaussian(model.prior_mean, model.prior_cov)


def predict_cov(P: Array, model: Model) -> Array:
    times = _product_for(P)
    return times(times(model.A, P), model.A.T) + model.Q  # eq. (10b)


def predict(belief: Gaussian, model: Model) -> Gaussian:
    """Advance one step: eq. (10)."""
    return Gaussian(belief.mean @ model.A.T, predict_cov(belief.cov, model))


def update_cov(P: Array, H: Array, R: Array) -> tuple[Array, Array, Array]:
    """The covariance after a reading, the gain K, and the innovation covariance S."""
    times = _product_for(P if R.ndim == 2 else R)
    PHt = times(P, H.T)
    S = times(H, PHt) + R
    K = times(PHt, inverse(S))  # eq. (11d)
    # Eq. (11c), (I - K H) P, in Joseph's form, which stays positive however small R is.
    L = _identity(P.shape[-1]) - times(K, H)
    P = times(times(L, P), L.mT) + times(times(K, R), K.mT)
    return 0.5 * (P + P.mT), K, S


def update_mean(x: Array, y: Array, H: Array, K: Array) -> Array:
    """Eq. (11a, b): x + K (y - H x). K is one gain (n, m) for all, or one for each x."""
    if K.ndim > 2:
        return x + (K @ (y - x @ H.T)[..., None])[..., 0]
    alone = x.ndim == y.ndim == 1  # then `dot` takes half the time of `@`
    moved: Array = x + (K.dot(y - H.dot(x)) if alone else (y - x @ H.T) @ K.T)
    return moved


def update(belief: Gaussian, y: Array, H: Array, R: Array) -> Gaussian:
    """Take in the reading y (..., m), whose noise has covariance R (..., m, m)."""
    cov, K, _ = update_cov(belief.cov, H, R)
    return Gaussian(update_mean(belief.mean, y, H, K), cov)


def inverse(S: Array) -> Array:
    """Of covariances (..., m, m). Up to m = 2, the closed form is several times LAPACK's speed."""
    if S.shape == (2, 2):
        (a, b), (c, d) = S.tolist()
        if (det := a * d - b * c) > 0:
            return np.array((d / det, -b / det, -c / det, a / det)).reshape(2, 2)
    elif S.shape[-1] == 2:
        dets = S[..., 0, 0] * S[..., 1, 1] - S[..., 0, 1] * S[..., 1, 0]
        if (dets > 0).all():
            adjugate: Array = S[..., ::-1, ::-1].mT * _SIGNS / dets[..., None, None]
            return adjugate
    elif S.shape[-1] == 1 and S.all():
        return 1 / S
    return np.asarray(np.linalg.inv(S), dtype=np.float64)


_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


def scaled_inverse(cov: Array) -> Array:
    """Of covariances (..., n, n) whose scales lie far apart, and which may be singular."""
    scale = np.sqrt(np.abs(np.diagonal(cov, axis1=-2, axis2=-1)))
    scale[scale == 0] = 1.0
    scales = scale[..., :, None] * scale[..., None, :]
    inverted: Array = np.linalg.inv(cov / scales + 1e-13 * np.eye(cov.shape[-1])) / scales
    return inverted


def _product_for(P: Array) -> Callable[[Array, Array], Array]:
    """`@`, or without a batch `dot`, which takes half the time."""
    return np.ndarray.dot if P.ndim == 2 else np.matmul


@cache
def _identity(n: int) -> Array:
    return np.eye(n)


def root(cov: Array) -> Array:
    """A matrix L with L L' = cov. Unlike Cholesky's, it exists for a singular cov too."""
    scale = np.sqrt(np.maximum(cov.diagonal(), 0.0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(cov / np.outer(safe, safe))
    # The symmetric root does not depend on which eigenvectors the library picks.
    L: Array = scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    return L
