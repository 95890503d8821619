"""The simulated target and its readings, drawn from the model itself."""

import hashlib
import math
from collections.abc import Iterator

import numpy as np

from protocol.errors import InputError
from protocol.kalman import root
from protocol.model import Model
from protocol.values import Array

BLOCK = 256


def generator(seed: int, *purpose: object) -> np.random.Generator:
    """An independent stream of random numbers for each seed and purpose."""
    return np.random.default_rng([seed, int.from_bytes(_digest(purpose))])


def _digest(purpose: tuple[object, ...]) -> bytes:
    return hashlib.blake2s(repr(purpose).encode(), digest_size=16).digest()


def simulate(
    model: Model, seed: int, *, track: str = "", sensor: str = "", first: int = 0
) -> Iterator[tuple[Array, Array]]:
    """The true state (n,) and the reading (m,) of each step from `first` on, without end.

    The truth depends on the seed and the track, the reading's noise also on the sensor, so that
    sensors in separate processes watch one target. A `first` above 0 needs a stable model, whose
    past can be left out.
    """
    process, noise = root(model.Q), root(model.R)
    start = generator(seed, "start", track).standard_normal(model.n)
    x = model.prior_mean + root(model.prior_cov) @ start
    block = max(0, first - _memory(model)) // BLOCK if first else 0
    while True:
        states = generator(seed, "truth", track, block).standard_normal((BLOCK, model.n))
        states = states @ process.T
        for i in range(BLOCK):
            states[i] = x = model.move(x) + states[i]
            if not abs(x[0]) < 1e15 or (i == BLOCK - 1 and not np.abs(x).max() < 1e15):
                raise InputError("the simulated target runs off to infinity: model.A is unstable")
        errors = generator(seed, "noise", track, sensor, block).standard_normal((BLOCK, model.m))
        readings = model.read(states) + errors @ noise.T
        skipped = max(0, first - block * BLOCK)
        yield from zip(states[skipped:], readings[skipped:], strict=True)
        block += 1


def _memory(model: Model) -> int:
    """The steps after which a stable model has forgotten where it was."""
    radius = float(np.abs(np.linalg.eigvals(model.A)).max())
    if radius > 0.9999:
        raise InputError(
            "wall_clock needs a stable model, with every eigenvalue of model.A below 0.9999"
        )
    return model.n + math.ceil(-25 / math.log(max(radius, 1e-9)))
