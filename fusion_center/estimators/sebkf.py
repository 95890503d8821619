"""The stochastic event-based Kalman filter of Schmitt and Noack, section IV-A.

It is exact for β = 2.
"""

import copy
from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from fusion_center.estimators.base import Estimator
from fusion_center.estimators.evidence import Evidence, Span, Status, Witness
from protocol.filters import predict, update
from protocol.kalman import Gaussian, inverse
from protocol.model import Model
from protocol.values import Array


def sebkf_noise(R: Array, Z: Array, silent: Array | float) -> Array:
    """R + (1 - γ) Z, the noise in eq. (11d).

    Silence counts as a reading of the reference c, with Z as extra noise. `silent` is 1 - γ, as a
    number or a batch (..., 1, 1).
    """
    return R + silent * Z


class Sebkf(Estimator):
    name = "sebkf"
    stride = 64

    def step(self, evidence: Sequence[Evidence]) -> Gaussian:
        belief = predict(self.belief, self.model)  # eq. (10)
        for event, y, H, R, trigger in evidence:
            noise = R if event or trigger is None else sebkf_noise(R, trigger.Z, 1.0)
            belief = update(belief, y, H, noise)  # eq. (11); in silence, y is the reference c
        return belief

    def run(self, spans: Sequence[Span], steps: int) -> Gaussian:
        span = spans[0] if len(spans) == 1 else None
        if span is None or span.status is Status.UNKNOWN or not span.witness.contract.model.linear:
            return super().run(spans, steps)
        combined = _combined_step(span.witness, span.present, span.status is Status.MEASURED)
        beliefs = combined.run(self.belief, span.values(steps))
        self.belief = Gaussian(beliefs.mean[-1], beliefs.cov[-1])
        return beliefs

    def fork(self) -> Self:
        return copy.copy(self)


class _CombinedStep:
    """`predict` and `update` as one step, with half of the array calls, for a lone sensor.

    Stack the old error, the process noise and the reading's noise as u, with covariance
    B = diag(P, Q, R). The predicted error is T u and the innovation U u, up to sign. The new error
    is then M u with M = T - K U, and M B M' is Joseph's form. A test holds it equal to `step`.
    """

    def __init__(self, model: Model, H: Array, R: Array) -> None:
        n, m = model.n, len(H)
        self._T = np.hstack([model.A, np.eye(n), np.zeros((n, m))])
        self._U = np.hstack([H @ model.A, H, -np.eye(m)])
        self._TU, self._Ut = np.vstack([self._T, self._U]), self._U.T.copy()
        self._B = np.zeros((2 * n + m, 2 * n + m))
        self._B[n : 2 * n, n : 2 * n], self._B[2 * n :, 2 * n :] = model.Q, R

    def run(self, belief: Gaussian, values: Array) -> Gaussian:
        T, U, TU, Ut, B = self._T, self._U, self._TU, self._Ut, self._B.copy()
        (x, P), steps, n = belief, len(values), len(T)
        means, covs = np.empty((steps, n)), np.empty((steps, n, n))
        for i, y in enumerate(values):
            B[:n, :n] = P
            joint = TU.dot(B.dot(Ut))  # the innovation's covariance with the state, then itself
            K = joint[:n].dot(inverse(joint[n:]))
            M = T - K.dot(U)
            x = M[:, :n].dot(x) + K.dot(y)  # (A - K H A) x + K y
            P = M.dot(B).dot(M.T)
            means[i], covs[i] = x, P
        return Gaussian(means, 0.5 * (covs + covs.mT))


@lru_cache(maxsize=16384)
def _combined_step(witness: Witness, present: int, event: bool) -> _CombinedStep:
    H, R, trigger = witness.cut_linear(present)
    noise = R if event or trigger is None else sebkf_noise(R, trigger.Z, 1.0)
    return _CombinedStep(witness.contract.model, H, noise)
