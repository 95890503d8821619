"""The estimators of a study and their rivals, each for many runs at once."""

from abc import ABC, abstractmethod

import numpy as np

from fusion_center.estimators import Estimator
from fusion_center.estimators.keyframe import intersect
from fusion_center.estimators.sampling import Sampling
from fusion_center.estimators.sebkf import sebkf_noise
from fusion_center.evidence import Evidence
from hushlink.studies.case import Contender, Task
from hushlink.studies.followers import Followers
from hushlink.studies.sensors import Step, simulate
from protocol.errors import InputError
from protocol.kalman import Gaussian, predict, prior, update
from sensor_node.simulation import generator


class Receiver(ABC):
    def __init__(self, task: Task) -> None:
        self.model, self.trigger = task.case.contract.model, task.case.trigger
        mean, cov = prior(self.model)
        self.belief = Gaussian(np.tile(mean, (len(task.runs), 1)), cov)

    @abstractmethod
    def step(self, step: Step) -> Gaussian:
        """The next belief: mean (runs, n), and cov (runs, n, n) or one (n, n) for all."""

    @property
    def fallbacks(self) -> int:
        return 0


class BatchedSebkf(Receiver):
    def step(self, step: Step) -> Gaussian:
        belief = predict(self.belief, self.model)
        for y, fired in zip(step.y, step.fired, strict=True):
            noise = sebkf_noise(self.model.R, self.trigger.Z, 1.0 - fired[:, None, None])
            belief = update(belief, y, self.model.H, noise)
        return belief


class BatchedKeyframes(Receiver):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._followers = Followers(task.case)

    def step(self, step: Step) -> Gaussian:
        return _fused(Gaussian(step.anchors, self._followers.covs(step)))

    @property
    def fallbacks(self) -> int:
        return self._followers.fallbacks


class EveryReading(Receiver):
    """The rival that nothing can beat: a Kalman filter that gets every reading."""

    def step(self, step: Step) -> Gaussian:
        belief = predict(self.belief, self.model)
        for y in step.readings:
            belief = update(belief, y, self.model.H, self.model.R)
        return belief


class Intermittent(Receiver):
    """The rival that gets the events, and takes silence for a missing reading."""

    def step(self, step: Step) -> Gaussian:
        mean, cov = predict(self.belief, self.model)
        cov = np.broadcast_to(cov, (*mean.shape, self.model.n)).copy()
        for y, fired in zip(step.y, step.fired, strict=True):
            heard = Gaussian(mean[fired], cov[fired])
            mean[fired], cov[fired] = update(heard, y[fired], self.model.H, self.model.R)
        return Gaussian(mean, cov)


class Periodic(Receiver):
    """The rival that spends the trigger's events on the sensors' estimates, evenly spaced."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        case, chunk = task.case, task.chunk
        steps = simulate(case, chunk)
        events = round(sum(int(step.fired.sum()) for step in steps) / case.sensors)
        # Shared out equally: a run's own count of events would tell of its readings.
        self._sends = events // len(chunk) + (np.arange(len(chunk)) < events % len(chunk))
        self._steps = case.steps
        shape = (case.sensors, len(chunk), self.model.n)
        self._means, self._cov = np.zeros(shape), np.zeros((*shape[1:], self.model.n))

    def step(self, step: Step) -> Gaussian:
        means, cov = predict(Gaussian(self._means, self._cov), self.model)
        due = step.number * self._sends % self._steps < self._sends
        means[:, due], cov[due] = step.estimates[:, due], step.stage.cov
        self._means, self._cov = means, cov
        # Equal covariances intersect to the mean of the estimates, with that same covariance.
        return Gaussian(means.mean(axis=0), cov)


class RunByRun(Receiver):
    """Any `Estimator`, one for each run, fed as on the live link."""

    def __init__(self, task: Task, kind: type[Estimator]) -> None:
        super().__init__(task)
        self._first = task.runs.start - task.chunk.start
        options = {"particles": task.case.particles} if kind is Sampling else {}
        self._estimators = [
            kind(self.model, prior(self.model), generator(task.case.seed, "study", run), **options)
            for run in task.runs
        ]

    def step(self, step: Step) -> Gaussian:
        H, R, n = self.model.H, self.model.R, self.model.n
        means, covs = np.empty_like(self.belief.mean), np.empty((len(self._estimators), n, n))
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


BATCHED: dict[str, type[Receiver]] = {
    "sebkf": BatchedSebkf,
    "keyframe": BatchedKeyframes,
    "kf": EveryReading,
    "intermittent": Intermittent,
    "periodic": Periodic,
}


def receiver_for(estimator: Contender, task: Task) -> Receiver:
    return BATCHED[estimator](task) if isinstance(estimator, str) else RunByRun(task, estimator)


def _fused(views: Gaussian) -> Gaussian:
    return intersect(views) if len(views.mean) > 1 else Gaussian(views.mean[0], views.cov[0])
