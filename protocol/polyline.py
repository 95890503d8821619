"""A delayed history as connected straight segments. docs/polylines.md describes it for users.

Each column has a polyline of its own, and a position has one in the plane. A vertex is a step and
a point of a coarse lattice. An event carries the polylines for the steps since the entry before it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from protocol.columns import NamedColumns
from protocol.limits import MAX_READINGS
from protocol.model import Model
from protocol.packing import MAX_ORDER, Packing
from protocol.trigger import Trigger
from protocol.values import Frozen

SUBCELLS = 16  # a lattice's spacing is counted in sixteenths of a cell of the events' grid
LARGEST_SPACING = 2**24
LARGEST_POINT = 2**40  # no coordinate of a vertex reaches this size
UNSTRETCHED = 8  # the stretch of a lattice whose two axes have the same spacing

Point: TypeAlias = tuple[int, ...]  # one coordinate, or two for a position
LineKind: TypeAlias = Literal["straight", "smooth", "steps"]

Order = Annotated[int, Field(strict=True, ge=0, le=MAX_ORDER)]
_Component = Annotated[int, Field(strict=True, ge=0, lt=MAX_READINGS)]


class Line(Frozen):
    """What both ends agree on for the polyline of the components `readings`.

    A `straight` line codes each vertex as its difference from the one before. A `smooth` one first
    subtracts the continuation of the previous segment. A line of `steps` is coded as a straight
    one, but keeps each vertex's value up to the next vertex, as a state does.
    """

    readings: Annotated[tuple[_Component, ...], Field(min_length=1, max_length=2)]
    kind: LineKind
    tolerance: Annotated[float, Field(strict=True, ge=1e-60, le=1e60)]  # the column's own share
    spacing: Annotated[int, Field(strict=True, ge=1, le=LARGEST_SPACING)]
    gap_order: Order  # of the Golomb code for a segment's steps
    order: Order  # of the Golomb code for its differences

    @property
    def mask(self) -> int:
        return sum(1 << reading for reading in self.readings)

    def spacings(self, stretch: int) -> tuple[int, ...]:
        """Of each axis. `stretch` widens the first, as a cell of longitude narrows polewards."""
        return (self.spacing * stretch // UNSTRETCHED, self.spacing)[: len(self.readings)]


class Polyline(NamedTuple):
    """The vertices, oldest first. Each lies `backs` steps before the event that carries them."""

    backs: tuple[int, ...]
    points: tuple[Point, ...]
    stretch: int = UNSTRETCHED


# One for each line of the contract. None stands for a column that had no reading on those steps.
Polylines: TypeAlias = tuple[Polyline | None, ...]


class Coding(NamedTuple):
    """The choices for one line that decide only its bits, and that `tune` makes.

    `lattice` is the spacing in tolerances. `smooth` asks for a line of that kind.
    """

    lattice: float
    smooth: bool
    gap_order: int
    order: int


# By the number of components: for one column, and for a position.
USUAL_CODING = {1: Coding(1.0, False, 3, 1), 2: Coding(1.0, True, 4, 3)}
# With a lattice up to this coarse, every reading has a lattice point within its tolerance.
COARSEST_LATTICE = {1: 1.95, 2: 1.35}
_LATTICE_BESIDE_A_LIMIT = 0.8  # there, a reading allows little more than one side of itself


def line_components(m: int, *, position: bool) -> list[tuple[int, ...]]:
    """The components of each line, for m readings of which the first two may be a position."""
    return [(0, 1)] * position + [(row,) for row in range(2 * position, m)]


def against_polylines(model: Model, lines: Sequence[Line] | None = None) -> str | None:
    """Why the readings of this model cannot be sent as polylines, or as these, if so."""
    reads = list(model.reads)
    if len(set(reads)) < model.m or (np.eye(model.n)[reads] != model.H).any():
        return (
            "needs a model that reads each column from a state of its own, by a lone 1 in model.H"
        )
    if lines is not None:
        position = len(lines[0].readings) == 2 <= model.m
        if [line.readings for line in lines] != line_components(model.m, position=position):
            return "must have one line for each column, in their order"
    return None


def lines_for(
    model: Model,
    trigger: Trigger,
    packing: Packing,
    columns: NamedColumns | None,
    codings: Mapping[tuple[int, ...], Coding],
) -> tuple[Line, ...]:
    """A line for each of `line_components`, which are the keys of `codings`."""
    tolerances = np.sqrt(trigger.Z.diagonal())
    if columns is None:
        # One ellipsoid bounds all errors together, so the lines get the box or cylinder within it.
        correlation = trigger.Z / np.outer(tolerances, tolerances)
        tolerances *= math.sqrt(np.linalg.eigvalsh(correlation)[0] / len(codings))
    lines = []
    for readings, coding in codings.items():
        tolerance = float(tolerances[list(readings)].min())
        cell = max(packing.grid[model.reads[row]] for row in readings)
        size = tolerance * min(coding.lattice, COARSEST_LATTICE[len(readings)])
        kind: LineKind = "smooth" if coding.smooth else "straight"
        if columns is not None:
            column = columns.by_component[readings[0]]
            if column.limits:
                size = min(size, _LATTICE_BESIDE_A_LIMIT * column.rules.resolution)
            if column.rules.exact or column.rules.never_falls:
                size = cell  # it must be able to go on from exactly where an event has left it
            kind = "steps" if column.rules.exact else kind
        # The small addend keeps two machines from rounding a whole number in different directions.
        spacing = min(max(math.floor(SUBCELLS * size / cell + 1e-3), 1), LARGEST_SPACING)
        fields = {"readings": readings, "kind": kind, "tolerance": tolerance, "spacing": spacing}
        lines.append(Line.of(**fields, gap_order=coding.gap_order, order=coding.order))
    return tuple(lines)
