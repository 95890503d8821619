"""The tables from which the C sensor keeps the promises of named columns."""

import json
import math
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from hushlink.firmware import precision
from hushlink.firmware.precision import WIDER_DOUBLE, TooFineForFloat
from protocol.columns import Column, Label
from protocol.columns.number import MARGIN, ON_LIMIT, Number
from protocol.contract import Contract
from protocol.errors import InputError
from protocol.limits import MAX_MAGNITUDE

MOST_LABEL_BYTES = 32_000  # the largest array of an AVR
_EXACT_IN_A_FLOAT = 2**24


def components(contract: Contract) -> tuple[Column, ...]:
    """The column of each component of a reading, or none if the columns have no names."""
    return () if contract.columns is None else contract.columns.by_component


def sizes(contract: Contract) -> dict[str, int]:
    columns = components(contract)
    return {
        "NAMED": int(any(column.kind != "position" for column in columns)),
        "LIMITS": sum(len(column.limits) for column in columns),
        "LABELS": sum(len(column.labels or ()) for column in columns),
        "COUNTERS": sum(column.kind == "counter" for column in columns),
        "COUNTER_MASK": _mask([column.kind == "counter" for column in columns]),
        "STATE_MASK": _mask([column.kind == "state" for column in columns]),
        "TEXT_MASK": _mask([is_set_by_text(column) for column in columns]),
        "RELATIVE_MASK": _mask([column.relative is not None for column in columns]),
    }


def _mask(bits: list[bool]) -> int:
    return sum(bit << place for place, bit in enumerate(bits))


def is_set_by_text(column: Column) -> bool:
    """Whether numbers cannot tell a state's labels apart. `hushlink_set` then takes an index."""
    labels = column.labels or ()
    return any(isinstance(label, str) for label in labels) or len(set(labels)) < len(labels)


def spelling(label: Label) -> str:
    """What `hushlink_set_label` takes: the text itself, or else as in JSON, such as `true`."""
    return label if isinstance(label, str) else json.dumps(label)


def whole_tables(contract: Contract) -> dict[str, ArrayLike]:
    """Those that are the same with floats and with doubles."""
    columns, model = components(contract), contract.model
    if not sizes(contract)["NAMED"]:
        return {}
    counters = [column.kind == "counter" for column in columns]
    tables: dict[str, ArrayLike] = {
        "LEVEL": [*model.reads, model.n],
        "COUNTER": (np.cumsum(counters) - 1) * counters,
    }
    if edges := _limit_edges(columns):
        tables["FIRST_LIMIT"] = [0, *accumulate(len(column.limits) for column in columns)]
        tables["LIMIT_EDGES_DOUBLED"] = [
            [math.floor(e) + math.ceil(e) for e in two] for two in edges
        ]
    if spelled := [text.encode() for column in columns for text in _spellings(column)]:
        if sum(map(len, spelled)) > MOST_LABEL_BYTES:
            raise InputError(f"the labels take over {MOST_LABEL_BYTES} bytes: shorten them")
        tables["FIRST_LABEL"] = [0, *accumulate(len(column.labels or ()) for column in columns)]
        tables["LABEL_STARTS"] = [0, *accumulate(map(len, spelled))]
        tables["LABEL_SPELLINGS"] = list(b"".join(spelled))  # as numbers, so they cannot be code
    return tables


def _spellings(column: Column) -> list[str]:
    """Where the text "1" and the number 1 are both labels, only the text has that spelling."""
    labels = column.labels or ()
    return [
        spelling(label) if isinstance(label, str) or spelling(label) not in labels else ""
        for label in labels
    ]


def _limit_edges(columns: tuple[Column, ...]) -> list[list[float]]:
    return [
        [limit - (column.hysteresis or 0.0), limit + (column.hysteresis or 0.0)]
        for column in columns
        for limit in column.limits
    ]


def real_tables(contract: Contract, *, floats: bool) -> dict[str, ArrayLike]:
    """Raises `TooFineForFloat` if floats are asked for, and could break a promise."""
    columns = components(contract)
    if not sizes(contract)["NAMED"]:
        return {}
    numbers = [column.rules if isinstance(column.rules, Number) else None for column in columns]
    ranges = [rules.range if rules else [-math.inf] * 2 + [math.inf] * 2 for rules in numbers]
    reals: dict[str, ArrayLike] = {
        "RANGE": np.clip(ranges, -MAX_MAGNITUDE, MAX_MAGNITUDE),
        "KNEE": [(rules and rules.knee) or 0.0 for rules in numbers],
    }
    if values := [value for column in columns for value in _label_values(column)]:
        reals["LABEL_VALUES"] = values
    if edges := _limit_edges(columns):
        shares = [ON_LIMIT - MARGIN, ON_LIMIT + MARGIN]
        reals["LIMIT_EDGES"] = edges
        reals["ON_AND_OFF_LIMIT"] = np.outer([c.rules.resolution for c in columns], shares)
    kind = np.float32 if floats else np.float64
    tables: dict[str, ArrayLike] = {name: np.array(real, kind) for name, real in reals.items()}
    at = [(row, limit) for row, rules in enumerate(numbers) if rules for limit in rules.limits]
    if floats:
        for column in columns:
            _check_floats(column)
    if at:
        tables["LIMIT_NUMBERS"] = [
            precision.in_units(contract, row, limit) if floats else limit for row, limit in at
        ]
    return tables


def _label_values(column: Column) -> list[float]:
    labels = column.labels or ()
    return list(map(float, range(len(labels)) if is_set_by_text(column) else labels))


def _check_floats(column: Column) -> None:
    values = _label_values(column)
    if len(set(np.array(values, np.float32))) < len(values) or any(
        abs(value) >= _EXACT_IN_A_FLOAT for value in values
    ):
        raise TooFineForFloat(
            f"a 32-bit float cannot tell the labels of {column.name!r} from other values: "
            f"leave out its labels if they are whole numbers, or {WIDER_DOUBLE}"
        )
    if len(set(np.array(column.limits, np.float32))) < len(column.limits):
        raise TooFineForFloat(
            f"a 32-bit float cannot tell the limits of {column.name!r} apart: {WIDER_DOUBLE}"
        )
    if column.relative is not None and (
        column.relative < 1e-3 or not 1e-20 < getattr(column.rules, "knee", 1) < 1e20
    ):
        raise TooFineForFloat(
            f"the relative tolerance of {column.name!r} is too fine for a 32-bit float: "
            f"give 0.1% or more, or {WIDER_DOUBLE}"
        )
