"""The Rauch-Tung-Striebel smoother: takes a later belief back over any estimator's beliefs."""

from functools import lru_cache

import numpy as np

from protocol.coasting import REACH, coasting
from protocol.kalman import Gaussian, scaled_inverse
from protocol.model import Model
from protocol.values import Array


def back_by_steps(beliefs: Gaussian, later: Gaussian, distance: int, model: Model) -> Gaussian:
    """Consecutive `beliefs` (k, ...), given `later`, which is `distance` steps after the last."""
    count = len(beliefs.mean)
    A, b, Q = coasting(model).transitions(beliefs, distance)
    C, (means, covs) = _given_later(beliefs, A, Q)
    mean, cov = later
    for k in reversed(range(count)):
        means[k] = mean = means[k] + C[k] @ (mean - b[k])
        covs[k] = cov = covs[k] + C[k] @ cov @ C[k].T
    return Gaussian(means, 0.5 * (covs + covs.mT))


def back_at_once(beliefs: Gaussian, later: Gaussian, distance: int, model: Model) -> Gaussian:
    """The same for at most `REACH` beliefs, if nothing was heard between the first and `later`.

    Only for a linear model.
    """
    A, Q = coasting(model).over(distance)
    powers, noise = (table[len(beliefs.mean) - 1 :: -1] for table in _leaps(model.matrices))
    C, (means, covs) = _given_later(beliefs, powers @ A, powers @ Q @ powers.mT + noise)
    covs = covs + C @ later.cov @ C.mT
    return Gaussian(means + C @ later.mean, 0.5 * (covs + covs.mT))


def _given_later(beliefs: Gaussian, A: Array, Q: Array) -> tuple[Array, Gaussian]:
    """C and N(b, B), such that a state is N(b + C x, B) given the later one, x = A state + w."""
    mean, P = beliefs
    C = P @ A.mT @ scaled_inverse(A @ P @ A.mT + Q)
    L = np.eye(P.shape[-1]) - C @ A
    # Joseph's form, as P may be 1e18 times what is left of it.
    return C, Gaussian((L @ mean[..., None])[..., 0], L @ P @ L.mT + C @ Q @ C.mT)


@lru_cache(maxsize=16)
def _leaps(matrices: Model) -> tuple[Array, Array]:
    """A and Q for 0, 1, ... steps taken as one."""
    powers, noise = zip(*map(coasting(matrices).over, range(REACH)), strict=True)
    return np.array(powers), np.array(noise)
