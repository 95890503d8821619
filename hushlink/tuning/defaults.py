"""The settings that a log suggests by itself: a tolerance, a start, and the longest dropout."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from hushlink.config import Config
from hushlink.sending.plan import GEOGRAPHIC_TOLERANCE
from hushlink.sending.signal_models import Motion, signal_model
from protocol.limits import MAX_JUMP
from protocol.model import Model
from protocol.values import Array
from sensor_node.sources import Series
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT

log = logging.getLogger("hushlink")

SHARE_OF_SPREAD = 0.05


def usual_tolerance(series: Sequence[Series]) -> tuple[float, ...]:
    if series[0].frame is not None:
        return (GEOGRAPHIC_TOLERANCE,)
    columns = np.concatenate([one.readings for one in series]).T
    return tuple(float(f"{SHARE_OF_SPREAD * _spread(column):.2g}") or 1.0 for column in columns)


def with_size(series: Sequence[Series], config: Config) -> Config:
    """The config with a tolerance to suit the log, if it has no size of its own."""
    if config.trigger.sized:
        return config
    tolerance = usual_tolerance(series)
    if series[0].frame is not None:
        said = f"{tolerance[0]:g} m"
    else:
        each = (f"{t:g} for {name}" for t, name in zip(tolerance, series[0].names, strict=True))
        said = f"{SHARE_OF_SPREAD:.0%} of each column's spread: {', '.join(each)}"
    log.warning("no --tolerance is given: using %s", said)
    return config.overridden(trigger={"tolerance": tolerance, "beta": config.trigger.beta})


def widened(config: Config, factor: float, digits: int = 12) -> Config:
    """The config with its trigger `factor` times as wide, in whichever way it gives the size."""
    trigger = config.trigger
    if trigger.grid is not None:
        trigger = trigger.replace(grid=tuple(step * factor for step in trigger.grid))
    if trigger.Z is not None:
        return config.replace(trigger=trigger.replace(Z=trigger.Z * factor**2))
    if trigger.alpha is not None:
        alpha = float(f"{trigger.alpha * factor**2:.{digits}g}")
        return config.replace(trigger=trigger.replace(alpha=alpha))
    tolerance = tuple(float(f"{t * factor:.{digits}g}") for t in trigger.tolerance or ())
    return config.replace(trigger=trigger.replace(tolerance=tolerance))


def model_of(series: Series, motions: Sequence[Motion], config: Config) -> Model:
    """On a one-way link it states the first values as `x0`, as packets then count from there."""
    model = signal_model(motions, series.names, series.period)
    if config.sensor.one_way is None or series.frame is not None:
        return model
    first = series.readings[(~np.isnan(series.readings)).argmax(axis=0), np.arange(model.m)]
    return model.replace(x0=np.nan_to_num(first) @ model.H)


def usual_dropout(series: Series) -> int:
    """A `max_dropout` that the log's ordinary gaps stay well below."""
    gaps = np.diff(series.steps)
    ordinary = float(np.quantile(gaps, 0.99, method="lower")) if len(gaps) else 1.0
    return min(max(DEFAULT_MAX_DROPOUT, math.ceil(3 * ordinary)), MAX_JUMP)


def _spread(column: Array) -> float:
    """Without the outer 1% on each side, unless nothing else varies."""
    values = column[~np.isnan(column)]
    if not len(values):
        return 0.0
    return float(np.ptp(np.quantile(values, [0.01, 0.99])) or np.ptp(values))
