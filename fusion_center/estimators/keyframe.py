"""The keyframe estimator: adopt the sensor's own estimate, which has seen every reading."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from fusion_center.estimators.base import SpanEstimator
from fusion_center.estimators.evidence import Span, Status, Witness
from fusion_center.estimators.follower import Follower
from fusion_center.estimators.held import HeldFollower
from fusion_center.estimators.lossy import LossyFollower
from protocol import gains
from protocol.angles import nearest
from protocol.coasting import REACH, coasting
from protocol.kalman import Gaussian
from protocol.model import Model
from protocol.values import Array


def intersect(beliefs: Gaussian) -> Gaussian:
    """Covariance intersection over the first axis, with weights in proportion to det(P)^-½.

    Sensors of one target share its process noise, so their errors are correlated by an unknown
    amount. This fusion is never overconfident, whatever that amount.
    """
    means, covs = beliefs
    weights, covs = _weighed(covs)
    information = weights[..., None, None] * np.linalg.inv(covs)
    cov = np.linalg.inv(information.sum(axis=0))
    pull = (information @ (means - means[0])[..., None]).sum(axis=0)
    return Gaussian(means[0] + (cov @ pull)[..., 0], 0.5 * (cov + cov.mT))


def blend(beliefs: Gaussian) -> Gaussian:
    """The weighted mean over the first axis, with the weights of `intersect`.

    Its covariance is a little wider, and as safe. But where each view is within a tolerance of a
    reading, so is their mean, while an intersection can lie outside them all.
    """
    means, covs = beliefs
    weights, covs = _weighed(covs)
    shift = (weights[..., None] * (means - means[0])).sum(axis=0)
    return Gaussian(means[0] + shift, (weights[..., None, None] * covs).sum(axis=0))


def _weighed(covs: Array) -> tuple[Array, Array]:
    """Weights that sum to 1 over the first axis, and the covariances made invertible."""
    signs, sizes = np.linalg.slogdet(covs)
    if not (signs > 0).all():  # a singular Q can leave a direction with no uncertainty
        covs = covs + (1e-9 * np.abs(covs) + 1e-100) * np.eye(covs.shape[-1])
        sizes = np.linalg.slogdet(covs).logabsdet
    weights = np.exp(-0.5 * (sizes - sizes.min(axis=0)))
    return weights / weights.sum(axis=0), covs


def _is_hard(span: Span) -> bool:
    trigger = span.witness.contract.trigger
    return trigger is not None and trigger.deterministic


def _fused(spans: Sequence[Span], views: Sequence[Gaussian]) -> Gaussian | None:
    """The views of the spans' sensors as one, in the track's frame. None if none has a keyframe.

    A sensor that has never sent an event has only its prior, which the track has passed.
    Hard triggers bind views to readings, and a sensor without one may not draw the track away.
    """
    heard = [i for i, span in enumerate(spans) if span.keyframe]
    reading = [i for i in heard if spans[i].status is not Status.UNKNOWN]
    bound = reading if all(_is_hard(spans[i]) for i in reading) else []
    whole = [i for i in bound if spans[i].present == spans[i].witness.contract.model.everything]
    known = [
        reframing.beliefs(views[i]) if (reframing := spans[i].witness.reframing) else views[i]
        for i in whole or bound or heard
    ]
    if len(known) > 1:
        means, covs = map(np.array, zip(*known, strict=True))
        if angles := spans[0].witness.contract.model.angle_states:
            # A sensor that has stopped stays on its turn while the others go round.
            surest = covs[:, -1, angles[0], angles[0]].argmin()
            means = nearest(means, means[surest], angles)
        fuse = blend if whole else intersect
        return fuse(Gaussian(means, covs))
    return known[0] if known else None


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
        views = [self._follow(self._follower(span.witness), span, steps) for span in spans]
        beliefs = _fused(spans, views) or coasting(self.model).each(self.belief, steps)
        self.belief = Gaussian(beliefs.mean[-1], beliefs.cov[-1])
        return beliefs

    def run_usual(self, silence: Span, event: Span) -> tuple[Gaussian, Gaussian] | None:
        follower = self._followers.get(event.witness)
        if type(self) is not Keyframes or type(follower) is not Follower:
            return None  # a subclass has a `run` of its own
        if event.witness.reframing:
            return None
        if (beliefs := follower.run_usual(silence, event)) is not None:
            self.belief = follower.belief
        return beliefs

    def coast(self, spans: Sequence[Span], steps: int) -> None:
        """Ends where `run` would: each follower coasts, and only then are they fused."""
        views = []
        for span in spans:
            mean, cov = self._follower(span.witness).coast(steps, span.present)
            views.append(Gaussian(mean[None], cov[None]))
        if (beliefs := _fused(spans, views)) is None:
            super().coast(spans, steps)
        else:
            self.belief = Gaussian(beliefs.mean[0], beliefs.cov[0])

    def reach(self, spans: Sequence[Span]) -> int:
        if len(spans) == 1:
            return self._follower(spans[0].witness).reach(spans[0])
        return min([self._follower(span.witness).reach(span) for span in spans], default=REACH)

    def catch_up(self, span: Span, steps: int) -> None:
        follower = self._follower(span.witness)
        if steps > REACH:
            follower.coast(steps, span.present)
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

    def _follow(self, follower: Follower, span: Span, steps: int) -> Gaussian:
        beliefs = follower.run(span, steps)
        if follower.fallbacks:
            self.fallbacks += follower.fallbacks
            follower.fallbacks = 0
        return beliefs

    def _follower(self, witness: Witness) -> Follower:
        follower = self._followers.get(witness)
        if follower is None:
            contract = witness.contract
            kind = (
                LossyFollower
                if contract.one_way
                else HeldFollower
                if contract.holding
                else Follower
            )
            follower = self._followers[witness] = kind(contract, light=witness.light)
            if witness.midway:
                follower.stage = gains.steady(witness.contract.model.matrices)
        return follower
