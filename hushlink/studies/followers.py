"""What the keyframe estimator makes of every sensor and run of a chunk.

Jumps apart, the covariance depends only on the step of the last event. Mostly it is a row of the
drift table. Where the live `Follower` would not use that table, one `Follower` serves all that
share a last event.
"""

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.evidence import Keyframe, Span, Status, Witness
from fusion_center.estimators.keyframe import jumps, nonlinear
from fusion_center.estimators.keyframe.drift import drift_table
from fusion_center.estimators.keyframe.follower import Follower
from hushlink.studies.case import Case
from hushlink.studies.sensors import Step
from protocol import gains
from protocol.kalman import Gaussian, prior
from protocol.model import Model
from protocol.values import Array


class Followers:
    def __init__(self, case: Case) -> None:
        self.fallbacks = 0  # as live: jumps, and steps on which a follower's particles all but died
        self._contract, self._model = case.contract, case.contract.model
        self._trigger = case.trigger
        self._table = drift_table(self._model, case.trigger, case.contract.rounding_cov)
        self._start_up = last_step_far_from_settled(self._model, case.steps)
        self._before = gains.start(self._model)
        self._own: dict[int, Follower] = {}  # by the step of the last event

    def views(self, step: Step) -> Gaussian:
        """Mean (sensors, runs, n) and cov (sensors, runs, n, n). Call it for each step in turn."""
        means, covs, fired = step.anchors, self.covs(step), step.fired
        residual = step.y[fired] - means[fired] @ self._model.H.T
        z = step.z[fired] if step.number else residual  # the center knows no first reference
        jump = jumps.jump(residual, z, self._before, self._model.R, self._trigger)
        self.fallbacks += _count(jump)
        return _with_jump(Gaussian(means, covs), fired, jump)

    def covs(self, step: Step) -> Array:
        """The covariances of `views`, before the rule for jumps."""
        since, table = step.number - step.last_event, self._table
        longest = int(since.max())
        covs: Array = (step.cov + table.covs(0, min(longest + 1, table.capacity))).take(
            since, axis=0, mode="clip"
        )
        untabled = step.last_event < self._start_up
        if longest >= len(table) and not table.converged:
            untabled |= since >= len(table)
        events = np.unique(step.last_event[untabled]).tolist()
        self._own = {e: self._own.get(e) or self._follower(e, step.number) for e in events}
        for event, follower in self._own.items():
            if event < step.number:
                alike, before = step.last_event == event, follower.fallbacks
                covs[alike] = follower.run(self._span(event, step.number), 1).cov[0]
                self.fallbacks += (follower.fallbacks - before) * int(alike.sum())
        self._before = self._before.after(self._model.everything)
        return covs

    def _follower(self, event: int, now: int) -> Follower:
        """One that has heard this event, and the silence up to the step before `now`.

        It is made either at the event, or past the table's end, where the stage has settled.
        """
        follower = Follower(self._contract)
        follower.stage = self._before
        for number in range(event, max(now, event + 1)):
            follower.run(self._span(event, number), 1)
        return follower

    def _span(self, event: int, number: int) -> Span:
        model = self._model
        status = Status.MEASURED if number == event else Status.SILENT
        keyframe = Keyframe(event, np.zeros(model.m), np.zeros(model.n))
        return Span(status, number, number, model.everything, keyframe, Witness(self._contract))


class NonlinearFollowers:
    """`NonlinearFollower` for every sensor and run, none of which can share a covariance."""

    def __init__(self, case: Case) -> None:
        self.fallbacks = 0
        self._model, self._trigger = case.contract.model, case.trigger
        self._sensors = prior(self._model)  # the sensors' own beliefs, as the center knows them
        self._clouds = np.zeros((self._model.n, nonlinear.PARTICLES))

    def views(self, step: Step) -> Gaussian:
        model, means, fired = self._model, step.anchors, step.fired
        before = Gaussian(np.broadcast_to(self._sensors.mean, means.shape), self._sensors.cov)
        followed = nonlinear.filter_step(model, before, means, model.everything)
        self._sensors = Gaussian(means, followed.cov)
        self._clouds, D, few = nonlinear.silent_drift(
            self._clouds, followed, self._trigger, step.number
        )
        self._clouds[fired] = D[fired] = 0.0
        residual = model.difference(step.y[fired], model.read(means[fired]))
        z = step.z[fired] if step.number else residual
        events = followed._replace(H=followed.H[fired], K=followed.K[fired])
        jump = jumps.jump(residual, z, events, model.R, self._trigger)
        self.fallbacks += _count(jump) + int(few[~fired].sum())
        return _with_jump(Gaussian(means, followed.cov + D), fired, jump)


def _with_jump(views: Gaussian, fired: NDArray[np.bool_], jump: Gaussian | None) -> Gaussian:
    if jump is None:
        return views
    means, covs = views.mean.copy(), views.cov
    means[fired] += jump.mean
    covs[fired] += jump.cov
    return Gaussian(means, covs)


def _count(jump: Gaussian | None) -> int:
    return 0 if jump is None else int(jump.cov.any(axis=(1, 2)).sum())


def last_step_far_from_settled(model: Model, steps: int) -> int:
    stage = gains.start(model)
    last = 0
    for number in range(steps):
        stage = stage.after(model.everything)
        if stage.settled:
            break
        last = last if stage.near else number
    return last
