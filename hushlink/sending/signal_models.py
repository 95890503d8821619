"""The models for real signals: each reading component moves on its own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocol.model import Model
from protocol.values import LARGEST_ENTRY, Array

DIFFUSE = 1e22  # the prior variance of a level, which may lie anywhere, over that of its noises


class Motion(NamedTuple):
    """One component's motion, with time counted in steps.

    `damping` is the rate at which its velocity decays: 0 is constant velocity, and inf is a level
    that has none. `q` is the density of the process noise, and `r` the variance of a reading.
    `walk` is the density of a random walk of the level itself, beside what the velocity does.
    """

    damping: float
    q: float
    r: float
    walk: float = 0.0

    @property
    def kind(self) -> str:
        if self.damping == math.inf:
            return "level"
        return "damped velocity" if self.damping else "constant velocity"

    def scaled(self, factor: float) -> "Motion":
        """With all noises scaled alike, the gain stays the same, and so do the events."""
        return Motion(self.damping, self.q * factor, self.r * factor, self.walk * factor)


class Leap(NamedTuple):
    """A = [[1, travel], [0, decay]] and Q = [[pp, pv], [pv, vv]], for arrays of motions."""

    travel: Array
    decay: Array
    pp: Array
    pv: Array
    vv: Array


def leap(motions: Array, steps: int = 1) -> Leap:
    """Over `steps` steps, for motions (4, ...): an integrated Ornstein-Uhlenbeck velocity."""
    damping, q, _, walk = motions
    level, t = np.isinf(damping), float(steps)
    g = np.where(level, 0.0, damping) * t
    small = g < 1e-3  # the closed form cancels here, so use its series
    safe = np.where(small, 1.0, g)
    travel = np.where(small, 1 - g / 2 + g * g / 6, -np.expm1(-safe) / safe)
    vv = np.where(small, 1 - g + 2 * g * g / 3, -np.expm1(-2 * safe) / (2 * safe))
    pp = np.where(small, 1 / 3 - g / 4 + 7 * g * g / 60, (1 - 2 * travel + vv) / safe**2)
    q, walk = np.where(level, 0.0, q), np.where(level, q + walk, walk)
    pv = (travel * t) ** 2 / 2
    return Leap(travel * t, np.exp(-g), q * pp * t**3 + walk * t, q * pv, q * vv * t)


def prior_variances(motions: Array) -> tuple[Array, Array]:
    """Of the level and of the velocity before step 0, for motions (4, ...)."""
    damping, q, r, walk = motions
    noise = q + r + walk
    stationary = q / np.maximum(2 * damping, 1e-30)
    return np.minimum(DIFFUSE * noise, LARGEST_ENTRY), np.minimum(100 * noise, stationary)


def signal_model(motions: Sequence[Motion], names: Sequence[str], period: float) -> Model:
    """The model of readings with these names. Velocities are per second."""
    states: list[str] = []
    size = sum(1 if motion.damping == math.inf else 2 for motion in motions)
    A, Q, H, P0 = np.zeros((size, size)), np.zeros((size, size)), [], []
    for motion, name in zip(motions, names, strict=True):
        n = 1 if motion.damping == math.inf else 2
        travel, decay, pp, pv, vv = leap(np.array(motion))
        units = np.array([1.0, 1 / period])
        block = slice(len(states), len(states) + n)
        A[block, block] = np.array([[1.0, travel * period], [0.0, decay]])[:n, :n]
        Q[block, block] = (np.array([[pp, pv], [pv, vv]]) * np.outer(units, units))[:n, :n]
        H.append(np.eye(size)[block.start])
        rate = f"{name[:120]}_rate"
        while rate in names or rate in states:  # a log may well hold both `flow` and `flow_rate`
            rate += "_"
        states += [name, rate][:n]
        P0 += (np.array(prior_variances(np.array(motion))) * units**2).tolist()[:n]
    R = np.diag([motion.r for motion in motions])
    return Model.of(A=A, Q=Q, H=H, R=R, P0=np.diag(P0), states=states, readings=names)


def default_model(names: Sequence[str], Z: Array, period: float, *, geographic: bool) -> Model:
    """For a live source with no config: nothing is known but the tolerance, and what it is."""
    if geographic:
        # A vehicle or a person: speed changes by about 1 m/s in a second, and lasts minutes.
        r = min(1.0, float(Z.diagonal().min()) / 100)
        motions = [Motion(min(period / 100, 3.0), period**3, r)] * 2
    else:
        motions = [Motion(math.inf, z / 25, z / 400) for z in Z.diagonal()]
    return signal_model(motions, names, period)
