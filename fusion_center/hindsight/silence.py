"""What the keyframes on both sides of a silence, and the silence itself, say of its steps.

Everything is measured from the first keyframe x, carried on as A^l x. The sensor's estimate is d
from there, the true state t, and the reading is z from its reference:

    t ← A t + w,    z = H t + v,    d ← (I - K H) A d + K z

A silent step counts as a noisy reading of z = 0, and the second keyframe gives d and z. A Kalman
filter runs forward over u = (d, t, z), and the modified Bryson-Frazier smoother back. That one
inverts no covariance of u, which is singular as d is made of the readings.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocol import gains
from protocol.contract import Contract
from protocol.gains import Stage
from protocol.kalman import Gaussian, inverse, scaled_inverse
from protocol.model import components
from protocol.trigger import Trigger
from protocol.values import Array

SLACK = 1e-3  # of a keyframe's variance, for its rounding on the wire
PRECISION = 1e-9  # the least share of a variance that is kept, so that subtraction stays accurate
REFUTED = 4.0  # the d² of an overshoot, in innovations, from which it counts as a jump
PULLED = 0.1  # the share of a jump's square by which the sensor may have pulled its keyframe
SHARED_NUMBERS = 2**13  # in the covariances of the longest silence that is worth remembering


class SensorStep(NamedTuple):
    """One step of the sensor: the components that it read, and its filter afterwards."""

    present: int
    stage: Stage


class Silence(NamedTuple):
    """For each step from the first keyframe up to the second, which is left out.

    The observation is (d, z) at the second keyframe, with as much of z as the event carries.
    """

    contract: Contract
    closing: SensorStep
    watched: bool  # whether the step before the second keyframe had a reading
    V: Array  # (l, n, n): of t, given the silence
    C: Array  # (l, n, s): between t and the observation
    W: Array  # (s, s): of the observation
    forward: Array  # (l, n): the variances of t, given only the silence up to that step

    def given(self, d: Array, z: Array) -> Gaussian:
        """Each step's t, from d (..., n) and z (..., m): mean (..., l, n), cov (l, n, n).

        The cov has the leading axes too if the second keyframe of any is a jump.
        """
        z = z[..., components(self.closing.present)]
        observed = np.concatenate([d, z], axis=-1) if self.contract.contents.reading else d
        G = self.C @ scaled_inverse(self.W + self._jump(z))[..., None, :, :]
        cov = self.V - G @ self.C.mT
        return Gaussian((G @ observed[..., None, :, None])[..., 0], 0.5 * (cov + cov.mT))

    def _jump(self, z: Array) -> Array | float:
        """What to add to W where a reading lies too far outside the trigger for the model.

        The step before was inside, so the signal has jumped. That says little of the silence.
        """
        assert self.contract.trigger is not None
        trigger, stage = self.contract.trigger.restricted(self.closing.present), self.closing.stage
        if not (trigger.deterministic and self.watched):
            return 0.0
        distance = np.sqrt(np.maximum(np.vecdot(z @ trigger.precision, z), 1.0))
        overshoot = z * (1 - 1 / distance)[..., None]
        distance2 = np.vecdot(overshoot @ inverse(stage.S), overshoot)
        if not (distance2 > REFUTED).any():
            return 0.0
        jump = overshoot * np.sqrt(1 - REFUTED / np.maximum(distance2, REFUTED))[..., None]
        size = len(self.W)
        taken = np.concatenate([jump @ stage.K.T, jump], axis=-1)[..., :size]
        pulled = np.concatenate([jump @ np.linalg.pinv(stage.H).T, 0 * jump], axis=-1)[..., :size]
        return _square(taken) + PULLED * _square(pulled)


def silence(contract: Contract, opening: Stage, steps: Sequence[SensorStep]) -> Silence:
    """`steps` follow the first keyframe, and the last of them is the second."""
    short = len(steps) * contract.model.n**2 <= SHARED_NUMBERS
    if short and opening.settled and all(step.stage is opening for step in steps):
        return _settled(contract, len(steps))
    return _solved(contract, opening, steps)


@lru_cache(maxsize=256)
def _settled(contract: Contract, length: int) -> Silence:
    stage = gains.steady(contract.model.matrices)
    return _solved(contract, stage, [SensorStep(contract.model.everything, stage)] * length)


def silent_noise(trigger: Trigger, length: int) -> Array:
    """The noise with which each step of a silence, `length` from event to event, reads z = 0.

    At β = 2 this is exact. A hard trigger only says that z was inside, and says so again on each
    step, so together they count for about two. The ANEES checks the law between the two.
    """
    noise: Array = trigger.spread * max(1.0, length / 2) ** (1 - 2 / trigger.beta)
    return noise


def _solved(contract: Contract, opening: Stage, steps: Sequence[SensorStep]) -> Silence:
    model, trigger, rounding = contract.model, contract.trigger, contract.rounding_cov
    assert trigger is not None
    n, closing = model.n, steps[-1]
    d, t, z = slice(0, n), slice(n, 2 * n), slice(2 * n, None)
    length = sum(1 for step in steps if step.present)
    motion = lru_cache(maxsize=1)(lambda step: _motion(contract, step))

    # Forward. Of each step, keep Cov(t, u), and how the silence moved u.
    P = np.zeros((2 * n + model.m,) * 2)
    P[d, d] = P[d, t] = P[t, d] = rounding
    P[t, t] = rounding + opening.cov
    kept = [(P[t].copy(), np.zeros((len(P), model.m)), np.zeros((model.m, model.m)))]
    for step in steps[:-1]:
        F, N = motion(step)
        P = F @ P @ F.T + N
        weight = _weight(P[z, z], trigger, step.present, length)
        gain = P[:, z] @ weight
        P = P - gain @ P[z]
        P = 0.5 * (P + P.T)
        kept.append((P[t].copy(), gain, weight))

    F, N = motion(closing)
    read = components(closing.present) if contract.contents.reading else []
    told = [*range(n), *(2 * n + component for component in read)]
    W = (F @ P @ F.T + N)[np.ix_(told, told)]
    noise = np.concatenate([closing.stage.cov.diagonal(), model.R.diagonal()[read]])
    W += np.diag(SLACK * noise + PRECISION * W.diagonal())
    W[d, d] += rounding

    # Back. Λ is what the later silence says of u, and B carries u on to the observation.
    V, C = np.empty((len(steps), n, n)), np.empty((len(steps), n, len(told)))
    Lambda, B = np.zeros_like(P), F[told].T
    for k in reversed(range(len(steps))):
        Pt, gain, weight = kept[k]
        V[k], C[k] = Pt[:, t] - Pt @ Lambda @ Pt.T, Pt @ B
        if k:
            F, _ = motion(steps[k - 1])
            L = F - gain @ F[z]
            Lambda, B = L.T @ Lambda @ L + F[z].T @ weight @ F[z], L.T @ B
    watched = len(steps) == 1 or steps[-2].present != 0
    forward = variances(np.array([Pt[:, t] for Pt, _, _ in kept]))
    return Silence(contract, closing, watched, V, C, W, forward)


def _motion(contract: Contract, step: SensorStep) -> tuple[Array, Array]:
    """F and N, such that u ← F u plus noise of covariance N."""
    model = contract.model
    A, H, n, m = model.A, model.H, model.n, model.m
    K = np.zeros((n, m))
    K[:, components(step.present)] = step.stage.K
    from_w = np.concatenate([K @ H, np.eye(n), H])
    from_v = np.concatenate([K, np.zeros((n, m)), np.eye(m)])
    F = np.zeros((2 * n + m, 2 * n + m))
    F[:n, :n], F[:, n : 2 * n] = A - K @ H @ A, from_w @ A
    return F, from_w @ model.Q @ from_w.T + from_v @ model.R @ from_v.T


def _weight(Pz: Array, trigger: Trigger, present: int, length: int) -> Array:
    """The inverse of the innovation's covariance at a silent step; 0 for absent components."""
    if present == (1 << len(Pz)) - 1:
        return inverse(Pz + silent_noise(trigger, length))
    weight = np.zeros_like(Pz)
    if present:
        rows = np.ix_(components(present), components(present))
        weight[rows] = inverse(Pz[rows] + silent_noise(trigger.restricted(present), length))
    return weight


def variances(covs: Array) -> Array:
    return np.diagonal(covs, axis1=-2, axis2=-1)


def no_wider(covs: Array, limits: Array) -> Array:
    """The covariances (k, n, n), with each variance scaled down to its limit (k, n) if above it."""
    own = variances(covs)
    shares = np.divide(limits, own, out=np.ones_like(limits), where=own > limits)
    return covs * _square(np.sqrt(shares))


def _square(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def inside(offset: Array, move: Array, trigger: Trigger) -> Array:
    """The share (...) of `move` (..., m) that leaves `offset` plus it inside a hard trigger.

    It is 0 where `offset` is outside already.
    """
    offset, move = offset @ trigger.whitener, move @ trigger.whitener
    a, b, room = np.vecdot(move, move), np.vecdot(offset, move), 1 - np.vecdot(offset, offset)
    reach = np.sqrt(np.maximum(b * b + a * room, 0.0)) - b  # a times the root of the quadratic
    share = np.divide(reach, a, out=np.ones_like(a), where=reach < a)
    return np.where(room < 0, 0.0, share)


def partly(before: Array, after: Gaussian, share: Array) -> Gaussian:
    """Go only a share of the way from the means `before`. The rest widens the covariance."""
    rest = (after.mean - before) * (1 - share)[..., None]
    return Gaussian(after.mean - rest, after.cov + _square(rest))
