"""A live sensor's sessions: when a new one begins, and on which terms."""

import logging
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from protocol.columns import MAX_LABELS
from protocol.geo.frame import Frame
from protocol.values import Array
from sensor_node.columns import with_labels
from sensor_node.node import Node, Terms, name_of
from sensor_node.settings import SensorSettings
from sensor_node.sources.described import LabelTable
from sensor_node.sources.steps.pace import usual_interval
from sensor_node.sources.steps.placer import Placed, Stretch
from sensor_node.sources.steps.positions import LiveMap

log = logging.getLogger("hushlink")

_REVIEWS = (12, 100)  # readings after which the source's usual interval is measured again
_NEW_PACE = 3  # the factor by which that interval must change, to be worth a new session


class TermsFor(Protocol):
    def __call__(
        self, period: float, start: float, frame: Frame | None, first: Array, *, interval: int = 1
    ) -> Terms:
        """The terms of a session whose first reading is `first`.

        `interval` is the usual number of steps from one row to the next.
        """


class LiveSessions:
    """Hands a source's steps to one node, with positions on a map and states as their labels.

    A session begins with each stretch of steps. One also begins within a stretch if the first
    fixes prove wild, or if the source's usual interval proves to be another.
    """

    def __init__(
        self,
        settings: SensorSettings,
        terms_for: TermsFor,
        make_node: Callable[[Terms, SensorSettings], Node],
        labels: Mapping[int, LabelTable],
        *,
        geographic: bool,
    ) -> None:
        self.node: Node | None = None
        self.terms: Terms | None = None
        self.stretch: Stretch | None = None
        self._settings, self._terms_for, self._make_node = settings, terms_for, make_node
        self._labels, self._map = labels, LiveMap() if geographic else None
        self._first_step = 0  # the step of the stretch on which the session began
        self._times: list[float] = []  # of the first readings, which show the usual interval
        self._interval = 1  # the one that the terms rest on
        self._review_due = False

    def see(self, steps: list[Placed]) -> None:
        """Learn from steps that are about to be pushed."""
        if self._map is not None:
            self._map.see(steps)
        if (before := len(self._times)) < _REVIEWS[-1]:
            self._times += [placed.time for placed in steps if not np.isnan(placed.values).all()]
            self._review_due |= any(before < count <= len(self._times) for count in _REVIEWS)

    def prepare(self, placed: Placed) -> None:
        """Begin a new session, if this step needs one."""
        stretch, terms = placed.stretch, self.terms
        if terms is None or stretch is not self.stretch:
            self._begin(placed, self._first_free_step(stretch), stretch.cause or "time moved")
        elif self._map is not None and self._map.frame is not terms.frame:
            self._begin(placed, placed.step, "the track's map moves to its first sound fix")
        elif self._review_due and self._has_new_pace(placed, terms):
            self._begin(placed, placed.step, "the heartbeat now follows the source's pace")
        self._review_due = False

    def push(self, step: int, values: Array) -> bool:
        """`values` is the step's reading (m,), or that and then each of its rows (j, m)."""
        node, terms, step = self.node, self.terms, step - self._first_step
        assert node is not None and terms is not None
        node.check()
        if step <= node.step:
            return False  # it has been sent: the row is late, or a last one without a reading
        values = _on_map(values, terms.frame if self._map else None)
        if terms.contract.columns is None:
            return node.push(step, values)
        return node.push_values(step, *map(self._labelled, np.atleast_2d(values)))

    def push_run(self, steps: range, values: Array) -> None:
        """The same reading on each of these steps."""
        assert self.node is not None and self.terms is not None
        row = self._labelled(_on_map(values, self.terms.frame if self._map else None))
        step = max(steps.start, self._first_step + self.node.step + 1)
        while step < steps.stop:
            self.push(step, values)
            step += 1 + self.node.repeat(row, steps.stop - step - 1)

    def _first_free_step(self, stretch: Stretch) -> int:
        """A center drops one-way packets that go back in time, so those cannot correct a step.

        The session then begins after the steps that were sent, with the readings that stand there.
        """
        terms, node = self.terms, self.node
        if not (stretch.corrects and terms and node and terms.contract.one_way):
            return 0
        free = terms.start + (node.step + 1) * terms.contract.period
        return max(0, round((free - stretch.start) / stretch.period))

    def _has_new_pace(self, placed: Placed, terms: Terms) -> bool:
        """The terms do not change where the user has given the heartbeat and the dropout."""
        low, high = sorted((self._interval, usual_interval(self._times, placed.stretch.period)))
        if high < _NEW_PACE * low:
            return False
        new = self._terms_at(placed, placed.step)
        same_heartbeat = new.contract.max_silence == terms.contract.max_silence
        return not same_heartbeat or new.max_dropout != terms.max_dropout

    def _terms_at(self, placed: Placed, first_step: int) -> Terms:
        stretch, frame = placed.stretch, self._map.frame if self._map else None
        start, first = stretch.start + first_step * stretch.period, _on_map(placed.values, frame)
        interval = usual_interval(self._times, stretch.period)
        pace = {"interval": interval} if interval > 1 else {}
        return self._terms_for(stretch.period, start, frame, first, **pace)

    def _begin(self, placed: Placed, first_step: int, cause: str) -> None:
        terms = self._with_labels(self._terms_at(placed, first_step), len(placed.values))
        before, stretch = self.stretch, placed.stretch
        terms = terms._replace(corrects=stretch.corrects and stretch is not before)
        node = self.node or self._make_node(terms, self._settings)
        self.node, self.stretch, self.terms, self._first_step = node, stretch, terms, first_step
        self._interval = usual_interval(self._times, stretch.period)
        if before is not None:
            clock_fault = before is not stretch and before.period == stretch.period
            level = logging.WARNING if clock_fault else logging.INFO
            log.log(level, "%s: %s, so a new session begins", name_of(self._settings), cause)
            node.restart(terms)

    def _with_labels(self, terms: Terms, width: int) -> Terms:
        """With every label that has been read so far, as each later one costs a new session."""
        for place, table in self._labels.items():
            for label in table.labels[:MAX_LABELS]:
                terms = with_labels(terms, [label if i == place else None for i in range(width)])
        return terms

    def _labelled(self, values: Array) -> list[object]:
        row: list[object] = values.tolist()
        for place, table in self._labels.items():
            row[place] = None if np.isnan(values[place]) else table.labels[int(values[place])]
        return row


def _on_map(values: Array, frame: Frame | None) -> Array:
    """With the latitude and the longitude of each row as metres east and north."""
    if frame is None:
        return values
    moved = values.copy()
    moved[..., 0], moved[..., 1] = frame.to_metres(values[..., 0], values[..., 1])
    return moved
