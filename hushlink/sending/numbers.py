"""From a log's values to the numbers that are sent, for a sensor with named columns."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hushlink.config import Config
from protocol.columns import Column, Label, NamedColumns
from protocol.errors import InputError
from protocol.values import Array
from sensor_node.sources import Series

log = logging.getLogger("hushlink")


@dataclass(frozen=True, eq=False)
class NumberSeries(Series):
    """A series that `in_numbers` has converted. It stays one when it is cut or copied."""


def columns_of(series: Series, config: Config) -> NamedColumns | None:
    return config.named_columns(series.names, geographic=series.frame is not None)


def in_numbers(series: Series, config: Config) -> Series:
    """The series as the sensor's filter sees it. What cannot be sent is missing from it."""
    if isinstance(series, NumberSeries) or (columns := columns_of(series, config)) is None:
        return series
    for column in columns:
        if column.kind == "state" and not column.labels and series.labels.get(column.name):
            raise InputError(
                f"column {column.name!r} has values that are not whole numbers, so on a one-way "
                "link the config must list them as its labels; `hushlink tune` writes them"
            )
    readings = _numbers(series, series.readings, columns)
    kept = ~np.isnan(readings).all(axis=1)
    if not kept.any():
        raise InputError("no reading is within its column's --range, or among its labels")
    converted = {"steps": series.steps[kept], "readings": readings[kept]}
    if len(series.merged_steps):
        converted["merged_readings"] = _numbers(series, series.merged_readings, columns)
    return replace(NumberSeries(**vars(series)), **converted)  # type: ignore[arg-type]


def values_behind(numbers: Series, source: Series, config: Config) -> Array:
    """The source's values on the rows of `in_numbers(source)`, clipped to each column's range.

    A state is its code in the config.
    """
    columns = columns_of(source, config)
    assert columns is not None
    values = source.readings[np.searchsorted(source.steps, numbers.steps)]
    for row, column in enumerate(columns.by_component):
        if column.kind == "state":
            values[:, row] = numbers.readings[:, row]
        elif (column.minimum, column.maximum) != (None, None):
            values[:, row] = np.clip(values[:, row], column.minimum, column.maximum)
    return np.where(np.isnan(numbers.readings), np.nan, values)


def warn_of_losses(series: Sequence[Series], config: Config) -> None:
    """Say how many values of each column will count as missing, and why."""
    if (columns := columns_of(series[0], config)) is None:
        return
    lost = sum(
        (np.isnan(_numbers(one, one.readings, columns)) & ~np.isnan(one.readings)).sum(axis=0)
        for one in series
    )
    for column, count in zip(columns.by_component, np.asarray(lost).tolist(), strict=True):
        if not count:
            continue
        why = "lie outside its --range by more than the tolerance, and count as missing"
        if column.kind == "state":
            why = (
                "are not among the config's labels, and a one-way link cannot add one, so the "
                "column is unread there; `hushlink tune` writes the labels"
            )
        log.warning("column %r: %s of its values %s", column.name, f"{count:,}", why)


def warn_of_unused_size(config: Config, readings: Sequence[str], *, geographic: bool) -> None:
    """`--tolerance 10 --state ignition` sends the ignition alone, which is rarely meant."""
    if not config.named or config.trigger.tolerance is None:
        return
    without = config.replace(trigger=config.trigger.replace(tolerance=None))
    keys = [each.column_keys(readings, geographic=geographic) for each in (config, without)]
    if keys[0] == keys[1]:
        log.warning(
            "a --tolerance without a name serves no column, as only the named ones are sent (%s): "
            "give it as NAME=SIZE, or select more with --column",
            ", ".join(map(repr, keys[0])),
        )


def with_units(
    config: Config, names: Sequence[str], units: Mapping[str, str], *, geographic: bool
) -> Config:
    """With the units of the source's header, for the named columns that have none of their own."""
    if not units or not config.is_named(names, geographic=geographic):
        return config
    keys = config.column_keys(names, geographic=geographic)
    changes = {n: {"unit": units[n]} for n in keys if n in units and not keys[n].get("unit")}
    return config.with_columns(names, changes, geographic=geographic) if changes else config


def with_labels(series: Sequence[Series], config: Config) -> Config:
    """The config with every label that the log's states have, after those that it lists."""
    first = series[0]
    if not config.named:
        return config
    keys = config.column_keys(first.names, geographic=first.frame is not None)
    changes = {}
    for name in (name for name in keys if keys[name].get("kind") == "state"):
        listed = keys[name].get("labels", ())
        found = [label for one in series for label in _labels(one, name)]
        if listed or not all(type(label) is int for label in found):
            labels = {_key(label): label for label in (*found, *listed)}
            order = dict.fromkeys(map(_key, (*listed, *found)))
            changes[name] = {"labels": [labels[key] for key in order]}
    return config.with_columns(first.names, changes, geographic=first.frame is not None)


def _key(label: Label) -> tuple[bool, Label]:
    """True and 1 are two labels."""
    return isinstance(label, bool), label


def _labels(series: Series, name: str) -> list[Label]:
    """The values that a state takes in this series."""
    return [label for _, label in _codes(series, name, series.readings)]


def _codes(series: Series, name: str, rows: Array) -> list[tuple[float, Label]]:
    """Each number in a state's column of these rows, with the label that it stands for."""
    column = rows[:, series.names.index(name)]
    codes = np.unique(column[~np.isnan(column)]).tolist()
    if labels := series.labels.get(name):
        return [(code, labels[int(code)]) for code in codes]
    return [(code, int(code) if code.is_integer() else code) for code in codes]


def _numbers(series: Series, rows: Array, columns: NamedColumns) -> Array:
    numbers = np.empty_like(rows)
    for index, column in enumerate(columns.by_component):
        if column.kind == "state":
            numbers[:, index] = _recoded(rows[:, index], _codes(series, column.name, rows), column)
        else:
            numbers[:, index] = column.numbers(rows[:, index])
    return numbers


def _recoded(found: Array, codes: list[tuple[float, Label]], column: Column) -> Array:
    """The log numbers a state's labels in its own order, which need not be the config's."""

    def number(label: Label) -> float:
        try:
            return column.number(label)
        except InputError:
            return np.nan

    table = np.array([*(number(label) for _, label in codes), np.nan])
    return table[np.searchsorted([code for code, _ in codes], found)]  # NaN sorts last
