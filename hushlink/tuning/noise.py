"""The size of the noises. It hardly moves an event, so it is free to make the covariance honest.

Only the fitted fold is used here, which leaves the other to judge the result.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hushlink.sending.signal_models import WITH_VELOCITY, Motion
from hushlink.tuning.blocks import FITTED, Piece
from hushlink.tuning.coverage import LEVEL, Regions
from hushlink.tuning.filters import estimates, filtered
from protocol.values import Array
from sensor_node.sources import Series

TRIES = 6
_FACTORS = (0.25, 1e4)  # on the likeliest scale; a narrower model would understate its dropouts
_FEWEST = 20  # withheld readings, for a 95th percentile
_AIM, _CLOSE = 0.9, 0.8  # for that percentile of `excess`, which must not pass 1


def at_likeliest_scale(
    pieces: Sequence[Piece], options: Sequence[Sequence[Motion]], Z: Array
) -> list[list[Motion]]:
    """Each option, a motion for each column, with the noises that fit the innovations."""
    scales = likeliest_scales(pieces, np.transpose(options), Z).T.tolist()
    return [
        [motion.scaled(scale) for motion, scale in zip(option, own, strict=True)]
        for option, own in zip(options, scales, strict=True)
    ]


def likeliest_scales(pieces: Sequence[Piece], motions: Array, Z: Array) -> Array:
    """Factors (m, candidates) that fit the innovations, for motions (fields, m, candidates)."""
    ratios = [_surprises(series, motions)[folds == FITTED] for series, folds in pieces]
    r, noise = motions[2], np.apply_along_axis(lambda each: Motion(*each).noise, 0, motions)
    # As one more reading, so that a constant or a missing column has a scale too.
    guess = Z.diagonal()[:, None] / 25 / noise
    ratio = np.concatenate([*ratios, guess[None]])
    # One wild reading must not set the scale of a whole log.
    ceiling = np.maximum(10 * np.nanquantile(ratio, 0.98, axis=0, method="lower"), 25 * guess)
    scales = np.nanmean(np.minimum(ratio, ceiling), axis=0)
    if pieces[0].series.frame is not None:
        scales[:2] = scales[:2].mean(axis=0)
    # Silence bounds the error by the tolerance, whatever the reading noise would allow.
    return np.asarray(np.minimum(scales, Z.diagonal()[:, None] / 4 / r))


def _surprises(series: Series, motions: Array) -> Array:
    """Each squared innovation over its variance (k, m, candidates); NaN for a missing reading."""
    steps, readings = series.steps, series.readings
    ratios = np.array([e.innovation**2 / e.S for e in filtered(steps, readings, motions)])
    # That filter knows a level and a velocity. Motions with more states need the other.
    for column in range(len(series.names)):
        states = np.array([Motion(*each).states for each in motions[:, column].T])
        if (more := states > WITH_VELOCITY).any():
            own = readings[:, [column]], motions[:, column, more], states.max(), series.period
            found = [e.innovation[0] ** 2 / e.S for e in estimates(steps, *own)]
            ratios[:, column, more] = found
    ratios[np.isnan(readings)] = np.nan
    return ratios


def honest_factor(regions_at: Callable[[float], Regions]) -> float:
    """About the least factor on all noises at which the 95% regions hold 95% of the readings."""
    tried: dict[float, float] = {}
    factor, slope = 1.0, 0.6
    for _ in range(TRIES):
        excess = regions_at(factor).excess
        if len(excess) < _FEWEST:
            break
        now = float(np.quantile(excess, LEVEL, method="higher"))
        if now < 1e-2:  # all but exact predictions say nothing of the noise
            break
        if tried:
            before, then = next(reversed(tried.items()))
            slope = float(np.clip(math.log(then / now) / math.log(factor / before), 0.1, 1.0))
        tried[factor] = now
        step = float(np.clip((now / _AIM) ** (1 / slope), 1 / 30, 30))
        factor = float(f"{np.clip(factor * step, *_FACTORS):.2g}")
        if _CLOSE <= now <= 1 or factor in tried:
            break
    # Under a stochastic trigger the regions stop growing, and then more noise gains nothing.
    least = min(tried.values(), default=0.0)
    enough = 1.0 if least <= 1 else 1.05 * least
    return min((each for each, value in tried.items() if value <= enough), default=factor)
