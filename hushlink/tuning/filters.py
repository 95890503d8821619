"""The sensor's Kalman filter for hundreds of candidate motions at once.

Components move on their own, so the matrices reduce to a few products of arrays (m, candidates).
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.sending.signal_models import Leap, leap, prior_variances
from protocol.values import Array


class Filtered(NamedTuple):
    """After one reading. The innovation of a missing component is meaningless."""

    level: Array
    velocity: Array  # per step
    innovation: Array
    S: Array


def leaps(motions: Array) -> Callable[[int], Leap]:
    """`leap` for these motions, remembered: most gaps have one of a few lengths."""
    return lru_cache(maxsize=64)(partial(leap, motions))


def filtered(steps: NDArray[np.int64], readings: Array, motions: Array) -> Iterator[Filtered]:
    """Run motions (4, m or 1, candidates) over readings (k, m) that fall on `steps` (k,)."""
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
