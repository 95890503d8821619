"""The models for real signals: each reading component moves on its own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocol.model import Model
from protocol.values import Array

DIFFUSE = 1e20  # the prior variance of a level, which may lie anywhere


class Motion(NamedTuple):
    """One component's motion, with time counted in steps.

    `damping` is the rate at which its velocity decays: 0 is constant velocity, and inf is a level
    that has none. `q` is the density of the process noise, and `r` the variance of a reading.
    """

    damping: float
    q: float
    r: float

    def matrices(self) -> tuple[Array, Array]:
        """A and Q over one step: a random walk, or an integrated Ornstein-Uhlenbeck velocity."""
        g = self.damping
        if g == math.inf:
            return np.ones((1, 1)), np.full((1, 1), self.q)
        if g < 1e-3:  # the closed form cancels here, so use its series
            travel, vv = 1 - g / 2 + g * g / 6, 1 - g + 2 * g * g / 3
            pp = 1 / 3 - g / 4 + 7 * g * g / 60
        else:
            travel, vv = -math.expm1(-g) / g, -math.expm1(-2 * g) / (2 * g)
            pp = (1 - 2 * travel + vv) / g**2
        pv = travel**2 / 2
        return np.array([[1, travel], [0, math.exp(-g)]]), self.q * np.array([[pp, pv], [pv, vv]])


def signal_model(motions: Sequence[Motion], names: Sequence[str], period: float) -> Model:
    """The model of readings with these names. Velocities are per second."""
    states: list[str] = []
    size = sum(1 if motion.damping == math.inf else 2 for motion in motions)
    A, Q, H, P0 = np.zeros((size, size)), np.zeros((size, size)), [], []
    for motion, name in zip(motions, names, strict=True):
        a, q = motion.matrices()
        units = np.array([1.0, 1 / period])[: len(a)]
        block = slice(len(states), len(states) + len(a))
        A[block, block], Q[block, block] = (
            a * np.outer(units, 1 / units),
            q * np.outer(units, units),
        )
        H.append(np.eye(size)[block.start])
        states += [name, f"{name[:120]}_rate"][: len(a)]
        P0 += [DIFFUSE, 100 * (motion.q + motion.r) / period**2][: len(a)]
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
