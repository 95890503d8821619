"""The live covariance of a sensor that holds its events, which allows for events not yet sent.

Suppose that l steps have passed since the last packet, and l is at least `min_interval`. Then no
reading since has left the live tolerance, and there was no event before step l - `max_delay`.
Each of these facts gives a covariance, and the narrower one is used. Before `min_interval` the
sensor may not send, so its silence tells nothing.
"""

import copy

import numpy as np

from fusion_center.estimators.evidence import Keyframe, Span, Status
from fusion_center.estimators.keyframe.drift import drift_table
from fusion_center.estimators.keyframe.follower import CLOUD, Follower
from fusion_center.estimators.keyframe.polylines import on_polylines
from protocol import gains
from protocol.coasting import REACH
from protocol.contract import Contract
from protocol.kalman import Gaussian, predict_cov, root
from protocol.trigger import Trigger
from protocol.values import Array

STRIDE = 8  # assumed steps in about a millisecond


class HeldFollower(Follower):
    """Confirmed steps are those of any `Follower`. Only a live fork meets assumed ones."""

    def __init__(self, contract: Contract, *, light: bool = True) -> None:
        super().__init__(contract, light=light)
        assert contract.holding is not None
        self._contract, self._holding = contract, contract.holding
        self._from_settled = False  # whether the last packet ended in a settled filter's event
        self._age = 0  # assumed steps since the last packet
        self._delayed: Follower | None = None  # silent up to `max_delay` steps ago
        self._under_live_tolerance: Follower | None = None  # silent under the live tolerance
        self._live_from: Keyframe | None = None

    def reach(self, span: Span) -> int:
        if span.drawing is not None:
            return REACH if self.stage.settled else 4 * STRIDE
        return STRIDE if span.status is Status.ASSUMED else super().reach(span)

    def run(self, span: Span, steps: int) -> Gaussian:
        if span.status is not Status.ASSUMED or span.keyframe is None:
            self._age = 0
            drawn = span.drawing is not None and span.status is Status.SILENT
            return self._run_polylines(span, steps) if drawn else super().run(span, steps)
        if not self._age:
            self._delayed = self._under_live_tolerance = None
            self._from_settled = span.first == span.keyframe.step + 1 and self.stage.near
            self.belief, self._jump = self.shown(), None
            if self._holding.max_delay is not None:
                self._delayed = copy.copy(self)
        # Another fork may share them.
        self._delayed, self._under_live_tolerance = (
            copy.copy(self._delayed),
            copy.copy(self._under_live_tolerance),
        )
        means = self._predictor.ahead(span.keyframe.state, span.first - span.keyframe.step, steps)
        covs = [self._assume(span, span.first + i, mean) for i, mean in enumerate(means)]
        return Gaussian(means, np.array(covs))

    def _run_polylines(self, span: Span, steps: int) -> Gaussian:
        beliefs = on_polylines(span, steps, self.shown())
        self.belief = Gaussian(beliefs.mean[-1], beliefs.cov[-1])
        self._cloud = self._jump = None
        for _ in range(steps):
            self.stage = self.stage.after(span.present)
            if self.stage.settled:
                break
        return beliefs

    def _assume(self, span: Span, step: int, mean: Array) -> Array:
        self._age += 1
        delayed = self._by_delay(span, step)
        covs = []
        if self._age >= self._holding.min_interval:
            covs = [
                cov for cov in (delayed, self._by_live_tolerance(span, step)) if cov is not None
            ]
        cov = min(covs, key=self._size) if covs else predict_cov(self.belief.cov, self._model)
        self.stage, self.belief = self.stage.after(span.present), Gaussian(mean, cov)
        return cov

    def _by_delay(self, span: Span, step: int) -> Array | None:
        delay = self._holding.max_delay
        if self._delayed is None or delay is None or self._age <= delay:
            return None
        _silent(self._delayed, span, step - delay)
        return self._coasting.after(self._delayed.belief, delay).cov

    def _by_live_tolerance(self, span: Span, step: int) -> Array | None:
        trigger, keyframe = self._contract.live_trigger, span.keyframe
        if trigger is None or keyframe is None:
            return None
        if self._under_live_tolerance is None:
            self._under_live_tolerance = self._under(trigger)
            self._live_from = keyframe._replace(step=step - 1)
        _silent(self._under_live_tolerance, span._replace(keyframe=self._live_from), step)
        return self._under_live_tolerance.belief.cov

    def _under(self, trigger: Trigger) -> Follower:
        """A follower that goes on from here under another trigger."""
        twin = copy.copy(self)
        twin._trigger = trigger
        if self._from_settled:
            P = gains.settled(self._model).cov
            keyframe = Gaussian(np.zeros(self._model.n), P + self._contract.rounding_cov)
            drift = self._coasting.after(keyframe, self._age - 1).cov - P
            twin._table = drift_table(self._model, trigger, drift)
        else:
            spread = root(self.belief.cov - self.stage.cov)
            twin._cloud = np.random.default_rng(0).standard_normal((CLOUD, len(spread))) @ spread.T
        return twin

    def _size(self, cov: Array) -> float:
        H = self._model.H
        return float(np.trace(self._trigger.precision @ H @ cov @ H.T))


def _silent(follower: Follower, span: Span, step: int) -> None:
    follower.run(span._replace(status=Status.SILENT, first=step, last=step), 1)
