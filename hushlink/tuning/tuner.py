"""`hushlink tune`: a config and what to expect of it, from a log or from a model alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hushlink import budget
from hushlink.column_flags import Selection, Sizes
from hushlink.config import SIZES, Config
from hushlink.runtime.wording import python_entry
from hushlink.sending.numbers import columns_of, in_numbers, warn_of_losses
from hushlink.sending.plan import series_of
from hushlink.sending.signal_models import with_states
from hushlink.sending.sources import load_log
from hushlink.tuning import links, saving, targets
from hushlink.tuning.blocks import HELD_OUT, excerpts, whole
from hushlink.tuning.column_words import described, tolerances
from hushlink.tuning.coverage import regions
from hushlink.tuning.fitting import SEARCHED, Fit, check_predictor, fit, held_out
from hushlink.tuning.progress import Steps
from hushlink.tuning.replay import Sent
from hushlink.tuning.targets import Target
from protocol.columns import NamedColumns
from protocol.errors import InputError
from protocol.predictor import sends_state
from protocol.transport.lorawan import ALLOWANCE
from protocol.trigger import Trigger
from protocol.values import Array, number
from sensor_node.sources import Series
from sensor_node.sources.memory import Source


@dataclass(frozen=True)
class Tuning:
    """`config` is ready for a sensor, and `config.to_toml()` is the text of its file."""

    config: Config
    facts: dict[str, Any]
    readings: int = 0  # in the log, if there is one

    def as_dict(self) -> dict[str, Any]:
        """The document that `hushlink tune --json` prints."""
        return dict(self.facts)

    @python_entry
    def save(self, path: str | Path) -> None:
        """Write the config. An existing file keeps its comments, and the tables not tuned."""
        saving.save(self.config, Path(path))


@python_entry
def tune(
    source: Source | None = None,
    config: Config | str | Path | None = None,
    *,
    columns: Selection | None = None,
    tolerance: Sizes | None = None,
    rate: float | None = None,
    bytes_per_hour: float | None = None,
    airtime_per_day: float | None = None,
    steps: int | None = None,
    **settings: Any,
) -> Tuning:
    """Choose the model from a log, and the trigger's size from a budget.

    That is a `rate`, `bytes_per_hour`, or with `link="lorawan"` the seconds of `airtime_per_day`,
    which are 30 unless a size is given. On a one-way link, `loss` chooses `repeat`.

    Without a source the model is the config's or the paper's, and without any target or size the
    trigger is the paper's Z*. `steps` limits how much of the log is used. Any other key of
    `[trigger]`, `[source]` or `[sensor]` may be given as a keyword.
    """
    config = config if isinstance(config, Config) else Config.load(config)
    settings |= {"columns": columns, "tolerance": tolerance}
    config = config.with_settings(settings, "trigger", "source", "sensor")
    if config.model is not None and not config.model.linear:
        raise InputError(
            "tuning fits linear models only, and would replace this config's nonlinear one: choose "
            "its noises yourself, and compare tolerances with `hushlink measure` or `study`"
        )
    check_predictor(config)
    config = links.with_repeats(config)
    target = _target(config, rate, bytes_per_hour, airtime_per_day)
    allowance = _allowance(target)
    if source is None and (config.columns or config.named):
        raise InputError("columns are tuned on a log of them: give a SOURCE")
    if source is None:
        return _from_model(links.within_lorawan(config, config.simulated()[1], allowance), target)
    log = load_log(source, config)
    series = series_of(log, config.overridden(sensor={"steps": steps}))
    config = config.replace(model=None, sensors={}, source=log.options)
    config = links.within_lorawan(config, min(one.period for one in series), allowance)
    with Steps() as progress:
        if target is None:
            found = fit(series, config, progress)
        else:
            found = targets.fit_within(series, config, target, progress)
        warn_of_losses(series, found.config)
        progress.stage("Cross-validating", 1)
        readings = sum(len(one.steps) for one in series)
        return Tuning(found.config, _facts(series, found, target), readings)


def _target(
    config: Config, rate: float | None, hourly: float | None, airtime: float | None
) -> Target | None:
    target = Target(
        number("rate", rate), number("bytes_per_hour", hourly), number("airtime_per_day", airtime)
    )
    budgets, lorawan = len(target) - target.count(None), config.sensor.link == "lorawan"
    if airtime is not None and not lorawan:
        raise InputError("only LoRaWAN counts airtime: give --airtime-per-day with --link lorawan")
    if budgets > 1:
        other = "a rate" if rate is not None else "a budget of bytes"
        last = "a budget of bytes" if airtime is None else "a budget of airtime"
        raise InputError(f"{other} and {last} both set the trigger's size: give one")
    if budgets:
        return target
    return Target(airtime_per_day=ALLOWANCE) if lorawan and not config.sized else None


def _allowance(target: Target | None) -> float:
    return ALLOWANCE if target is None or target.airtime_per_day is None else target.airtime_per_day


def _from_model(config: Config, target: Target | None) -> Tuning:
    model, period = config.simulated()
    if not sends_state(config.trigger.predictor):
        raise InputError(
            "without a log, rate and error can be forecast only under SODP: leave out "
            "--predictor, give a SOURCE, or run `hushlink study --predictor sod`"
        )
    holds = config.holds
    if target is not None and holds:
        stated = config.replace(model=model).overridden(source={"period": period})
        config = targets.simulation_within(stated, target)
    contract = config.contract(model, period)
    assert contract.trigger is not None
    trigger, limit, beta = contract.trigger, contract.max_silence, contract.trigger.beta
    size: dict[str, Any] = {}
    if target is not None and not holds:
        rate = target.rate
        if rate is None:
            rate = budget.rate_for_bytes(model, target.bytes_per_hour or 0.0, period)
        shape = None if _alpha(trigger) else trigger.Z
        found = budget.for_rate(model, rate, beta=beta, max_silence=limit, period=period, Z=shape)
        size = {"alpha": found.alpha} if shape is None else {"Z": found.alpha * shape}
    elif config.trigger.sized:
        found = budget.forecast(model, trigger, limit, period)
    else:
        star = budget.z_star(model, beta=beta, period=period)
        size = {"alpha": star.alpha}
        # The rule knows no heartbeat, but the config that it goes into has one.
        found = budget.forecast(
            model, trigger.replace(Z=star.alpha * np.eye(model.m)), limit, period
        )
    if size:
        config = config.replace(trigger=config.trigger.replace(**dict.fromkeys(SIZES) | size))
    config = config.replace(model=model).overridden(source={"period": period})
    facts = _trigger_facts(config, model.reading_names) | {
        "rule": "budget" if target else "z_star" if size else "given",
        "predicted_rate": found.rate,
        "predicted_mse": found.mse,
        "wire_bytes_per_hour": found.wire_bytes_per_hour,
        "fallbacks": found.fallbacks,
    }
    if holds:  # the forecast knows no packets
        facts |= _traffic_facts(targets.simulated(config), config, target)
    return Tuning(config, facts)


def _facts(series: Sequence[Series], found: Fit, target: Target | None) -> dict[str, Any]:
    config, steps = found.config, sum(one.length for one in series)
    series = [in_numbers(one, config) for one in series]
    judged = regions(excerpts(whole(series), SEARCHED), config, HELD_OUT)
    busiest = found.motions[int(np.argmax([len(one.steps) for one in series]))]
    names, columns = series[0].names, columns_of(series[0], config)
    motions = with_states(busiest, columns)
    kinds = {name: motion.kind for name, motion in zip(names, motions, strict=True)}
    return (_column_facts(columns, names) if columns else _trigger_facts(config, names)) | {
        "geographic": series[0].frame is not None,
        "sensors": len(series),
        "steps": steps,
        "motions": kinds,
        **_traffic_facts(found.sent, config, target),
        "predicted_mse": float(judged.variance.mean()) if len(judged.variance) else math.nan,
        "events": found.sent.events,
        "messages": found.sent.messages,
        "deadband_messages": found.rivals.deadband,
        "dead_reckoning_messages": found.rivals.dead_reckoning,
        "held_out": held_out(found),
        "coverage": judged.coverage,
        "withheld": len(judged.excess),
        "region_reach": float(np.median(judged.reach)) if len(judged.reach) else math.nan,
        "typical_interval": _typical_intervals(judged.intervals, names, columns),
    }


def _typical_intervals(
    intervals: Array, names: tuple[str, ...], columns: NamedColumns | None
) -> dict[str, float]:
    """The median 95% half-width of each reading; under a relative tolerance, as a share of it."""
    typical = {}
    for row, name in enumerate(names):
        if len(widths := intervals[~np.isnan(intervals[:, row]), row]):
            relative = columns is not None and columns.by_component[row].relative
            typical[name] = float(np.median(np.expm1(widths.clip(max=50)) if relative else widths))
    return typical


def _traffic_facts(sent: Sent, config: Config, target: Target | None) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "predicted_rate": sent.events / sent.steps,
        "wire_bytes_per_hour": sent.wire_bytes / sent.hours,
    }
    if config.holds:
        facts["packets_per_hour"] = sent.messages / sent.hours
    if config.trigger.polyline:
        facts["polyline"] = True
    return facts | links.link_facts(sent, config, _allowance(target))


def _trigger_facts(config: Config, names: tuple[str, ...]) -> dict[str, Any]:
    trigger = config.trigger.trigger(names)
    tolerance = np.sqrt(trigger.Z.diagonal()).tolist()
    return {
        "alpha": _alpha(trigger),
        "tolerance": dict(zip(names, tolerance, strict=True)),
        "beta": trigger.beta,
    }


def _column_facts(columns: NamedColumns, names: tuple[str, ...]) -> dict[str, Any]:
    return {
        "alpha": None,
        "tolerance": tolerances(columns, names),
        "beta": math.inf,
        "columns": described(columns),
    }


def _alpha(trigger: Trigger) -> float | None:
    """None unless Z = α I."""
    alpha = float(trigger.Z[0, 0])
    return alpha if np.array_equal(trigger.Z, alpha * np.eye(len(trigger.Z))) else None
