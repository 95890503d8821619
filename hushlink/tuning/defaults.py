"""The settings that a log suggests by itself: a tolerance, a start, and the longest dropout."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from hushlink.column_settings import POSITION, column_names, updated, without_size
from hushlink.config import Config
from hushlink.sending.numbers import columns_of, warn_of_unused_size, with_labels, with_units
from hushlink.sending.plan import GEOGRAPHIC_TOLERANCE
from hushlink.sending.signal_models import Motion, signal_model, with_states
from protocol.limits import MAX_JUMP
from protocol.model import Model
from protocol.values import Array
from sensor_node.sources import Series
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT

log = logging.getLogger("hushlink")

SHARE_OF_SPREAD = 0.05
_WIDEST_SHARE = 0.99  # a relative tolerance of 100% would not even tell the sign


def usual_tolerance(series: Sequence[Series]) -> tuple[float, ...]:
    """One for each column, of which a position is one."""
    columns = np.concatenate([one.readings for one in series]).T
    usual = tuple(float(f"{SHARE_OF_SPREAD * _spread(column):.2g}") or 1.0 for column in columns)
    return usual if series[0].frame is None else (GEOGRAPHIC_TOLERANCE, *usual[2:])


def with_size(series: Sequence[Series], config: Config, *, warn: bool = True) -> Config:
    """The config with a tolerance to suit the log, wherever it has no size of its own.

    Named columns each get a complete table, with the labels of the log's states.
    """
    readings, geographic = series[0].names, series[0].frame is not None
    names = column_names(readings, geographic=geographic)
    warn_of_unused_size(config, readings, geographic=geographic)
    if config.is_named(readings, geographic=geographic):
        lacking = without_size(config.column_keys(readings, geographic=geographic))
    else:
        lacking = [] if config.trigger.sized else names
    usual = dict(zip(names, usual_tolerance(series), strict=True)) if lacking else {}
    if lacking and warn:
        said = [f"{usual[POSITION]:g} m"] if geographic and POSITION in lacking else []
        if each := [f"{usual[name]:g} for {name}" for name in lacking[len(said) :]]:
            said.append(f"{SHARE_OF_SPREAD:.0%} of each column's spread: {', '.join(each)}")
        log.warning("no --tolerance is given: using %s", ", and ".join(said))
    if config.is_named(readings, geographic=geographic):
        changes = {name: {"tolerance": usual[name]} for name in lacking}
        config = config.with_columns(readings, changes, geographic=geographic)
        config = with_units(config, readings, series[0].units, geographic=geographic)
        return with_labels(series, config)
    if not lacking:
        return config
    sized = {"tolerance": tuple(usual.values()), "beta": config.trigger.beta}
    return config.overridden(trigger=sized)


def widened(config: Config, factor: float, digits: int = 12) -> Config:
    """The config with its trigger `factor` times as wide, in whichever way it gives the size.

    Of named columns only the tolerances change: states stay exact, and limits where they are.
    """

    def wider(size: float, power: int = 1) -> float:
        return float(f"{size * factor**power:.{digits}g}")

    trigger = config.trigger
    if config.named:
        changes = {
            name: {
                "tolerance": table.tolerance and wider(table.tolerance),
                "relative": table.relative and min(wider(table.relative), _WIDEST_SHARE),
            }
            for name, table in config.columns.items()
        }
        return config.replace(columns=updated(config.columns, changes))
    if trigger.grid is not None:
        trigger = trigger.replace(grid=tuple(step * factor for step in trigger.grid))
    if trigger.Z is not None:
        return config.replace(trigger=trigger.replace(Z=trigger.Z * factor**2))
    if trigger.alpha is not None:
        return config.replace(trigger=trigger.replace(alpha=wider(trigger.alpha, 2)))
    tolerance = tuple(map(wider, trigger.tolerance or ()))
    return config.replace(trigger=trigger.replace(tolerance=tolerance))


def model_of(series: Series, motions: Sequence[Motion], config: Config) -> Model:
    """On a one-way link it states the first values as `x0`, as packets then count from there."""
    motions = with_states(motions, columns_of(series, config))
    model = signal_model(motions, series.names, series.period)
    if config.sensor.one_way is None or (series.frame is not None and model.m == 2):
        return model
    first = series.readings[(~np.isnan(series.readings)).argmax(axis=0), np.arange(model.m)]
    if series.frame is not None:
        first[:2] = 0.0  # a position is sent whole, on the globe
    return model.replace(x0=np.nan_to_num(first) @ model.H)


def usual_dropout(series: Series) -> int:
    """A `max_dropout` that the log's ordinary gaps stay well below."""
    gaps = np.diff(series.steps)
    ordinary = float(np.quantile(gaps, 0.99, method="lower")) if len(gaps) else 1.0
    return min(max(DEFAULT_MAX_DROPOUT * series.interval, math.ceil(3 * ordinary)), MAX_JUMP)


def _spread(column: Array) -> float:
    """Without the outer 1% on each side, unless nothing else varies."""
    values = column[~np.isnan(column)]
    if not len(values):
        return 0.0
    return float(np.ptp(np.quantile(values, [0.01, 0.99])) or np.ptp(values))
