"""The config's `[columns.NAME]` tables, and the columns that they describe for one sensor."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field, ValidationError

from hushlink.trigger_settings import Share, Size, TriggerSettings, for_each
from protocol.columns import Column, NamedColumns
from protocol.columns.kind import ColumnKeys
from protocol.errors import ArgumentError, InputError, complaint_of, explain
from protocol.values import Array
from sensor_node.sources.described import POSITION as POSITION
from sensor_node.sources.described import matches

SIZES = frozenset({"tolerance", "relative"})
LIVE_SIZES = frozenset({"live_tolerance", "live_relative"})

Keys = dict[str, Any]


class ColumnSettings(ColumnKeys):
    """One table. Beside the keys that a center must know, it has some for the sensor alone."""

    stands_for: Annotated[float, Field(strict=True, gt=0, le=1e9)] | None = None  # seconds
    live_tolerance: Size | None = None
    live_relative: Share | None = None

    @property
    def given(self) -> Keys:
        values = {key: getattr(self, key) for key in type(self).model_fields}
        return {k: v for k, v in values.items() if k in self.model_fields_set and v is not None}

    @property
    def has_promise(self) -> bool:
        """Whether it asks for more than a choice of column, and how long a reading stays valid."""
        return bool(self.given.keys() - {"stands_for"})


def updated(
    old: Mapping[str, ColumnSettings], changes: Mapping[str, Any], for_all: Collection[str] = ()
) -> dict[str, ColumnSettings]:
    """The tables with keys laid over them. `for_all` names those that `[trigger]` has just got.

    A new tolerance replaces both the absolute and the relative old one, and likewise a live one.
    """
    tables = {}
    for name in dict.fromkeys([*old, *changes]):
        if not isinstance(keys := changes.get(name, {}), Mapping):
            raise ArgumentError(f"column {name!r} is {keys!r:.80}: give a dict of its keys")
        given = {key: value for key, value in keys.items() if value is not None}
        kept = old[name].given if name in old else {}
        for pair in (SIZES, LIVE_SIZES):
            if kept.keys() & pair and pair & {*given, *for_all}:
                kept = {key: kept[key] for key in kept.keys() - pair}
                if not {*kept, *given} - {"stands_for"}:
                    kept["limits"] = ()  # with no key at all, it would lose its own promise
        try:
            tables[name] = ColumnSettings(**kept | given)
        except ValidationError as error:
            raise InputError(f"column {name!r}: {explain(error)}") from None
    return tables


def column_names(readings: Sequence[str], *, geographic: bool) -> list[str]:
    """A sensor's columns, from the components of its reading, of which a position has two."""
    return [POSITION, *readings[2:]] if geographic else list(readings)


def keys_by_column(
    tables: Mapping[str, ColumnSettings],
    trigger: TriggerSettings,
    readings: Sequence[str],
    *,
    geographic: bool,
) -> dict[str, Keys]:
    """All that is said of each of a sensor's columns, by the source's own name for it.

    A table is found as `--column` finds a column. The sizes in `[trigger]` serve each column that
    has none of its own.
    """
    names = column_names(readings, geographic=geographic)
    found: dict[str, Keys] = {name: {} for name in names}
    for wanted, table in tables.items():
        if table.has_promise or matches(wanted, names):
            found[_only_match(wanted, names)] |= table.given
    if geographic and found[POSITION].setdefault("kind", POSITION) != POSITION:
        raise InputError(f"the position cannot be a {found[POSITION]['kind']}")
    _share_out(found, trigger)
    return found


def _only_match(wanted: str, names: list[str]) -> str:
    fitting = [names[index] for index in matches(wanted, names)]
    if len(fitting) == 1:
        return fitting[0]
    listed = ", ".join(map(repr, fitting or names))
    if fitting:
        raise InputError(f"the column {wanted!r} fits {listed}; give more of the name")
    raise InputError(f"no column fits {wanted!r}; the sensor has {listed}")


def _share_out(found: dict[str, Keys], trigger: TriggerSettings) -> None:
    """Give the sizes of `[trigger]` to the numeric columns that have none."""
    numeric = {name: keys for name, keys in found.items() if keys.get("kind") != "state"}
    unsized = {name: numeric[name] for name in without_size(found)}
    # In `--tolerance 1 --tolerance lux=10%`, with no other column, both are meant for lux.
    for key, sizes in (("tolerance", trigger.tolerance), ("relative", trigger.relative)):
        takers = unsized or {name: keys for name, keys in numeric.items() if key not in keys}
        if sizes is not None and takers:
            sizes = sizes if isinstance(sizes, tuple) else (sizes,)
            for name, size in _one_each(sizes, list(takers), list(found), "--tolerance").items():
                found[name][key] = size
    if trigger.live_tolerance is not None:
        lacking = [n for n, keys in numeric.items() if "tolerance" in keys and not _live(keys)]
        live = _one_each(trigger.live_tolerance, lacking, list(found), "--live-tolerance")
        for name, size in live.items():
            found[name]["live_tolerance"] = size


def _one_each(
    sizes: tuple[float, ...], takers: list[str], every: list[str], flag: str
) -> dict[str, float]:
    """From one size for all, one for each of the `takers`, or one for each column."""
    among = every if len(sizes) == len(every) else takers
    by_name = dict(zip(among, for_each(tuple(among), sizes, "sizes", flag).tolist(), strict=True))
    return {name: by_name[name] for name in takers}


def _live(keys: Keys) -> bool:
    return bool(keys.keys() & LIVE_SIZES)


def without_size(found: Mapping[str, Keys]) -> list[str]:
    """The columns that still need a tolerance."""
    return [
        name
        for name, keys in found.items()
        if keys.get("kind") != "state" and not keys.keys() & SIZES
    ]


def all_sized(tables: Mapping[str, ColumnSettings], selected: Sequence[str]) -> bool:
    """Whether no column that is `selected` or has a table needs the tolerance of `[trigger]`."""
    described = {index for name in tables for index in matches(name, selected)}
    lacking = without_size({name: table.given for name, table in tables.items()})
    return len(described) == len(selected) and not lacking


def check_trigger(trigger: TriggerSettings) -> None:
    """Refuse a trigger under which named columns could not keep their promises."""
    if trigger.alpha or trigger.Z is not None or trigger.beta != math.inf:
        raise InputError(
            "a named column keeps its promise only under a tolerance: leave out --alpha, "
            "--beta and trigger.Z"
        )
    if trigger.predictor != "sodp":
        raise InputError("named columns need --predictor sodp, which is the default")


def column_of(name: str, keys: Keys) -> Column:
    """Raises `InputError` with the reason why these keys do not fit together."""
    agreed = {key: value for key, value in keys.items() if key in ColumnKeys.model_fields}
    try:
        return Column(name=name, **agreed)
    except ValidationError as error:
        key, complaint = complaint_of(error)
        raise InputError(f"column {name!r}{': ' + key if key else ''}{complaint}") from None


def live_Z(columns: NamedColumns, found: Mapping[str, Keys]) -> Array | None:
    """The size of the live trigger, if some column has a live tolerance."""
    sizes = {}
    for column in columns:
        keys = found[column.name]
        if not _live(keys):
            continue
        if "live_relative" in keys and column.relative:
            factor = keys["live_relative"] / column.relative
            sizes[column.name] = factor * (column.tolerance or column.relative)
        elif "live_tolerance" in keys and column.tolerance:
            sizes[column.name] = keys["live_tolerance"]
        else:
            raise InputError(
                f"column {column.name!r}: a live tolerance widens the column's own, so it must be "
                "of the same kind, a size or a percentage; a state is always exact"
            )
    return columns.live_Z(sizes) if sizes else None
