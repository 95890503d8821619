"""The stochastic event-based Kalman filter. It is exact for β = 2."""

import copy
from collections.abc import Sequence
from typing import Self

from fusion_center.estimators.base import Estimator
from fusion_center.evidence import Evidence
from protocol.kalman import Gaussian, predict, update
from protocol.values import Array


def sebkf_noise(R: Array, Z: Array, silent: Array | float) -> Array:
    """R + (1 - γ) Z: silence counts as a reading of the reference c, with Z as extra noise.

    `silent` is 1 - γ, as a number or a batch (..., 1, 1).
    """
    return R + silent * Z


class Sebkf(Estimator):
    name = "sebkf"
    stride = 64

    def step(self, evidence: Sequence[Evidence]) -> Gaussian:
        belief = predict(self.belief, self.model)
        for event, y, H, R, trigger in evidence:
            noise = R if event or trigger is None else sebkf_noise(R, trigger.Z, 1.0)
            belief = update(belief, y, H, noise)
        return belief

    def fork(self) -> Self:
        return copy.copy(self)
