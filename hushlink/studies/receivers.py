"""The estimators of a study and their rivals, each for many runs at once."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators import Estimator
from fusion_center.estimators.evidence import Evidence
from fusion_center.estimators.keyframe import blend, intersect
from fusion_center.estimators.sampling import Sampling, sampling_with
from fusion_center.estimators.sebkf import sebkf_noise
from hushlink.studies import stacked
from hushlink.studies.case import Contender, Task
from hushlink.studies.followers import Followers, NonlinearFollowers
from hushlink.studies.loss import LossyLinks
from hushlink.studies.sensors import Step, simulate
from protocol import filters
from protocol.errors import InputError
from protocol.kalman import Gaussian, predict, prior, update
from protocol.values import Array
from sensor_node.simulation import generator


class BatchEstimator(ABC):
    """Estimates all runs of a task, one step at a time."""

    def __init__(self, task: Task) -> None:
        self.model, self.trigger = task.case.contract.model, task.case.trigger
        mean, cov = prior(self.model)
        runs = len(task.runs)
        self.belief = Gaussian(np.tile(mean, (runs, 1)), np.tile(cov, (runs, 1, 1)))
        self._H = filters.rows_of(self.model, self.model.everything)[0]

    def _predict(self) -> Gaussian:
        predict = stacked.predict if self.model.linear else filters.predict
        return predict(self.belief, self.model)

    def _update(self, belief: Gaussian, y: Array, R: Array) -> Gaussian:
        if isinstance(self._H, np.ndarray):
            return stacked.update(belief, y, self._H, R)
        return filters.update(belief, y, self._H, R)

    def _taking(self, readings: Array, arrived: NDArray[np.bool_]) -> Gaussian:
        """The next belief of a filter that takes these of the readings, and nothing else."""
        mean, cov = self._predict()
        for y, runs in zip(readings, arrived, strict=True):
            if runs.any():
                heard = Gaussian(mean[runs], cov[runs])
                mean[runs], cov[runs] = self._update(heard, y[runs], self.model.R[None])
        return Gaussian(mean, cov)

    @abstractmethod
    def step(self, step: Step) -> Gaussian:
        """The next belief: mean (runs, n), and cov (runs, n, n) or one (n, n) for all."""

    @property
    def fallbacks(self) -> int:
        return 0


class BatchedSebkf(BatchEstimator):
    def step(self, step: Step) -> Gaussian:
        belief = self._predict()
        R, Z = self.model.R[..., None], self.trigger.Z[..., None]
        for y, fired in zip(step.y, step.fired, strict=True):
            noise = sebkf_noise(R, Z, 1.0 - fired).transpose(2, 0, 1)
            belief = self._update(belief, y, noise)
        return belief


class BatchedKeyframes(BatchEstimator):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._followers = (Followers if self.model.linear else NonlinearFollowers)(task.case)
        self.views = self.belief  # of each sensor, after the last step

    def step(self, step: Step) -> Gaussian:
        self.views = self._followers.views(step)
        return self.fused(self.views)

    def fused(self, views: Gaussian) -> Gaussian:
        means, covs = views
        fuse = blend if self.trigger.deterministic else intersect
        return fuse(views) if len(means) > 1 else Gaussian(means[0], covs[0])

    @property
    def fallbacks(self) -> int:
        return self._followers.fallbacks


class EveryReading(BatchEstimator):
    """The rival that nothing can beat: a Kalman filter to which every reading is sent."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._links = LossyLinks(task.case, task.chunk, "every reading")
        self._one_cov = self.model.linear and not task.case.loss  # for all runs
        if self._one_cov:
            self.belief = Gaussian(self.belief.mean, self.model.prior_cov)

    def step(self, step: Step) -> Gaussian:
        if not self._one_cov:
            return self._taking(step.readings, self._links.send(True))
        belief = predict(self.belief, self.model)
        for y in step.readings:
            belief = update(belief, y, self.model.H, self.model.R)
        return belief


class Intermittent(BatchEstimator):
    """The rival that gets the events, and takes silence for a missing reading."""

    def step(self, step: Step) -> Gaussian:
        return self._taking(step.y, step.fired)


class Periodic(BatchEstimator):
    """The rival that spends the trigger's events on the sensors' estimates, evenly spaced."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        case, chunk = task.case, task.chunk
        steps = simulate(case, chunk)
        events = round(sum(int(step.fired.sum()) for step in steps) / case.sensors)
        # Every run gets the same number, as a run's own count would reveal how its target moved.
        each, left_over = divmod(events, len(chunk))
        self._sends = np.full(len(chunk), each)
        self._sends[:left_over] += 1
        self._steps, self._links = case.steps, LossyLinks(case, chunk, "periodic")

    def step(self, step: Step) -> Gaussian:
        mean, cov = self._predict()
        # A run earns sends / steps of a message per step, and sends when it passes a whole one.
        due = (step.number * self._sends) % self._steps < self._sends
        arrived = self._links.send(due)
        runs = arrived.any(axis=0)
        # Equal covariances intersect to the mean of the estimates, with that same covariance.
        shares = arrived[:, runs, None] / arrived[:, runs, None].sum(axis=0)
        mean[runs] = (shares * step.estimates[:, runs]).sum(axis=0)
        own = step.cov
        cov[runs] = own if own.ndim == 2 else (shares[..., None] * own[:, runs]).sum(axis=0)
        return Gaussian(mean, cov)


class RunByRun(BatchEstimator):
    """Any `Estimator`, one for each run, fed as on the live link."""

    def __init__(self, task: Task, kind: type[Estimator]) -> None:
        super().__init__(task)
        self._first = task.rows.start
        case, options = task.case, {}
        if kind is Sampling:
            kind, options = sampling_with(case.reselections), {"particles": case.particles}
        self._estimators = [
            kind(self.model, prior(self.model), generator(case.seed, "study", run), **options)
            for run in task.runs
        ]

    def step(self, step: Step) -> Gaussian:
        H, R, n = self._H, self.model.R, self.model.n
        means, covs = map(np.empty_like, self.belief)
        for i, estimator in enumerate(self._estimators):
            run = self._first + i
            heard = zip(step.fired[:, run].tolist(), step.y[:, run], strict=True)
            belief = estimator.step([Evidence(event, y, H, R, self.trigger) for event, y in heard])
            if not isinstance(belief, Gaussian) or list(map(np.shape, belief)) != [(n,), (n, n)]:
                raise InputError(
                    f"{type(estimator).__name__}.step must return a Gaussian with a mean "
                    f"({n},) and a cov ({n}, {n})"
                )
            means[i], covs[i] = estimator.belief = belief
        return Gaussian(means, covs)

    @property
    def fallbacks(self) -> int:
        return sum(estimator.fallbacks for estimator in self._estimators)


BATCHED: dict[str, type[BatchEstimator]] = {
    "sebkf": BatchedSebkf,
    "keyframe": BatchedKeyframes,
    "kf": EveryReading,
    "intermittent": Intermittent,
    "periodic": Periodic,
}


def receiver_for(estimator: Contender, task: Task) -> BatchEstimator:
    return BATCHED[estimator](task) if isinstance(estimator, str) else RunByRun(task, estimator)
