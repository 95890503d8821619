"""A track's step grid and frame, and where each sensor lies on them."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from fusion_center.estimators import SpanEstimator
from fusion_center.estimators.evidence import Witness
from fusion_center.estimators.reframing import Reframing
from fusion_center.tracks.coverage import Coverage
from fusion_center.tracks.cursor import Cursor
from fusion_center.tracks.estimates import Layout
from fusion_center.tracks.session import Place
from protocol.encoding.messages import Hello
from protocol.kalman import prior
from protocol.model import Model


class Alignment:
    """A track takes its period, frame and prior from one hello, whose step 0 is step `first`."""

    def __init__(self, hello: Hello, first: int = 0) -> None:
        self.first = first
        self.model, self.period = hello.contract.model, hello.contract.period
        self.start, self.frame = hello.start, hello.frame
        self.layout = Layout.of(
            hello.track, self.model, self.period, self.frame, hello.contract.columns
        )
        self.coverage = Coverage()
        self.include([hello])

    def include(self, hellos: Iterable[Hello]) -> Self:
        """Count what these sensors read among the track's columns."""
        self.coverage = self.coverage.including(hello.contract.model for hello in hellos)
        if self.coverage.divided:
            self.layout = self.layout._replace(several_columns=True)
        return self

    def difference(self, hello: Hello) -> str | None:
        """The field in which a sensor does not fit this track, if any."""
        theirs, ours = hello.contract.model, self.model
        field = None
        if abs(hello.contract.period - self.period) > 1e-9 * self.period:
            field = f"period ({hello.contract.period:g} s, not {self.period:g} s)"
        elif hello.contract.columns != self.layout.columns:
            field = "columns"
        elif theirs.n != ours.n or not _move_alike(theirs, ours):
            field = "model.A" if theirs.linear and ours.linear else "the model's motion"
        elif not np.allclose(theirs.Q, ours.Q, rtol=1e-9, atol=0):
            field = "model.Q"
        elif theirs.states and ours.states and theirs.states != ours.states:
            field = "model.states"
        elif set(theirs.angle_states) != set(ours.angle_states):
            field = "model.angles (which readings are angles)"
        elif (hello.frame is None) != (self.frame is None):
            field = "frame (only one of them is geographic)"
        return field

    def offset(self, hello: Hello) -> int:
        """The track's step at the sensor's step 0, by their timestamps."""
        return self.first + round((hello.start - self.start) / self.period)

    def witness(self, hello: Hello, place: Place, *, midway: bool = False) -> Witness:
        """The place's `shift` puts a session after an earlier one whose timestamps it repeats."""
        offset = self.offset(hello) + place.shift
        reframing = None
        if hello.frame is not None and self.frame is not None and hello.frame != self.frame:
            reframing = Reframing(hello.frame, self.frame, self.layout.north)
        epoch = hello.start - offset * self.period
        frame = hello.frame if hello.contract.globe else None
        return Witness(hello.contract, offset, epoch, reframing, midway, frame, place.light)

    def cursor(self, estimator: type[SpanEstimator], seed: int) -> Cursor:
        rng = np.random.default_rng(seed)
        epoch = self.start - self.first * self.period
        cursor = Cursor(
            self.layout, epoch, estimator(self.model, prior(self.model), rng), self.coverage
        )
        cursor.step = self.first - 1
        return cursor


def _move_alike(one: Model, other: Model) -> bool:
    if one.linear and other.linear:
        return np.allclose(one.A, other.A, rtol=1e-9, atol=0)
    states = other.prior_mean + np.sin(np.outer([1.0, 2.0], np.arange(1.0, other.n + 1)))
    return np.allclose(one.move(states), other.move(states), rtol=1e-9, atol=1e-12)
