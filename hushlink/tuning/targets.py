"""Finds the tolerance at which a log stays within an event rate, or a budget of bytes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushlink.budget import HOUR
from hushlink.config import Config
from hushlink.sending.signal_models import Motion
from hushlink.tuning.blocks import whole
from hushlink.tuning.candidates import DEADBAND
from hushlink.tuning.counting import count_filtered, timeline
from hushlink.tuning.defaults import usual_tolerance, widened
from hushlink.tuning.fitting import Fit, Motions, fit, plans, with_dropouts
from hushlink.tuning.progress import Steps
from hushlink.tuning.rivals import rules_of
from protocol.errors import InputError
from protocol.predictor import sends_state
from protocol.values import Array
from sensor_node.sources import Series

_ENOUGH, _TRIES = 4, 10  # fits: once one has met the budget, and at all
_WIDE, _NEAR = np.geomspace(1e-5, 1e6, 100), np.geomspace(0.4, 2.5, 100)
_COMMON = (Motion(0.01, 1.0, 0.03), Motion(0.03, 1.0, 10.0), Motion(0.01, 1.0, 1000.0, 30.0))


class Target(NamedTuple):
    """One of the three. The bytes and the airtime are those of one sensor, without its set-up."""

    rate: float | None = None
    bytes_per_hour: float | None = None
    airtime_per_day: float | None = None  # seconds

    def messages(self, series: Sequence[Series], bytes_each: float) -> float:
        if self.rate is not None:
            return self.rate * sum(one.length for one in series)
        return (self.bytes_per_hour or 0.0) * sensor_hours(series) / bytes_each


def sensor_hours(series: Sequence[Series]) -> float:
    return sum(one.length * one.period for one in series) / HOUR


def starting_point(series: Sequence[Series], config: Config) -> Config:
    """The config with a size to scale, and with each sensor's `max_dropout`."""
    if not config.trigger.sized:
        config = config.replace(trigger=config.trigger.replace(tolerance=usual_tolerance(series)))
    return with_dropouts(series, config)


def fit_within(series: Sequence[Series], config: Config, target: Target, progress: Steps) -> Fit:
    """A size in the config only gives the proportions between the components.

    The best motions depend on the tolerance and the tolerance on them, so they are found in turn.
    """
    config = starting_point(series, config)
    motions = [[DEADBAND] * len(one.names) for one in series]
    # A guess, until a fit has counted them.
    bytes_each = float(config.sensor.cost.message(8 + 12 * len(series[0].names)))
    widths, misses = _WIDE, 0
    met: dict[float, Fit] = {}
    for attempt in range(_TRIES):
        counts = _messages(series, config, motions, widths, progress)
        allowed = target.messages(series, bytes_each)
        if not counts.min() <= allowed or (target.rate or 0) > 1:
            break
        aim = max(allowed * 0.98 ** (misses**2), counts.min())
        width = float(widths[np.argmax(counts <= aim)]) * (1 + 0.01 * misses)
        if met and (width > 0.99 * min(met) or attempt >= _ENOUGH):
            break
        found = fit(series, widened(config, width, digits=3), progress)
        motions, bytes_each = found.motions, found.sent.wire_bytes / found.sent.messages
        spent = found.sent.messages / target.messages(series, bytes_each)
        if spent > 1:
            misses += 1
        else:
            met[width] = found
            if spent > 0.97:
                break
        widths = np.append(width * _NEAR, _WIDE[-1])
    if not met:
        raise _refusal(series, config, int(counts.min()), bytes_each)
    return met[min(met)]


def _refusal(series: Sequence[Series], config: Config, fewest: int, each: float) -> InputError:
    lowest = math.ceil(1e6 * fewest / sum(one.length for one in series)) / 1e6
    cure = "" if config.trigger.max_silence == 0 else "; a larger --max-silence lowers that floor"
    return InputError(
        f"that budget is out of range here: choose a rate from {lowest:g} to 1, or at least "
        f"{math.ceil(fewest * each / sensor_hours(series)):,} wire bytes an hour{cure}"
    )


def _messages(
    series: Sequence[Series], config: Config, motions: Motions, widths: Array, progress: Steps
) -> Array:
    """The log's messages at these multiples of the tolerance, under the best of a few motions."""
    progress.stage("Finding the tolerance", len(series))
    totals = np.zeros(len(widths))
    for piece, plan, own in zip(whole(series), plans(series, config), motions, strict=True):
        options = [own, *([motion] * len(own) for motion in _COMMON)]
        if not sends_state(config.trigger.predictor):
            options = [[DEADBAND]]
        candidates = np.repeat(np.transpose(options), len(widths), axis=-1)
        tiled = np.tile(widths, len(options))
        counts = count_filtered(timeline(piece), candidates, rules_of(plan), tiled)
        totals += counts.sum(axis=(0, 1)).reshape(len(options), -1).min(axis=0)
        progress.advance()
    return totals
