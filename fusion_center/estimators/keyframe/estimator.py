"""Follows each sensor of a track by its keyframes, and fuses the results."""

import copy
from collections.abc import Sequence
from typing import Self, TypeAlias

import numpy as np

from fusion_center.estimators.base import SpanEstimator
from fusion_center.estimators.evidence import Span, Witness
from fusion_center.estimators.keyframe.follower import Follower
from fusion_center.estimators.keyframe.fusion import fused
from fusion_center.estimators.keyframe.held import HeldFollower
from fusion_center.estimators.keyframe.lossy import LossyFollower
from fusion_center.estimators.keyframe.nonlinear import NonlinearFollower
from protocol.coasting import REACH, coasting
from protocol.contract import Contract
from protocol.kalman import Gaussian
from protocol.model import Model

AnyFollower: TypeAlias = Follower | NonlinearFollower


class Keyframes(SpanEstimator):
    name = "keyframe"

    def __init__(self, model: Model, belief: Gaussian, rng: np.random.Generator) -> None:
        super().__init__(model, belief, rng)
        self._followers: dict[Witness, AnyFollower] = {}

    def run(self, spans: Sequence[Span], steps: int) -> Gaussian:
        if len(spans) == 1 and spans[0].keyframe and not spans[0].witness.reframing:
            follower = self._follower(spans[0].witness)
            beliefs = self._follow(follower, spans[0], steps)
            self.belief = Gaussian(beliefs.mean[-1], beliefs.cov[-1])
            return beliefs
        views = [self._follow(self._follower(span.witness), span, steps) for span in spans]
        beliefs = fused(spans, views) or coasting(self.model).each(self.belief, steps)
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
        if (beliefs := fused(spans, views)) is None:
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
        return self._follower(witness).settled

    def forget(self, witness: Witness) -> None:
        self._followers.pop(witness, None)

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin._followers = {witness: copy.copy(f) for witness, f in self._followers.items()}
        return twin

    def _follow(self, follower: AnyFollower, span: Span, steps: int) -> Gaussian:
        beliefs = follower.run(span, steps)
        if follower.fallbacks:
            self.fallbacks += follower.fallbacks
            follower.fallbacks = 0
        return beliefs

    def _follower(self, witness: Witness) -> AnyFollower:
        follower = self._followers.get(witness)
        if follower is None:
            kind = _follower_for(witness.contract)
            follower = self._followers[witness] = kind(witness.contract, light=witness.light)
            if witness.midway:
                follower.start_midway()
        return follower


def _follower_for(contract: Contract) -> type[AnyFollower]:
    if not contract.model.linear:
        return NonlinearFollower
    if contract.one_way:
        return LossyFollower
    return HeldFollower if contract.holding else Follower
