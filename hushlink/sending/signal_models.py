"""The models for real signals: each reading component moves on its own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocol.columns import STATE_Q, STATE_R, NamedColumns
from protocol.limits import MAX_NAME
from protocol.model import Model
from protocol.times import DAY
from protocol.values import LARGEST_ENTRY, Array

DIFFUSE = 1e22  # the prior variance of a level, which may lie anywhere, over that of its noises
HARMONICS = 3
# A component's states, in order. A motion has the first 1, 2, 3 or all of them.
_SUFFIXES = (
    "",
    "_rate",
    "_short",
    *(f"_day{h}_{part}" for h in range(1, HARMONICS + 1) for part in ("cos", "sin")),
)
WITH_VELOCITY, WITH_SHORT, WITH_CYCLE = 2, 3, len(_SUFFIXES)  # numbers of states


class Motion(NamedTuple):
    """One component's motion, with time counted in steps.

    `damping` is the rate at which its velocity decays: 0 is constant velocity, and inf is a level
    that has none. `q` is the density of the process noise, and `r` the variance of a reading.
    `walk` is the density of a random walk of the level itself, beside what the velocity does.

    Two parts may lie on top, each with the density of its noise and the rate at which it decays:
    a short-lived level, such as a door left open, and a daily cycle of three harmonics.
    """

    damping: float
    q: float
    r: float
    walk: float = 0.0
    short_q: float = 0.0
    short_damping: float = 1.0
    cycle_q: float = 0.0
    cycle_damping: float = 1.0

    @property
    def states(self) -> int:
        if self.cycle_q or self.short_q:
            return WITH_CYCLE if self.cycle_q else WITH_SHORT
        return 1 if self.damping == math.inf else WITH_VELOCITY

    @property
    def noise(self) -> float:
        return self.q + self.r + self.walk + self.short_q + self.cycle_q

    @property
    def kind(self) -> str:
        if self.damping == math.inf:
            return "level"
        velocity = "damped velocity" if self.damping else "constant velocity"
        if self.cycle_q:
            return f"{velocity}, short-lived level and daily cycle"
        return f"{velocity} and short-lived level" if self.short_q else velocity

    def scaled(self, factor: float) -> "Motion":
        """With all noises scaled alike, the gain stays the same, and so do the events."""
        noises = ("q", "r", "walk", "short_q", "cycle_q")
        return self._replace(**{noise: getattr(self, noise) * factor for noise in noises})


STATE = Motion(math.inf, STATE_Q, STATE_R)  # of a switch or a mode: it stays as it is


class Leap(NamedTuple):
    """A = [[1, travel], [0, decay]] and Q = [[pp, pv], [pv, vv]], for arrays of motions."""

    travel: Array
    decay: Array
    pp: Array
    pv: Array
    vv: Array


def leap(motions: Array, steps: int = 1) -> Leap:
    """Over `steps` steps, for motions (fields, ...): an integrated Ornstein-Uhlenbeck velocity."""
    damping, q, _, walk = motions[:4]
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
    """Of the level and of the velocity before step 0, for motions (fields, ...)."""
    damping, q, r, walk = motions[:4]
    noise = q + r + walk
    stationary = q / np.maximum(2 * damping, 1e-30)
    return np.minimum(DIFFUSE * noise, LARGEST_ENTRY), np.minimum(100 * noise, stationary)


def matrices(motions: Array, n: int, period: float) -> tuple[Array, Array, Array]:
    """A, Q and P0 (..., n, n) for motions (fields, ...) of n states. Velocities are per step.

    The first state is the sum of all parts, so it is what a reading reads and what users see.
    """
    short_q, short_damping, cycle_q, cycle_damping = motions[4:]
    A, Q, P0 = np.zeros((3, *motions.shape[1:], WITH_CYCLE, WITH_CYCLE))
    travel, decay, pp, pv, vv = leap(motions)
    A[..., 0, 0], A[..., 0, 1], A[..., 1, 1] = 1.0, travel, decay
    Q[..., 0, 0], Q[..., 0, 1], Q[..., 1, 0], Q[..., 1, 1] = pp, pv, pv, vv
    P0[..., 0, 0], P0[..., 1, 1] = prior_variances(motions)

    A[..., 2, 2], Q[..., 2, 2] = np.exp(-short_damping), short_q
    P0[..., 2, 2] = short_q / -np.expm1(-2 * short_damping)
    for harmonic, turn in enumerate(_turns(period), 1):
        pair = slice(1 + 2 * harmonic, 3 + 2 * harmonic)
        rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        noise = cycle_q / harmonic**2  # as in a sawtooth, the higher harmonics are weaker
        A[..., pair, pair] = np.multiply.outer(np.exp(-cycle_damping), rotation)
        Q[..., pair, pair] = np.multiply.outer(noise, np.eye(2))
        P0[..., pair, pair] = np.multiply.outer(noise / -np.expm1(-2 * cycle_damping), np.eye(2))

    # So far the first state is the level alone. T adds the short-lived level and the cosines to it.
    T = np.eye(n)
    T[0, 2:3] = T[0, 3::2] = 1.0
    A, Q, P0 = A[..., :n, :n], Q[..., :n, :n], P0[..., :n, :n]
    return T @ A @ np.linalg.inv(T), T @ Q @ T.T, P0


def outlook(motions: Array, n: int, period: float, steps: Array) -> Array:
    """H A^l (len(steps), n, count) for each l of `steps`, and motions (fields, count)."""
    damping, *_, short_damping, _, cycle_damping = motions
    t = steps[:, None]
    rate = np.clip(damping, 1e-300, 1e300)  # so that one formula serves for 0 and inf too
    rows = [np.ones_like(t * rate), -np.expm1(-np.minimum(rate, 1e3) * t) / rate]
    if n >= WITH_SHORT:
        rows.append(np.expm1(-short_damping * t))
    if n == WITH_CYCLE:
        left = np.exp(-cycle_damping * t)
        for turn in _turns(period):
            rows += [left * np.cos(turn * t) - 1, left * np.sin(turn * t)]
    return np.stack(rows[:n], axis=1)


def is_auxiliary(state: str, states: Sequence[str]) -> bool:
    """Whether `signal_model` added this state to a reading, as it adds a rate."""
    for suffix in _SUFFIXES[1:]:
        stems = {name[: MAX_NAME - 3 - len(suffix)] + suffix for name in states if name != state}
        if state.rstrip("_") in stems:
            return True
    return False


def _turns(period: float) -> Array:
    """The angle through which each harmonic of the day turns in a step."""
    return 2 * np.pi * period / DAY * np.arange(1.0, HARMONICS + 1)


def signal_model(motions: Sequence[Motion], names: Sequence[str], period: float) -> Model:
    """The model of readings with these names. Velocities are per second."""
    states: list[str] = []
    size = sum(motion.states for motion in motions)
    A, Q, P0 = np.zeros((3, size, size))
    H = np.zeros((len(names), size))
    for row, (motion, name) in enumerate(zip(motions, names, strict=True)):
        n = motion.states
        block = slice(len(states), len(states) + n)
        units = np.where(np.arange(n) == 1, 1 / period, 1.0)
        own_A, own_Q, own_P0 = matrices(np.array(motion), n, period)
        A[block, block] = own_A * np.outer(units, 1 / units)
        Q[block, block] = own_Q * np.outer(units, units)
        P0[block, block] = own_P0 * np.outer(units, units)
        H[row, block.start] = 1.0
        states.append(name)
        for suffix in _SUFFIXES[1:n]:
            state = name[: MAX_NAME - 3 - len(suffix)] + suffix
            while state in names or state in states:  # a log may hold `flow` and `flow_rate`
                state += "_"
            states.append(state)
    R = np.diag([motion.r for motion in motions])
    return Model.of(A=A, Q=Q, H=H, R=R, P0=P0, states=states, readings=names)


def default_model(
    names: Sequence[str],
    Z: Array,
    period: float,
    *,
    geographic: bool,
    columns: NamedColumns | None = None,
) -> Model:
    """For a live source with no config: nothing is known but the tolerance, and what it is."""
    motions = [Motion(math.inf, z / 25, z / 400) for z in Z.diagonal()]
    if geographic:
        # A vehicle or a person: speed changes by about 1 m/s in a second, and lasts minutes.
        r = min(1.0, float(Z.diagonal()[:2].min()) / 100)
        motions[:2] = [Motion(min(period / 100, 3.0), period**3, r)] * 2
    return signal_model(with_states(motions, columns), names, period)


def with_states(motions: Sequence[Motion], columns: NamedColumns | None) -> list[Motion]:
    """A motion for each component, with `STATE` in the place of each column that is a state."""
    if columns is None:
        return list(motions)
    pairs = zip(motions, columns.by_component, strict=True)
    return [STATE if column.rules.exact else motion for motion, column in pairs]
