"""The interface between a track and its estimator."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from fusion_center.estimators.evidence import Evidence, Span, Status, Witness
from protocol.coasting import REACH, coasting
from protocol.kalman import Gaussian
from protocol.model import Model


class SpanEstimator(ABC):
    """Takes a track forward by whole spans, which lets it do many steps in one go."""

    name: ClassVar[str] = "custom"

    def __init__(self, model: Model, belief: Gaussian, rng: np.random.Generator) -> None:
        self.model = model
        self.belief = belief  # after the last step taken
        self.rng = rng
        self.fallbacks = 0  # steps on which an approximation had to stand in

    @abstractmethod
    def run(self, spans: Sequence[Span], steps: int) -> Gaussian:
        """Take `steps` steps, with which all spans start. Mean (steps, n), cov (steps, n, n)."""

    def run_usual(self, silence: Span, event: Span) -> tuple[Gaussian, Gaussian] | None:
        """`run` for a lone sensor's whole silence and then its event, where there is a quick way.

        Only for full readings. Otherwise None, and nothing has changed.
        """
        return None

    def coast(self, spans: Sequence[Span], steps: int) -> None:
        """Take any number of steps about which nothing is known."""
        self.belief = coasting(self.model).after(self.belief, steps)

    def reach(self, spans: Sequence[Span]) -> int:
        """How many steps to ask of `run` at once, so that other tracks wait about 1 ms."""
        return REACH

    def catch_up(self, span: Span, steps: int) -> None:  # noqa: B027
        """Hear of steps that the track has passed already. Most estimators cannot use that."""

    def forgets(self, witness: Witness) -> bool:
        """Whether a lone sensor's next full event makes all steps before it irrelevant."""
        return False

    def forget(self, witness: Witness) -> None:  # noqa: B027
        """Drop what is kept for a session that has left the track."""

    def fork(self) -> Self:
        """An independent copy, on which the live estimate runs ahead."""
        return copy.deepcopy(self)


class Estimator(SpanEstimator):
    """An estimator that goes one step at a time. Subclass it to try your own."""

    stride: ClassVar[int] = 32

    @abstractmethod
    def step(self, evidence: Sequence[Evidence]) -> Gaussian:
        """The belief one step after `self.belief`. With no evidence, predict only."""

    def run(self, spans: Sequence[Span], steps: int) -> Gaussian:
        columns = [span.evidence(steps) for span in spans if span.status is not Status.UNKNOWN]
        n = self.model.n
        means, covs = np.empty((steps, n)), np.empty((steps, n, n))
        for i, evidence in enumerate(zip(*columns, strict=True) if columns else [()] * steps):
            means[i], covs[i] = self.belief = self.step(evidence)
        return Gaussian(means, covs)

    def reach(self, spans: Sequence[Span]) -> int:
        return self.stride
