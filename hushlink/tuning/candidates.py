"""The motions that tuning may choose from: three families, each with more states than the last.

Only the ratios of the noises shape the events. So a candidate is a *point*, whose coordinates are
the logarithms of such ratios and of the rates of decay. They count time in the usual gaps between
readings, so that the same points serve however fine the steps are.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.sending.signal_models import WITH_CYCLE, WITH_SHORT, WITH_VELOCITY, Motion
from protocol.limits import MAX_STATES
from protocol.times import DAY
from protocol.values import Array
from sensor_node.sources import Series

# The rivals, as motions. At walk = q / 6 the velocity is the last change, and no more.
DEADBAND = Motion(math.inf, 1.0, 1e-7)
DEAD_RECKONING = Motion(0.0, 1.0, 1e-7, 1 / 6)

# The least and the most of each coordinate. "Trend" is q + walk.
_DAMPING = (1e-4, 3.0)  # the least stands for a constant velocity, and the most for a level
_WALK_OVER_Q = (1e-2, 1e6)  # the least stands for no walk
_R_OVER_TREND = (1e-3, 1e5)  # with less, a track that its device has smoothed would pass for exact
_SHORT_OVER_TREND = (1e-1, 1e3)  # with more, the level would never forget the first reading
_SHORT_DAMPING = (3e-3, 2.0)
_CYCLE_OVER_TREND = (1e-4, 1e2)
_CYCLE_DAMPING_A_DAY = (1e-3, 0.3)

_SCATTERED = 128  # first points, where a grid would have too many
_FEWEST_READINGS = 500  # below this, more than two states could only fit chance
_FEWEST_DAYS = 10
_LONGEST_PERIOD = DAY / 8  # the third harmonic needs more than six readings a day


class Family(NamedTuple):
    states: int
    bounds: Array  # (2, coordinates): the least and the most
    first: Array  # (count, coordinates): where a search starts. Of equals, the earliest wins.
    pace: int = 1  # the usual steps from one reading to the next

    def motions(self, points: Array) -> Array:
        """As `motions_at`, with time counted in steps."""
        return _per_step(motions_at(points), self.pace)


def usual_gap(steps: NDArray[np.int64]) -> int:
    return int(np.quantile(np.diff(steps), 0.5, method="lower")) if len(steps) > 1 else 1


def baselines(series: Series) -> list[Motion]:
    """The deadband and dead reckoning, at the pace of this series."""
    both = _per_step(np.transpose([DEADBAND, DEAD_RECKONING]), usual_gap(series.steps))
    return [Motion(*each) for each in both.T.tolist()]


def _per_step(motions: Array, pace: int) -> Array:
    """Motions (fields, ...) whose unit of time is `pace` steps, with a step as the unit."""
    damping, q, r, *rates = motions
    # The noise of a velocity moves the level with the cube of time, and all others in proportion.
    q = q / np.where(np.isinf(damping), pace, float(pace) ** 3)
    return np.array([damping / pace, q, r, *np.divide(rates, pace)])


def families(series: Series, readings: int) -> list[Family]:
    """Those worth a search, the plainest first. `series` is a sensor's whole log."""
    pace = usual_gap(series.steps)
    return [family._replace(pace=pace) for family in _families(series, readings, pace)]


def _families(series: Series, readings: int, pace: int) -> list[Family]:
    interval = pace * series.period
    only_a_position = series.frame is not None and len(series.names) == 2
    found = [plain(moving=only_a_position)]
    if only_a_position or readings < _FEWEST_READINGS:
        return found
    # Beside these parts, the velocity is always a damped one.
    trend = [(1e-3, 2.0), _WALK_OVER_Q, _R_OVER_TREND]
    short = [*trend, _SHORT_OVER_TREND, _SHORT_DAMPING]
    found.append(_scattered(WITH_SHORT, short))
    if interval <= _LONGEST_PERIOD and series.length * series.period >= _FEWEST_DAYS * DAY:
        a_step = np.multiply(_CYCLE_DAMPING_A_DAY, interval / DAY)
        found.append(_scattered(WITH_CYCLE, [*short, _CYCLE_OVER_TREND, tuple(a_step)]))
    return [family for family in found if family.states * len(series.names) <= MAX_STATES]


def plain(*, moving: bool) -> Family:
    """A level, a damped velocity or a constant velocity. For what is `moving`, velocities lead."""
    noises = (0.03, 1e-3, 0.3, 3.0, 30.0, 300.0, 1e4)
    walks = (_WALK_OVER_Q[0], 1.0, 30.0, 1e3)
    velocities = [
        *itertools.product((0.03, 0.01, 0.1, 0.003, 0.3, 1.0), walks, noises),
        (_DAMPING[0], DEAD_RECKONING.walk, _R_OVER_TREND[0]),
        *itertools.product([_DAMPING[0]], walks, noises),
    ]
    levels = [(_DAMPING[1], _WALK_OVER_Q[0], noise) for noise in noises]
    bounds = np.log([_DAMPING, _WALK_OVER_Q, _R_OVER_TREND]).T
    return Family(
        WITH_VELOCITY, bounds, np.log(velocities + levels if moving else levels + velocities)
    )


def _scattered(states: int, ranges: list[tuple[float, float]]) -> Family:
    least, most = bounds = np.log(ranges).T
    first = np.random.default_rng(0).uniform(least, most, (_SCATTERED, len(ranges)))
    return Family(states, bounds, first)


def motions_at(points: Array) -> Array:
    """The fields of `Motion` (fields, ...) at points (..., coordinates) of any family."""
    logs = np.moveaxis(points, -1, 0)
    damping, walk, r, *parts = np.exp(logs)
    level, straight = logs[0] >= np.log(_DAMPING[1]), logs[0] <= np.log(_DAMPING[0])
    walk = np.where(level | (logs[1] <= np.log(_WALK_OVER_Q[0])), 0.0, walk)
    damping = np.where(level, math.inf, np.where(straight, 0.0, damping))
    zero, one, trend = np.zeros_like(walk), np.ones_like(walk), 1 + walk
    short, short_damping = parts[:2] or (zero, one)
    cycle, cycle_damping = parts[2:] or (zero, one)
    return np.array(
        [damping, one, r * trend, walk, short * trend, short_damping, cycle * trend, cycle_damping]
    )
