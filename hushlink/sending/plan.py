"""From a config and a source to what each sensor will send, and under which terms."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from hushlink.column_settings import POSITION, column_names, without_size
from hushlink.config import Config
from hushlink.runtime.terminal import printable
from hushlink.sending.numbers import in_numbers, values_behind, warn_of_unused_size, with_units
from hushlink.sending.sources import described_by
from hushlink.sending.stated import fitting_contract, untuned_model
from protocol.contract import DEFAULT_MAX_SILENCE
from protocol.errors import InputError
from protocol.geo.frame import Frame
from protocol.limits import MAX_JUMP, MAX_NAME
from protocol.model import Model
from protocol.trigger import Shape
from protocol.values import Array
from sensor_node.node import Terms, name_of, noise_name
from sensor_node.settings import SensorSettings
from sensor_node.simulation import simulate
from sensor_node.sources import Log, Series
from sensor_node.sources.angles import angle_columns
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT

log = logging.getLogger("hushlink")

GEOGRAPHIC_TOLERANCE = 10.0  # metres, where none is given


@dataclass(frozen=True, eq=False)
class Plan:
    """One sensor's whole run: `readings` (k, m) fall on `steps` (k,), out of `length` steps."""

    settings: SensorSettings
    terms: Terms
    steps: NDArray[np.int64]
    readings: Array
    length: int
    truth: Array | None = None  # (length, n), where the source is simulated
    values: Array | None = None  # (k, m): what the numbers of named columns stand for
    # For each step whose rows differ: its reading, and then its other rows (j, m).
    shared: Mapping[int, Array] = field(default_factory=dict)

    def pushes(self) -> Iterator[tuple[int, Array]]:
        """Each step with a reading, and what to give its transmitter."""
        for step, reading in zip(self.steps.tolist(), self.readings, strict=True):
            yield step, self.shared.get(step, reading)

    @property
    def name(self) -> str:
        return name_of(self.settings)

    @property
    def track(self) -> str:
        return self.settings.track or self.name


def plan_simulation(config: Config, length: int) -> Plan:
    model, period = config.simulated()
    settings = config.sensor
    source = simulate(model, settings.seed, track=settings.track or "", sensor=noise_name(settings))
    truth, readings = np.empty((length, model.n)), np.empty((length, model.m))
    for step, pair in enumerate(islice(source, length)):
        truth[step], readings[step] = pair
    terms = Terms(fitting_contract(config, model, period))
    return Plan(settings, terms, np.arange(length), readings, length, truth)


def series_of(source: Log, config: Config) -> list[Series]:
    """Each sensor's readings, up to the config's limit of steps."""
    series = [_first_steps(one, config.sensor.steps) for one in source.series]
    series = [one for one in series if len(one.steps)]
    if not series:
        raise InputError(f"the first {config.sensor.steps} steps hold no reading: raise --steps")
    first, *others = by_fields(series)
    if others:
        said = (f"{one.id} has {', '.join(one.names)}" for one in (first[0], others[0][0]))
        raise InputError(
            f"the sensors of this log have different fields ({'; '.join(said)}): "
            "choose those that they share with --column, or take one topic at a time"
        )
    return series


def by_fields(series: list[Series]) -> list[list[Series]]:
    """In groups that read the same things, and can so be tuned and scored together."""
    groups: dict[tuple[tuple[str, ...], bool], list[Series]] = {}
    for one in series:
        groups.setdefault((one.names, one.frame is None), []).append(one)
    return list(groups.values())


def plan_series(series: Series, config: Config, several: bool = False) -> Plan:
    """One sensor's plan. If the log has `several` sensors, each is named by its id."""
    config = with_fallback_size(config, series.names, geographic=series.frame is not None)
    config = with_units(config, series.names, series.units, geographic=series.frame is not None)
    config = at_pace(config, series.interval)
    given, series = series, in_numbers(series, config)
    first = series.readings[0]
    terms = _terms(config, series.names, series.period, series.start, series.frame, first)
    settings = settings_for(config.sensor, series.id if several else None)
    values = None if series is given else values_behind(series, given, config)
    return Plan(
        settings,
        terms,
        series.steps,
        series.readings,
        series.length,
        values=values,
        shared=_shared_steps(series),
    )


def _shared_steps(series: Series) -> dict[int, Array]:
    if not len(series.merged_steps):
        return {}
    at = np.searchsorted(series.steps, series.merged_steps).clip(max=len(series.steps) - 1)
    differs = (abs(series.merged_readings - series.readings[at]) > 0).any(axis=1)
    rows: dict[int, list[Array]] = {}
    for i in np.flatnonzero(differs & (series.steps[at] == series.merged_steps)):
        step = int(series.merged_steps[i])
        rows.setdefault(step, [series.readings[at[i]]]).append(series.merged_readings[i])
    return {step: np.array(its) for step, its in rows.items()}


def usual_silence(interval: int) -> int:
    """The default `max_silence` of a source that has a row on every `interval`-th step."""
    return min(DEFAULT_MAX_SILENCE * interval, MAX_JUMP - 1)


def at_pace(config: Config, interval: int) -> Config:
    """With defaults for the heartbeat and the dropout that count rows, not steps.

    The center of a one-way link knows only the config, so there the heartbeat stays as it is.
    """
    trigger = config.trigger
    if interval == 1:
        return config
    if trigger.max_silence is None and config.sensor.one_way is None:
        trigger = trigger.replace(max_silence=usual_silence(interval))
    dropout = trigger.max_dropout or min(DEFAULT_MAX_DROPOUT * interval, MAX_JUMP)
    return config.replace(trigger=trigger.replace(max_dropout=dropout))


def terms_for(
    config: Config,
    names: tuple[str, ...],
    period: float,
    start: float,
    frame: Frame | None,
    first: Array,
    shape: Shape | None = None,
    *,
    interval: int = 1,
) -> Terms:
    """The terms for a live source whose first values are `first`, with a state as its code."""
    config = with_fallback_size(config, names, geographic=frame is not None)
    if columns := config.named_columns(names, geographic=frame is not None):
        pairs = zip(columns.by_component, first[:, None], strict=True)
        first = np.concatenate([column.numbers(value) for column, value in pairs])
    return _terms(at_pace(config, interval), names, period, start, frame, first, shape)


def with_fallback_size(config: Config, names: tuple[str, ...], *, geographic: bool) -> Config:
    """With a tolerance wherever none is given, for a source of which nothing is known yet."""
    if not config.is_named(names, geographic=geographic):
        if config.trigger.sized:
            return config
        tolerance = GEOGRAPHIC_TOLERANCE if geographic else 1.0
        log.warning("no --tolerance is given: using %g%s", tolerance, " m" if geographic else "")
        return config.overridden(trigger={"tolerance": tolerance, "beta": config.trigger.beta})
    warn_of_unused_size(config, names, geographic=geographic)
    changes = {}
    for name in without_size(config.column_keys(names, geographic=geographic)):
        tolerance = GEOGRAPHIC_TOLERANCE if geographic and name == POSITION else 1.0
        log.warning("no --tolerance is given for %r: using %g", name, tolerance)
        changes[name] = {"tolerance": tolerance}
    return config.with_columns(names, changes, geographic=geographic) if changes else config


def _terms(
    config: Config,
    names: tuple[str, ...],
    period: float,
    start: float,
    frame: Frame | None,
    first: Array,
    shape: Shape | None = None,
) -> Terms:
    """The model, and from it the contract. `first` is the first reading, as it is sent."""
    geographic, model = frame is not None, config.model
    stands_for = described_by(config).standing_seconds(
        names, config.source.stands_for, geographic=geographic
    )
    if model is None:
        model = untuned_model(config, names, period, geographic=geographic)
    elif model.m != len(names):
        cure = ", or tune it again" if model.linear else ""
        size = (
            f"model.H has {model.m} rows" if model.linear else f"the model has {model.m} readings"
        )
        raise InputError(
            f"{size}, but the source has {len(names)} readings "
            f"({', '.join(names)}): choose the model's with --column{cure}"
        )
    elif model.readings and model.readings != names:
        compare_names(model.readings, names)
    others = 2 if geographic else 0
    if angles := angle_columns(config.source.angle, names[others:]):
        model = model.replace(angles=[model.reading_names[others + i] for i in angles])
    if model.reading_names != names and config.is_named(names, geographic=geographic):
        config = config.with_columns(names, {}, geographic=geographic)
        own = column_names(model.reading_names, geographic=geographic)
        config = config.replace(columns=dict(zip(own, config.columns.values(), strict=True)))
    contract = fitting_contract(config, _started_at(model, first), period, shape, geographic)
    return Terms(
        contract, start, frame, config.trigger.max_dropout or DEFAULT_MAX_DROPOUT, stands_for
    )


def settings_for(settings: SensorSettings, sensor_id: str | None) -> SensorSettings:
    """One of several sensors in a source is named by its id, after any name given."""
    if sensor_id is None:
        return settings
    own = printable(sensor_id) or "-"
    name = f"{name_of(settings)}/{own}" if settings.name or settings.key else own
    return settings.replace(name=name[:MAX_NAME])


def compare_names(ours: tuple[str, ...], theirs: tuple[str, ...]) -> None:
    """Estimates take the model's names, so another column must not pass for one of them."""
    wanted, given = ([name.casefold() for name in names] for names in (ours, theirs))
    mismatch = f"the model reads {', '.join(ours)}, but the source gives {', '.join(theirs)}"
    if any(name in wanted and name != own for name, own in zip(given, wanted, strict=True)):
        raise InputError(f"{mismatch}: give --column in the model's order")
    if wanted != given:
        log.warning("%s; the estimates will carry the model's names", mismatch)


def _started_at(model: Model, first: Array) -> Model:
    """A model that states no prior starts at the first reading, wherever that lies."""
    if model.x0 is not None:
        return model
    return model.replace(x0=model.state_reading(first))


def _first_steps(series: Series, steps: int | None) -> Series:
    if steps is None or steps >= series.length:
        return series
    kept, merged = series.steps < steps, series.merged_steps < steps
    return replace(
        series,
        steps=series.steps[kept],
        readings=series.readings[kept],
        length=steps,
        merged_steps=series.merged_steps[merged],
        merged_readings=series.merged_readings[merged],
    )


def pushes(plan: Plan, repeat: Callable[[Array, int], int]) -> Iterator[tuple[int, Array]]:
    """`Plan.pushes`, without the steps that the sensor's `repeat` has taken after each.

    A reading that repeats for many steps then costs as little as one.
    """
    goes_on = (np.diff(plan.steps) == 1) & (plan.readings[1:] == plan.readings[:-1]).all(axis=1)
    shared = np.searchsorted(plan.steps, list(plan.shared))
    goes_on[shared[shared > 0] - 1] = goes_on[shared[shared < len(goes_on)]] = False
    row = 0
    for last in [*np.flatnonzero(~goes_on).tolist(), len(plan.steps) - 1]:
        while row <= last:
            step = plan.steps.item(row)
            reading = plan.shared.get(step, plan.readings[row])
            yield step, reading
            row += 1 + (repeat(reading, last - row) if row < last else 0)
