"""`predict`, `update` and `nees` once more, for many runs that each have their own covariance.

NumPy calls BLAS or LAPACK once for every small matrix of a batch. With the runs on the last axis
in memory, one call serves them all. Shapes are as in `protocol.kalman`, with one batch axis, and
a test holds the two forms equal.
"""

import numpy as np

from hushlink import scores
from protocol.kalman import Gaussian
from protocol.model import Model
from protocol.values import Array

SHARP = 1e4  # a reading that shrinks a variance by more costs the short form too many digits


def predict(belief: Gaussian, model: Model) -> Gaussian:
    P = model.A @ _times(model.A, _runs_last(belief.cov))
    P += model.Q[..., None]
    return Gaussian((model.A @ belief.mean.T).T, _runs_first(P))


def update(belief: Gaussian, y: Array, H: Array, R: Array) -> Gaussian:
    """R is (runs, m, m), or (1, m, m) for all."""
    x, P, R = belief.mean.T, _runs_last(belief.cov), _runs_last(R)
    HP = _times(H, P)
    S = H @ HP + R
    Kt = _solve(S, HP)
    innovation = y.T - H @ x
    for k in range(len(H)):  # x + K ν, and L P where L = I - K H
        x, P = x + Kt[k] * innovation[k], P - Kt[k, :, None] * HP[k]
    if (S.diagonal() / R.diagonal()).max() > SHARP:
        # The rest of Joseph's form: L P L' + K R K' = L P - (L P H' - K R) K'.
        P -= np.einsum("ikr,kjr->ijr", H @ P - np.einsum("lir,lkr->ikr", Kt, R), Kt)
    return Gaussian(x.T, _runs_first(0.5 * (P + P.swapaxes(0, 1))))


def nees(error: Array, cov: Array) -> Array:
    """By Gaussian elimination: each pivot is one component's variance, given those before it."""
    e, P = error.T.copy(), (cov if cov.ndim == 3 else cov[None]).transpose(1, 2, 0).copy()
    n = len(e)
    with np.errstate(all="ignore"):  # a singular cov shows in the pivots
        for k in range(n - 1):
            column = P[k, k + 1 :] / P[k, k]
            e[k + 1 :] -= column * e[k]
            P[k + 1 :, k + 1 :] -= column[:, None] * P[k, k + 1 :]
    pivots = P.diagonal().T
    return (e * e / pivots).sum(axis=0) / n if pivots.min() > 0 else scores.nees(error, cov)


def _solve(S: Array, B: Array) -> Array:
    """S⁻¹ B by Gauss-Jordan elimination, which for a positive definite S needs no pivoting."""
    m = len(S)
    rows = np.concatenate([S, B], axis=1)
    for k in range(m):
        row = rows[k] / rows[k, k]
        rows -= rows[:, k, None] * row
        rows[k] = row
    return rows[:, m:]


def _times(M: Array, P: Array) -> Array:
    """M P for each run. A plain `M @ P` gives P M'."""
    return (M @ P.reshape(len(P), -1)).reshape(len(M), *P.shape[1:])


def _runs_last(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


def _runs_first(matrices: Array) -> Array:
    return matrices.transpose(2, 0, 1)
