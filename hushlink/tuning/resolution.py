"""Keeps a tuned model from claiming less noise than the readings' own resolution.

The model that sends least often takes each reading as exact. But a reading that was rounded to a
step d is off by at least that rounding, whose variance is d² / 12.
"""

from itertools import product

import numpy as np

from hushlink.config import Config
from hushlink.sending.plan import plan_series
from hushlink.sending.signal_models import Motion
from hushlink.tuning.blocks import excerpts, whole
from hushlink.tuning.defaults import model_of
from hushlink.tuning.replay import sent
from hushlink.tuning.rivals import rules_of
from protocol.values import Array
from sensor_node.sources import Series

METRES_PER_DEGREE = 111_700.0  # of latitude, at most
FEW_VALUES = 10  # with fewer, a column's smallest step may be a change of the signal itself
TRIED_ON = 20_000  # readings of a longer log
FACTORS = (1.0, 1.25, 1.5, 2.0, 3.0)  # on the least noise
SHARES = (0.0, 0.1, 0.25, 0.5, 1.0)  # the power of that rise by which the other noises follow


def with_least_noise(series: Series, motions: list[Motion], config: Config) -> list[Motion]:
    """The motions of the config's model, with each reading's noise at its resolution or above.

    More noise changes the filter's gain, and so moves a few events either way. Of some variants,
    the first that costs no message is taken, or else the cheapest. The later ones raise the other
    noises part of the way too, which changes the gain less but widens the band.
    """
    plan = plan_series(series, config)
    assert plan.terms.contract.trigger is not None
    floors = least_noise(series, plan.terms.contract.trigger.Z).tolist()
    for row in rules_of(plan).states:  # which are exact
        floors[row] = 0.0
    if all(motion.r >= floor for motion, floor in zip(motions, floors, strict=True)):
        return motions

    sample = [piece.series for piece in excerpts(whole([series]), TRIED_ON)]

    def messages(config: Config) -> int:
        return sum(sent(plan_series(part, config)).messages for part in sample)

    before, tried = messages(config), []
    for share, factor in product(SHARES, FACTORS):
        raised = [_raised(*pair, factor, share) for pair in zip(motions, floors, strict=True)]
        model = model_of(series, raised, config)
        tried.append((messages(config.replace(model=model)), raised))
        if tried[-1][0] <= before:
            break
    return min(tried, key=lambda each: each[0])[1]


def least_noise(series: Series, Z: Array) -> Array:
    """Each component's variance of rounding, but at most that of half its tolerance."""
    steps = np.array([_smallest_step(column) for column in series.readings.T])
    if (frame := series.frame) is not None:  # fixes are rounded in degrees, not on the map
        latitude, longitude = frame.to_degrees(*series.readings[:, :2].T)
        eastward = np.cos(np.radians(frame.latitude)) * _smallest_step(np.round(longitude, 10))
        steps[:2] = METRES_PER_DEGREE * max(_smallest_step(np.round(latitude, 10)), eastward)
    least: Array = np.minimum(steps**2 / 12, Z.diagonal() / 4)
    return least


def _smallest_step(column: Array) -> float:
    values = np.unique(column[~np.isnan(column)])
    steps = np.diff(values)
    steps = steps[steps > 1e-12 * np.abs(values[1:])]  # 0.1 + 0.2 is the same reading as 0.3
    changes = np.diff(column[~np.isnan(column)])
    if not len(steps) or np.allclose(changes, changes[0], rtol=1e-6, atol=0):
        return 0.0  # a constant or an exact ramp shows no rounding
    return float(steps.min() if len(values) >= FEW_VALUES else min(steps.min(), 1.0))


def _raised(motion: Motion, floor: float, factor: float, share: float) -> Motion:
    if motion.r >= floor:
        return motion
    r = factor * floor
    return motion.scaled((r / motion.r) ** share)._replace(r=r)
