"""A track's values as a home shows them. Each changes only when there is something to see."""

import json
import math
from collections.abc import Mapping

import numpy as np

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block, Layout
from hushlink.export.rows import label_text
from hushlink.sending.signal_models import is_auxiliary
from protocol.columns import Column, Label
from protocol.geo.angles import TURN

_SWITCHES = ({"false": "OFF", "true": "ON"}, {"off": "OFF", "on": "ON"}, {"0": "OFF", "1": "ON"})
_RESERVED = ("None", "unknown", "unavailable")  # to Home Assistant, these mean that it has no value
_LONGEST_STATE = 255  # characters


def decimals(tolerance: float) -> int:
    """Of the largest power of ten that is at most half the tolerance; 0.3 gives 1, and 50 gives -1.

    So rounding adds at most a quarter of the tolerance to the error.
    """
    return math.ceil(-math.log10(tolerance / 2) - 1e-9)


def switch_positions(column: Column) -> dict[str, str] | None:
    """For a state whose labels are those of a boolean: ON or OFF, by label in lower case."""
    labels = {label_text(label).lower() for label in column.labels or ()}
    return next((switch for switch in _SWITCHES if labels and labels <= switch.keys()), None)


def option(label: Label) -> str:
    """A label as the state of an entity. It is quoted where Home Assistant would misread it."""
    text = label_text(label)
    if text in _RESERVED or text != text.strip():
        text = json.dumps(text, ensure_ascii=False)
    return text[:_LONGEST_STATE]


class RoundedValues:
    """Of one track. It remembers the counters, whose live estimates can run ahead and fall back.

    Home Assistant would take such a fall for a reset of the meter, and count the total again.
    """

    def __init__(self) -> None:
        self._highest: dict[str, float] = {}  # shown since the counter's last reset
        self._certain: dict[str, float] = {}  # its last value that was not just assumed

    def note_certain(self, block: Block) -> None:
        """A confirmed or measured counter falls only if the source's did."""
        for name, column in block.layout.described.items():
            if column.rules.never_falls and _is_read(block, name):
                values = column.values(block.mean[:, block.layout.states.index(name)])
                if (np.diff(values, prepend=self._certain.get(name, -math.inf)) < 0).any():
                    self._highest.pop(name, None)
                self._certain[name] = float(values[-1])

    def values(self, block: Block, tolerances: Mapping[str, float]) -> dict[str, Label | None]:
        """By state, at the block's last step. None where nothing vouches for it.

        `tolerances` serve the states that are no named columns.
        """
        if block.status is Status.MEASURED:
            self.note_certain(block)
        layout, columns, labels = block.layout, block.layout.described, block.labels()
        mean, cov = block.for_users()
        shown: dict[str, Label | None] = dict.fromkeys(layout.states)
        for i, name in enumerate(layout.states):
            value, column = float(mean[-1, i]), columns.get(name)
            if not (_is_read(block, name) and math.isfinite(value)):
                continue
            if column is not None and name in labels:
                shown[name] = _label(column, labels[name][-1])
                continue
            # A rate has no tolerance, nor has a stochastic trigger, so the deviation stands in.
            size = (
                _tolerance(column, value) or tolerances.get(name) or abs(cov[-1, i, i]) ** 0.5 / 5
            )
            value = _rounded(value, size, column)
            if column is not None and column.rules.never_falls:
                value = self._highest[name] = max(value, self._highest.get(name, value))
            shown[name] = value % int(TURN) if i in layout.angles else value
        return shown


def _is_read(block: Block, state: str) -> bool:
    if block.status is Status.UNKNOWN:
        return False
    return not any(state in _with_its_rates(block.layout, name) for name in block.unread)


def _with_its_rates(layout: Layout, read: str) -> list[str]:
    for _, own in layout.parts:
        if layout.states[own.start] == read:
            return list(layout.states[own])
    # Where a column is only named like a rate, the real rate has an underscore more.
    rates = [s for s in layout.states if is_auxiliary(s, [read]) and f"{s}_" not in layout.states]
    return [read, *rates]


def _label(column: Column, label: Label | None) -> str | None:
    if label is None:
        return None
    switch = switch_positions(column)
    return switch[label_text(label).lower()] if switch else option(label)


def _tolerance(column: Column | None, value: float) -> float | None:
    if column is None:
        return None
    return max(column.tolerance or 0.0, (column.relative or 0.0) * abs(value))


def _rounded(value: float, tolerance: float, column: Column | None) -> float:
    """It stays inside the column's range, and on its side of each limit: 1.96 is not 2.0."""
    if not 0 < tolerance < math.inf:
        return value
    places = decimals(tolerance)
    nearest = round(value, places)
    other = round(nearest + math.copysign(10.0**-places, value - nearest), places)
    for candidate in (nearest, other):
        if column is None or _keeps_promises(candidate, value, column):
            return candidate + 0.0 if places > 0 else int(candidate)
    return value


def _keeps_promises(shown: float, value: float, column: Column) -> bool:
    too_low = column.minimum is not None and shown < column.minimum
    too_high = column.maximum is not None and shown > column.maximum
    same_sides = all(np.sign(shown - limit) == np.sign(value - limit) for limit in column.limits)
    return same_sides and not (too_low or too_high)
