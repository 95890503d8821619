"""The sensor's Kalman filter for hundreds of candidate motions at once.

It is Schmitt and Noack, eqs. (10) and (11) with γ = 1.
Components move on their own, so the matrices reduce to a few products of arrays (m, candidates).
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.sending.signal_models import WITH_VELOCITY, Leap, leap, matrices, prior_variances
from hushlink.tuning.candidates import usual_gap
from protocol.values import Array

_DOUBLINGS = 14
_LARGEST = 1e30
_LONG, _FEW_HOLES = 500, 0.02  # readings, and a share of them: then the gain is mostly settled


class Filtered(NamedTuple):
    """After one reading. The innovation of a missing component is meaningless."""

    level: Array
    velocity: Array  # per step
    innovation: Array
    S: Array


class FilterState(NamedTuple):
    """The same for any number of states. The first is the value that a reading reads."""

    state: Sequence[Array] | Array  # (n, m, candidates)
    innovation: Array
    S: Array


def estimates(
    steps: NDArray[np.int64], readings: Array, motions: Array, n: int, period: float
) -> Iterator[FilterState]:
    """Run motions (fields, candidates) of n states over each component of readings (k, m)."""
    holes = (np.diff(steps) > 1).sum() + np.isnan(readings).any(axis=1).sum()
    if n > WITH_VELOCITY or (len(steps) >= _LONG and holes <= _FEW_HOLES * len(steps)):
        return _at_settled_gain(steps, readings, motions, n, period)
    states = filtered(steps, readings, motions[:, None])
    return (FilterState((level, velocity), *rest) for level, velocity, *rest in states)


def leaps(motions: Array) -> Callable[[int], Leap]:
    """`leap` for these motions, remembered: most gaps have one of a few lengths."""
    return lru_cache(maxsize=64)(partial(leap, motions))


def filtered(steps: NDArray[np.int64], readings: Array, motions: Array) -> Iterator[Filtered]:
    """Run motions (fields, m or 1, candidates) over readings (k, m) that fall on `steps` (k,)."""
    over, r = leaps(motions), motions[2]
    present = ~np.isnan(readings)[..., None]
    values = np.nan_to_num(readings)[..., None]
    level, velocity = values[0], np.zeros_like(r)
    (pp, vv), pv = prior_variances(motions), np.zeros_like(r)
    gaps, fulls = np.diff(steps, prepend=-1).tolist(), np.all(present[..., 0], axis=1).tolist()
    for y, has, gap, full in zip(values, present, gaps, fulls, strict=True):
        travel, decay, qpp, qpv, qvv = over(gap)
        level = level + travel * velocity
        carried = pv + travel * vv
        pp = pp + travel * (pv + carried) + qpp
        pv = decay * carried + qpv
        S, innovation = pp + r, y - level
        weight = 1 / S if full else has / S
        kept = r * weight if full else np.where(has, r * weight, 1.0)
        gain = pv * weight
        level = level + pp * weight * innovation
        velocity = decay * velocity + gain * innovation
        vv = decay * decay * vv + qvv - gain * pv
        pp, pv = pp * kept, pv * kept
        yield Filtered(level, velocity, innovation, S)


def _at_settled_gain(
    steps: NDArray[np.int64], readings: Array, motions: Array, n: int, period: float
) -> Iterator[FilterState]:
    """Quicker than following the covariance, which beyond two states is too dear.

    It errs at the start and after a gap. That only ranks candidates: the transmitter judges them.
    """
    A, Q, _ = matrices(motions, n, period)
    gaps = np.diff(steps, prepend=steps[0]).tolist()
    usual = usual_gap(steps)
    P = _settled_prediction(*_as_one_step(A, Q, usual), motions[2])
    S = P[:, 0, 0] + motions[2]
    K = (P[:, 0].T / S)[:, None]

    @lru_cache(maxsize=64)
    def over(gap: int) -> Array:
        return np.ascontiguousarray(np.moveaxis(np.linalg.matrix_power(A, gap), 0, -1))

    present, values = ~np.isnan(readings), np.nan_to_num(readings)
    x = np.zeros((n, readings.shape[1], len(A)))
    x[0] = values[present.argmax(axis=0), np.arange(readings.shape[1]), None]
    for y, has, gap in zip(values[..., None], present[..., None], gaps, strict=True):
        x = np.einsum("ijc,jmc->imc", over(gap), x)
        innovation = (y - x[0]) * has
        x += K * innovation
        if gap != usual:  # here the gain can be unstable: such a candidate just scores badly
            x = x.clip(-_LARGEST, _LARGEST)
        yield FilterState(x, innovation, S)


def _as_one_step(A: Array, Q: Array, steps: int) -> tuple[Array, Array]:
    """A and Q over so many steps, by repeated squaring."""
    if steps == 1:
        return A, Q
    B, N = _as_one_step(A, Q, steps // 2)
    B, N = B @ B, B @ N @ B.mT + N
    return (A @ B, A @ N @ A.mT + Q) if steps % 2 else (B, N)


def _settled_prediction(A: Array, Q: Array, r: Array) -> Array:
    """The predicted covariance after 2^_DOUBLINGS readings, by doubling the Riccati equation."""
    identity = np.eye(A.shape[-1])
    F, G, P = A.mT, np.multiply.outer(1 / r, np.diag(identity[0])), Q
    for _ in range(_DOUBLINGS):
        W = np.linalg.inv(identity + G @ P)
        F, G, P = F @ W @ F, G + F @ W @ G @ F.mT, P + F.mT @ P @ W @ F
    return P
