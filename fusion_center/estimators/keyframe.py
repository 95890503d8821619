"""The keyframe estimator: adopt the sensor's own estimate, which has seen every reading."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from fusion_center.estimators.base import SpanEstimator
from fusion_center.estimators.follower import Follower
from fusion_center.evidence import Span, Status, Witness
from protocol import gains
from protocol.coasting import REACH, coasting
from protocol.kalman import Gaussian
from protocol.model import Model, components

REFUTED = 5.0  # standard deviations of a reading: a right model strays less than once in 1e8

_MEASURED = Status.MEASURED


def intersect(beliefs: Gaussian) -> Gaussian:
    """Covariance intersection over the first axis, with weights in proportion to det(P)^-½.

    Sensors of one target share its process noise, so their errors are correlated by an unknown
    amount. This fusion is never overconfident, whatever that amount.
    """
    means, covs = beliefs
    signs, sizes = np.linalg.slogdet(covs)
    if not (signs > 0).all():  # a singular Q can leave a direction with no uncertainty
        covs = covs + (1e-9 * np.abs(covs) + 1e-100) * np.eye(covs.shape[-1])
        sizes = np.linalg.slogdet(covs).logabsdet
    logs = -0.5 * sizes
    weights = np.exp(logs - logs.max(axis=0))
    information = (weights / weights.sum(axis=0))[..., None, None] * np.linalg.inv(covs)
    cov = np.linalg.inv(information.sum(axis=0))
    pull = (information @ (means - means[0])[..., None]).sum(axis=0)
    return Gaussian(means[0] + (cov @ pull)[..., 0], 0.5 * (cov + cov.mT))


def _to_the_reading(span: Span, beliefs: Gaussian) -> Gaussian | None:
    """The estimate at an event whose reading refutes it; None for any other.

    After a sudden jump the sensor's filter lags for some steps, sure of itself and far outside the
    tolerance. So go to the reading, with a covariance that reaches back in case it was an outlier.
    """
    assert span.keyframe is not None
    _, y, x = span.keyframe
    H, R, trigger = span.witness.cut(span.present)
    residual = (y if len(y) == len(H) else y[components(span.present)]) - H.dot(x)
    if trigger is None or residual.dot(trigger.precision).dot(residual) <= 1:
        return None
    if residual @ np.linalg.solve(R, residual) <= (REFUTED + len(R) ** 0.5) ** 2:
        return None
    shift = np.linalg.lstsq(H, residual)[0]
    return Gaussian(beliefs.mean + shift, beliefs.cov + np.outer(shift, shift))


class Keyframes(SpanEstimator):
    name = "keyframe"

    def __init__(self, model: Model, belief: Gaussian, rng: np.random.Generator) -> None:
        super().__init__(model, belief, rng)
        self._followers: dict[Witness, Follower] = {}

    def run(self, spans: Sequence[Span], steps: int) -> Gaussian:
        if len(spans) == 1 and spans[0].keyframe and not spans[0].witness.reframing:
            follower = self._follower(spans[0].witness)
            beliefs = self._follow(follower, spans[0], steps)
            self.belief = Gaussian(beliefs.mean[-1], beliefs.cov[-1])
            return beliefs
        # A sensor that has never sent an event has only its prior, which the track has passed.
        views = [self._view(span, steps) for span in spans]
        views = [view for view, span in zip(views, spans, strict=True) if span.keyframe]
        if len(views) == 1:
            beliefs = views[0]
        elif views:
            beliefs = intersect(Gaussian(*map(np.array, zip(*views, strict=True))))
        else:
            beliefs = coasting(self.model).each(self.belief, steps)
        self.belief = Gaussian(beliefs.mean[-1], beliefs.cov[-1])
        return beliefs

    def coast(self, spans: Sequence[Span], steps: int) -> None:
        super().coast(spans, steps)
        for span in spans:
            self._follower(span.witness).coast(steps)

    def reach(self, spans: Sequence[Span]) -> int:
        return min([self._follower(span.witness).reach(span) for span in spans], default=REACH)

    def catch_up(self, span: Span, steps: int) -> None:
        follower = self._follower(span.witness)
        if steps > REACH:
            follower.coast(steps)
        else:
            follower.run(span, steps)

    def forgets(self, witness: Witness) -> bool:
        return self._follower(witness).stage.settled

    def forget(self, witness: Witness) -> None:
        self._followers.pop(witness, None)

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin._followers = {witness: copy.copy(f) for witness, f in self._followers.items()}
        return twin

    def _view(self, span: Span, steps: int) -> Gaussian:
        beliefs = self._follow(self._follower(span.witness), span, steps)
        reframing = span.witness.reframing
        return beliefs if reframing is None else reframing.beliefs(beliefs)

    def _follow(self, follower: Follower, span: Span, steps: int) -> Gaussian:
        beliefs = follower.run(span, steps)
        self.fallbacks += follower.fallbacks
        follower.fallbacks = 0
        if span.status is _MEASURED and (moved := _to_the_reading(span, beliefs)) is not None:
            self.fallbacks += 1
            return moved
        return beliefs

    def _follower(self, witness: Witness) -> Follower:
        follower = self._followers.get(witness)
        if follower is None:
            follower = self._followers[witness] = Follower(witness.contract)
            if witness.midway:
                follower.stage = gains.steady(witness.contract.model.essence)
        return follower
