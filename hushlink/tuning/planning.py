"""From a log to a plan for each of its sensors, with a tuned model where the config has none."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hushlink.config import Config
from hushlink.sending.numbers import warn_of_losses
from hushlink.sending.plan import Plan, by_fields, plan_series, series_of
from hushlink.tuning.defaults import with_size
from hushlink.tuning.fitting import Fit, check_predictor, fit
from hushlink.tuning.progress import Steps
from sensor_node.sources import Log, Series


class Planned(NamedTuple):
    series: list[Series]
    plans: list[Plan]  # one for each series
    fit: Fit | None  # of the series that lacked a model, if any did


def plan_log(source: Log, config: Config) -> list[Plan]:
    """A plan for each sensor of a log. Where the config has no model, one is tuned."""
    several = len(source.series) > 1
    groups = (replace(source, series=group) for group in by_fields(source.series))
    return [plan for group in groups for plan in _planned(group, config, several).plans]


def planned(source: Log, config: Config) -> Planned:
    """As `plan_log`, with what the plans were made from. All sensors must have the same fields."""
    return _planned(source, config, len(source.series) > 1)


def _planned(source: Log, config: Config, several: bool) -> Planned:
    series = series_of(source, config)
    config = with_size(series, config)
    warn_of_losses(series, config)
    found = _fit_lacking(series, config)
    config = found.config if found else config
    plans = [plan_series(one, config.of_sensor(one.id), several) for one in series]
    return Planned(series, plans, found)


def with_tuned_models(series: Sequence[Series], config: Config) -> Config:
    """The config with a model for each series that lacks one."""
    found = _fit_lacking(series, config)
    return found.config if found else config


def _fit_lacking(series: Sequence[Series], config: Config) -> Fit | None:
    lacking = [one for one in series if config.of_sensor(one.id).model is None]
    if not lacking:
        return None
    check_predictor(config)
    with Steps() as progress:
        return fit(lacking, config, progress)
