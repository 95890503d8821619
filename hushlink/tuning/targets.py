"""Finds the tolerance at which a log stays within an event rate, or a budget of bytes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushlink.budget import HOUR
from hushlink.config import Config
from hushlink.harness.rivals import rules_of
from hushlink.signal_models import Motion
from hushlink.tuning.blocks import whole
from hushlink.tuning.counting import count_filtered
from hushlink.tuning.defaults import usual_tolerance, widened
from hushlink.tuning.fitting import Fit, fit, plans, with_dropouts
from hushlink.tuning.progress import Steps
from hushlink.tuning.search import DEADBAND, timeline
from protocol.errors import InputError
from protocol.values import Array
from protocol.wire import wire_bytes
from sensor_node.sources import Series

_TRIES = 8
_WIDE, _NEAR = np.geomspace(1e-5, 1e6, 300), np.geomspace(0.1, 10, 300)


class Target(NamedTuple):
    """One of the two. The bytes are those of one sensor, without its set-up."""

    rate: float | None = None
    bytes_per_hour: float | None = None


def sensor_hours(series: Sequence[Series]) -> float:
    return sum(one.length * one.period for one in series) / HOUR


def fit_within(series: Sequence[Series], config: Config, target: Target, progress: Steps) -> Fit:
    """A size in the config only gives the proportions between the components."""
    if not config.trigger.sized:
        config = config.replace(trigger=config.trigger.replace(tolerance=usual_tolerance(series)))
    config = with_dropouts(series, config)
    steps, hours = sum(one.length for one in series), sensor_hours(series)

    def allowed(bytes_each: float) -> float:
        if target.rate is not None:
            return target.rate * steps
        return (target.bytes_per_hour or 0.0) * hours / bytes_each

    def refusal(fewest: int, bytes_each: float) -> InputError:
        lowest = math.ceil(1e5 * fewest / steps) / 1e5
        cure = "; heartbeats count too, so raise --max-silence" if rules.max_silence else ""
        return InputError(
            f"this log cannot meet that budget: choose a rate from {lowest:g} to 1, or at least "
            f"{math.ceil(fewest * bytes_each / hours):,} wire bytes an hour{cure}"
        )

    rules = rules_of(plans(series[:1], config)[0])
    first = Motion(0.01, 1.0, 0.1) if series[0].frame else DEADBAND
    motions = [[first] * len(one.names) for one in series]
    bytes_each = float(wire_bytes(8 + 12 * len(series[0].names)))  # until a fit has counted them
    widths, width, best = _WIDE, 1.0, None
    for attempt in range(_TRIES):
        progress.stage("Finding the tolerance", len(series))
        counts = _messages(series, config, motions, widths, progress)
        if not attempt and not (counts.min() <= allowed(bytes_each) and (target.rate or 0) <= 1):
            raise refusal(int(counts.min()), bytes_each)
        # The motions change with the tolerance, so after a miss aim lower.
        aim = max(allowed(bytes_each) * 0.98 ** (max(attempt - 1, 0) ** 2), counts.min())
        width = float(widths[np.argmax(counts <= aim)]) * (1 + 0.01 * max(attempt - 1, 0))
        found = fit(series, widened(config, width, digits=3), progress)
        motions, bytes_each = found.motions, found.sent.wire_bytes / found.sent.messages
        if found.sent.messages <= allowed(bytes_each) and (best is None or width < best[0]):
            best = width, found
        if best is not None and attempt:
            return best[1]
        widths = np.append(width * _NEAR, _WIDE[-1])
    raise refusal(int(counts.min()), bytes_each)


def _messages(
    series: Sequence[Series],
    config: Config,
    motions: list[list[Motion]],
    widths: Array,
    progress: Steps,
) -> Array:
    """The log's messages at each of these multiples of the config's tolerance."""
    totals = np.zeros(len(widths))
    for piece, plan, each in zip(whole(series), plans(series, config), motions, strict=True):
        sending = np.array([DEADBAND] if config.trigger.predictor == "sod" else each).T[..., None]
        totals += count_filtered(timeline(piece), sending, rules_of(plan), widths).sum(axis=(0, 1))
        progress.advance()
    return totals
