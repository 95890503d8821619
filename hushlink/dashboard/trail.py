"""A track's latest steps, as best known: live estimates, until confirmed ones replace them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block, Layout
from hushlink.scores import nees, squared_error
from protocol.geo.angles import nearest, unwrapped
from protocol.values import Array

KEPT = 1000  # steps

Steps = NDArray[np.int64]
Flags = NDArray[np.bool_]


class TrailPart(NamedTuple):
    """Estimates in the order of their steps (k,), which may have gaps."""

    steps: Steps
    mean: Array
    cov: Array
    truth: Array  # NaN where it is not known
    measured: Flags
    unknown: Flags
    revised: Flags  # shown as unknown at first, and since made good by a replay
    angles: tuple[int, ...] = ()  # the states that wrap; only their latest is from 0 to 360

    def std(self, state: int) -> Array:
        return np.sqrt(np.abs(self.cov[:, state, state]))

    @property
    def errors(self) -> Array:
        return self.truth - self.mean


class Score(NamedTuple):
    error: float  # the RMS of what the error plot shows: of the position, or of the first state
    anees: float  # over the whole state


class Trail:
    """Step s lies in row s % KEPT of each array, and `_steps` tells which step a row holds."""

    def __init__(self, first: Block) -> None:
        self.layout, self.latest, self.status = first.layout, first.last, first.status
        self.dead_columns = first.dead_columns  # at the latest step
        self.columns = self.layout.described
        n = len(self.layout.states)
        self.units = _units(self.layout)  # of each state; a simulated sensor may tell more
        self._epoch = first.epoch
        self._steps, self._truth_steps = np.full((2, KEPT), -1)
        self._mean, self._truth = np.zeros((2, KEPT, n))
        self._cov = np.zeros((KEPT, n, n))
        self._unread = np.zeros((KEPT, n), bool)
        self._measured, self._unknown, self._was_unknown, self._confirmed = np.zeros(
            (4, KEPT), bool
        )

    def add(self, block: Block, *, confirmed: bool) -> None:
        # Sensors that share a track may differ a little on its epoch; truth goes by the newest.
        self._epoch = block.epoch
        if not confirmed or block.last > self.latest:
            self.latest, self.status = block.last, block.status
            self.dead_columns = block.dead_columns
        unknown = block.status is Status.UNKNOWN
        mean, cov = block.for_users()
        unread = [state in block.unread for state in self.layout.states]
        for step in range(max(block.first, self.latest - KEPT + 1), block.last + 1):
            row = step % KEPT
            known = self._steps[row] == step
            if known and self._confirmed[row] and not confirmed:
                continue
            self._was_unknown[row] = unknown or (known and self._was_unknown[row])
            self._steps[row], self._confirmed[row] = step, confirmed
            self._measured[row], self._unknown[row] = block.status is Status.MEASURED, unknown
            self._mean[row], self._unread[row] = mean[step - block.first], unread
            self._cov[row] = cov[step - block.first]

    def add_truth(self, time: float, state: list[float], units: Sequence[str] = ()) -> None:
        if len(units) == len(self.units):
            self.units = tuple(units)
        place = (time - self._epoch) / self.layout.period
        if len(state) != len(self.layout.states) or not 0 <= place + 0.5 < 2**62:
            return
        step = round(place)
        # A sensor that starts over repeats its times, and its new truth is not that of old steps.
        if self._truth_steps[step % KEPT] < step:
            self._truth_steps[step % KEPT], self._truth[step % KEPT] = step, state

    def last(self, count: int, state: int | None = None) -> TrailPart:
        """What is known of the latest `count` steps. It holds the latest step, at least.

        For one `state`, a step on which its column was not read counts as unknown.
        """
        steps = np.arange(max(0, self.latest - min(count, KEPT) + 1), self.latest + 1)
        steps = steps[self._steps[steps % KEPT] == steps]
        rows = steps % KEPT
        truth = np.where((self._truth_steps[rows] == steps)[:, None], self._truth[rows], math.nan)
        unknown = self._unknown[rows]
        revised = self._was_unknown[rows] & ~unknown
        if state is not None:
            unknown = unknown | self._unread[rows, state]
        mean, angles = self._mean[rows], self.layout.angles
        if angles:  # counted back from the latest, so that a line through north is not broken
            mean = unwrapped(mean[::-1], angles)[::-1]
            truth = nearest(truth, mean, angles)
        measured = self._measured[rows]
        return TrailPart(steps, mean, self._cov[rows], truth, measured, unknown, revised, angles)

    def score(self) -> Score | None:
        """Over the kept steps whose truth is known."""
        part = self.last(KEPT)
        known = ~np.isnan(part.truth[:, 0])
        if not known.any():
            return None
        error = part.errors[known]
        rms = math.sqrt(squared_error(error[:, plane_of(self.layout) or [0]]).mean())
        exact = {name for name, column in self.columns.items() if column.kind == "state"}
        estimated = [i for i, name in enumerate(self.layout.states) if name not in exact]
        if not estimated:
            return None
        cov = part.cov[known][:, estimated][:, :, estimated]
        return Score(rms, float(nees(error[:, estimated], cov).mean()))


def _units(layout: Layout) -> tuple[str, ...]:
    """Only angles, named columns and a geographic track say what their numbers are in."""
    units = {layout.states[state]: "°" for state in layout.angles}
    units |= {name: column.unit for name, column in layout.described.items() if column.unit}
    if layout.frame is not None:
        for axis in plane_of(layout) or ():
            units |= {layout.states[axis]: "m", f"{layout.states[axis]}_rate": "m/s"}
    return tuple(units.get(state, "") for state in layout.states)


def plane_of(layout: Layout) -> tuple[int, int] | None:
    """The states to draw across and up a map, if the track moves in a plane."""
    states = layout.states
    if layout.frame is not None:
        return 0, layout.north
    for across, up in (("x", "y"), ("east", "north")):
        if across in states and up in states:
            return states.index(across), states.index(up)
    return None
