"""The keyframe estimator for a nonlinear model: N(f^l(x), P + D), as in `follower`.

The sensor's covariance P and its drift's covariance D now depend on where the target is, so no
table can serve. P follows from the sensor's own filter, run along the keyframe's course. D comes
from particles, as in `drift`, with that filter's linear fits of f and h in place of A and H.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.evidence import Keyframe, Span, Status
from fusion_center.estimators.keyframe import jumps
from fusion_center.estimators.keyframe.drift import FEWEST_SURVIVORS
from protocol.coasting import coasting
from protocol.contract import Contract
from protocol.filters import rows_of
from protocol.kalman import Gaussian, inverse, prior, root
from protocol.model import Model, components
from protocol.nonlinear import Nonlinear, Observation, cubature
from protocol.trigger import Trigger
from protocol.values import Array

PARTICLES = 400
STRIDE = 3  # steps in about a millisecond
SETTLING_STEPS = 50  # steps of readings after which the prior no longer shows in P


class FilterStep(NamedTuple):
    """One step of the sensor's filter, as far as the center knows it. Leading axes are a batch."""

    A: Array
    H: Array
    K: Array
    S: Array
    cov: Array


def filter_step(model: Model, before: Gaussian, mean: Array, present: int) -> FilterStep:
    """From the sensor's belief `before` to a step on which its estimate is near `mean`."""
    h, R = rows_of(model, present)
    assert isinstance(model, Nonlinear) and isinstance(h, Observation)
    motion = cubature.fit(model.move, before)
    ahead = Gaussian(mean, cubature.predicted(motion, model).cov)
    after, K, S, reading = cubature.update(ahead, h(mean), h, R)
    return FilterStep(motion.slope, reading.slope, K, S, after.cov)


def silent_drift(
    cloud: Array, step: FilterStep, trigger: Trigger, number: int
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """The particles (..., n, N) after the silent step `number`, D, and where it is approximate."""
    rng = np.random.default_rng(number)  # so the result does not depend on how spans were cut
    m, count = step.S.shape[-1], cloud.shape[-1]
    innovations = cubature.square_root(step.S) @ rng.standard_normal((m, count))
    moved = step.A @ cloud
    d, z = moved + step.K @ innovations, step.H @ moved + innovations
    weights, offset = trigger.phi(z.mT), rng.random()
    total = weights.sum(axis=-1)
    few = (total < 1e-100) | (total**2 < FEWEST_SURVIVORS * np.vecdot(weights, weights))
    if few.any():
        # Hardly a particle stays silent, so move them all there, as an ensemble filter would.
        target = root(trigger.spread) @ rng.standard_normal((m, count))
        gain = d @ z.mT @ inverse(z @ z.mT + count * trigger.spread)
        d = np.where(few[..., None, None], d + gain @ (target - z), d)
        weights = np.where(few[..., None], 1.0, weights)
    weights /= weights.sum(axis=-1, keepdims=True)
    D = (d * weights[..., None, :]) @ d.mT
    return _resampled(d, weights, offset), 0.5 * (D + D.mT), few


def _resampled(particles: Array, weights: Array, offset: float) -> Array:
    """Systematic resampling of each cloud (n, N) of the batch, whose weights sum to 1."""
    count = weights.shape[-1]
    ends = np.minimum(weights.cumsum(axis=-1) * count + offset, count).astype(np.intp)
    ends[..., -1] = count
    copies = np.diff(ends, prepend=0).ravel()
    chosen = particles.mT.reshape(len(copies), -1).repeat(copies, axis=0)
    return chosen.reshape(particles.mT.shape).mT


class NonlinearFollower:
    """Has the methods of `Follower`. A shallow copy is independent of the original."""

    settled = False  # the covariance always depends on the steps before

    def __init__(self, contract: Contract, *, light: bool = True) -> None:
        self.fallbacks = 0
        self._model, self._predictor = contract.model, contract.predicts
        self._coasting = coasting(contract.model)
        self._shown = self._sensor = prior(contract.model)  # the latter has P alone
        self._cloud: Array | None = None
        self._midway = False

    def start_midway(self) -> None:
        self._midway = True

    def reach(self, span: Span) -> int:
        return STRIDE

    def run(self, span: Span, steps: int) -> Gaussian:
        keyframe = span.keyframe
        if keyframe is None or span.status is Status.UNKNOWN:
            beliefs = [self.coast(1) for _ in range(steps)]
        elif span.status is Status.MEASURED:
            beliefs = [self._event(span, keyframe)]
        else:
            means = self._predictor.ahead(keyframe.state, span.first - keyframe.step, steps)
            beliefs = [self._silence(span, span.first + i, mean) for i, mean in enumerate(means)]
        return Gaussian(*map(np.array, zip(*beliefs, strict=True)))

    def coast(self, steps: int, present: int = 0) -> Gaussian:
        self._shown = self._coasting.after(self._shown, steps)
        self._sensor, self._cloud = self._coasting.after(self._sensor, steps), None
        return self._shown

    def _event(self, span: Span, keyframe: Keyframe) -> Gaussian:
        model, state, before = self._model, keyframe.state, span.previous
        if self._midway:
            self._midway, self._sensor = False, Gaussian(state, model.prior_cov)
            for _ in range(SETTLING_STEPS):
                self._follow(state, model.everything)
        step = self._follow(state, span.present)
        self._shown, self._cloud = self._sensor, np.zeros((model.n, PARTICLES))

        _, R, trigger = span.witness.cut(span.present)
        assert trigger is not None
        expected = state
        if before is not None:
            expected = self._predictor.ahead(before.state, keyframe.step - before.step, 1)[0]
        errors = model.difference(keyframe.reading, model.read(np.array([state, expected])))
        residual, z = errors[:, components(span.present)]
        if (jump := jumps.jump(residual, z, step, R, trigger)) is None:
            return self._shown
        self.fallbacks += 1
        return jumps.corrected(self._shown, jump)

    def _silence(self, span: Span, step: int, mean: Array) -> Gaussian:
        number, trigger = step - span.witness.offset, span.witness.cut(span.present)[2]
        assert trigger is not None
        if self._cloud is None:
            normals = np.random.default_rng([number, 1]).standard_normal((len(mean), PARTICLES))
            self._cloud = root(self._shown.cov - self._sensor.cov) @ normals
        followed = self._follow(mean, span.present)
        self._cloud, D, fell_back = silent_drift(self._cloud, followed, trigger, number)
        self.fallbacks += int(fell_back)
        self._shown = Gaussian(mean, followed.cov + D)
        return self._shown

    def _follow(self, mean: Array, present: int) -> FilterStep:
        step = filter_step(self._model, self._sensor, mean, present)
        self._sensor = Gaussian(mean, step.cov)
        return step
