"""Which columns a program's sensor has, and each pushed reading as a row of them."""

import logging
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np

from hushlink.column_settings import POSITION
from hushlink.config import PLANE, Config
from hushlink.sending.pushed import fields_of, numbers_of
from protocol.columns import Label
from protocol.errors import InputError
from protocol.values import Array
from sensor_node.sources.described import LabelTable, meant
from sensor_node.sources.memory import is_absent
from sensor_node.sources.tables.coordinates import position_columns
from sensor_node.sources.tables.names import is_time_name
from sensor_node.sources.tables.validity import meanings_of

log = logging.getLogger("hushlink")


class PushedRows:
    """`names` are a row's components. Unless they are known, the first reading gives them.

    A `geographic` row begins with the latitude and the longitude, which are named east and north.
    A state's value is an index into the table that `labels` has for its place in the row.

    `listings` are the lists of columns that the program has written, as in `tolerance={...}`.
    """

    def __init__(
        self,
        config: Config,
        names: tuple[str, ...],
        geographic: bool | None,
        listings: Sequence[tuple[str, ...]],
    ) -> None:
        self._config = config
        self.geographic = _is_geographic(config, names) if geographic is None else geographic
        self.labels: dict[int, LabelTable] = {}
        self._places = self._order_of(names)
        stated = names or config.model or config.selected in (config.source.columns, *listings)
        self._has_order = bool(stated) or len(config.selected) < 2
        self._has_warned = not config.columns
        self._good_values = config.source.valid_values
        if self.geographic:
            self._name((*PLANE, *_beside_position(names or self._stated_names(), config)))
        else:
            self._name(names or self._stated_names())

    def row(self, reading: Any) -> Array:
        """With NaN for each missing component."""
        if is_absent(reading) or (self._good_values and not self._is_valid(reading)):
            return np.full(len(self.names) or 1, np.nan)
        if (fields := fields_of(reading, self.names, geographic=self.geographic)) is not None:
            self._warn_of_other_keys(reading, fields)
            values = self._numbers(list(fields.values()), tuple(fields))
        elif not self._has_order:
            raise InputError(
                f"the order of the columns ({', '.join(self._config.selected)}) is not stated: "
                "push a dict, or give `names`"
            )
        else:
            values = self._numbers(reading, None)
        if values.shape != (len(self.names),):
            raise InputError(f"a reading is ({', '.join(self.names)}), not {reading!r:.80}")
        return values

    def _stated_names(self) -> tuple[str, ...]:
        config = self._config
        if config.model is not None:
            return config.model.reading_names
        return config.selected if config.columns else ()

    def _order_of(self, names: tuple[str, ...]) -> list[int] | None:
        """Where a sequence has each component, if its position does not come first."""
        if not self.geographic or len(names) < 2:
            return None
        at = position_columns(names, range(len(names))) if len(names) > 2 else []
        if POSITION in names:
            at = [names.index(POSITION), names.index(POSITION) + 1]
        others = [i for i in range(len(names) + (POSITION in names)) if i not in at]
        return [*at, *others] if at else None

    def _name(self, names: tuple[str, ...]) -> None:
        self.names = names
        states = {
            name: table for name, table in self._config.columns.items() if table.kind == "state"
        }
        for place, name in meant(states, names).items():
            self.labels[place] = LabelTable(names[place], states[name].labels or ())

    def _numbers(self, cells: Any, keys: tuple[str, ...] | None) -> Array:
        """`keys` are those of a reading that was given by name."""
        if self.labels or (keys is None and self._places):
            is_sequence = hasattr(cells, "__iter__") and not isinstance(cells, str)
            cells = list(cells) if is_sequence else [cells]
            if len(cells) != len(self.names):
                return np.empty(0)
            if keys is None and self._places:
                cells = [cells[place] for place in self._places]
            for place, table in self.labels.items():
                label = _label(cells[place], table.name)
                cells[place] = None if label is None else table.index(label)
        values = numbers_of(cells)
        if not self.names and values.ndim == 1:
            numbered = tuple(f"value{i + 1}" for i in range(len(values)))
            self._name(keys or (("value",) if len(values) == 1 else numbered))
        return values

    def _is_valid(self, reading: Any) -> bool:
        given = (
            {str(k).casefold(): v for k, v in dict(reading).items()} if _has_keys(reading) else {}
        )
        good: dict[str, set[object]] = {}
        for name, value in self._good_values:
            good.setdefault(name, set()).update(meanings_of(value))
        if lacking := [name for name in good if name.casefold() not in given]:
            raise InputError(f"--valid needs a reading that is a dict with the key {lacking[0]!r}")
        return all(good[name] & set(meanings_of(str(given[name.casefold()]))) for name in good)

    def _warn_of_other_keys(self, reading: Any, fields: Mapping[str, Any]) -> None:
        """Describing a column selects it, so a program may not expect the others to be left out."""
        if self._has_warned:
            return
        used = {name.casefold() for name in (*fields, POSITION, *dict(self._good_values))}
        keys = (str(key) for key in dict(reading))
        if others := [k for k in keys if k.casefold() not in used and not is_time_name(k)]:
            self._has_warned = True
            listed = ", ".join(map(repr, others))
            log.warning("not sent: %.200s; give a column a tolerance to send it", listed)


def _has_keys(reading: Any) -> bool:
    return hasattr(reading, "keys")


def _is_geographic(config: Config, names: tuple[str, ...]) -> bool:
    if config.named:
        has_position = POSITION in names or position_columns(names, range(len(names)))
        return config.geographic or (config.model is None and bool(has_position))
    model, columns = config.model, tuple(map(str.lower, config.source.columns))
    return model is not None and model.readings == PLANE and PLANE not in (columns, names)


def _beside_position(names: tuple[str, ...], config: Config) -> tuple[str, ...]:
    if not config.named and len(names) <= 2:
        return ()  # whatever the two are called
    axes = [names[i] for i in position_columns(names, range(len(names)))]
    return tuple(name for name in names if name not in (*axes, *PLANE, POSITION))


def _label(cell: Any, column: str) -> Label | None:
    cell = cell.value if isinstance(cell, Enum) else cell
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if is_absent(cell) or (isinstance(cell, Label) and (cell == "" or cell != cell)):
        return None
    if not isinstance(cell, Label):
        raise InputError(f"{column} is {cell!r:.60}, but a state is text, a boolean or a number")
    return cell
