"""Chooses the lattice and the codes of each polyline, and finds the vertices that a run sends.

The choice is cross-validated as that of a model is: each fold of the log chooses by itself, and is
charged for the other fold.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.config import Config
from hushlink.sending.plan import Plan, plan_series
from hushlink.trigger_settings import polyline_keys
from hushlink.tuning.blocks import Piece, excerpts
from hushlink.tuning.progress import Steps
from hushlink.tuning.replay import Cost, priced, total, transmitted
from protocol.encoding.bits import golomb_length
from protocol.encoding.messages import Packet
from protocol.encoding.one_way_packets import read_packet
from protocol.encoding.packets import unpack
from protocol.encoding.polylines import segment_counts
from protocol.geo.angles import unwrapped
from protocol.polyline import (
    COARSEST_LATTICE,
    USUAL_CODING,
    Coding,
    Line,
    Polyline,
    against_polylines,
    line_components,
)
from protocol.values import Array
from sensor_node.encoders.polyline.tracer import begin_search

SAMPLED = 4800  # readings on which the options are tried
LONGEST_WINDOW = 600  # steps of one trial polyline
CLEAR_SAVING = 0.98  # of the usual coding's bits, which another must get below
_ORDERS = range(11)
_FOLDS = ((0,), (1,), (0, 1))


class Segments(NamedTuple):
    """The counts that code some segments: `gaps` (k,), `differences` (k, d), and their folds."""

    gaps: NDArray[np.int64]
    differences: NDArray[np.int64]
    folds: NDArray[np.int64]

    def cheapest(self, coding: Coding, folds: Sequence[int] = (0, 1)) -> tuple[int, Coding]:
        """The bits within these folds, under the coding with the best orders for them."""
        own = np.isin(self.folds, folds)
        gap_bits, gap_order = _best_order(self.gaps[own], coding.gap_order)
        bits, order = _best_order(self.differences[own].ravel(), coding.order)
        return gap_bits + bits, coding._replace(gap_order=gap_order, order=order)


def _best_order(counts: NDArray[np.int64], usual: int) -> tuple[int, int]:
    """A tie goes to the usual order, and so does a saving of a few bits."""
    values, times = (part.tolist() for part in np.unique(counts, return_counts=True))
    bits = {
        order: sum(n * golomb_length(count, order) for count, n in zip(values, times, strict=True))
        for order in _ORDERS
    }
    best = min(bits, key=lambda order: bits[order] + 8 * (order != usual))
    return bits[best], best


def options(width: int) -> list[Coding]:
    """For a line of so many components, the usual one first."""
    usual = USUAL_CODING[width]
    lattices = (0.7, min(1.5, COARSEST_LATTICE[width]))
    others = [usual._replace(lattice=lattice) for lattice in lattices]
    return [usual, usual._replace(smooth=not usual.smooth), *others]


def tuned(
    pieces: Sequence[Piece], config: Config, window: float, progress: Steps
) -> tuple[Config, Cost]:
    """The config with codings for its polylines, and the held-out cost of the pieces.

    `config` has its models. `window` is the usual number of steps in a packet.
    """
    by_folds = [config] * len(_FOLDS)
    if config.trigger.polyline_lattice is None:
        sample = excerpts(pieces, SAMPLED, count=SAMPLED // LONGEST_WINDOW)
        lines = _plan(sample[0], config).terms.contract.polyline or ()
        progress.stage("Choosing the polylines' codes", len(lines))
        chosen = []
        for index, line in enumerate(lines):
            chosen.append(_chosen(sample, config, index, len(line.readings), window))
            progress.advance()
        by_folds = [
            config.overridden(trigger=polyline_keys(own)) for own in zip(*chosen, strict=True)
        ]
    first, second, both = by_folds
    costs = _costs_by_fold(pieces, first)
    crossed = costs[1], (costs if second == first else _costs_by_fold(pieces, second))[0]
    return both, total(crossed)


def _chosen(
    sample: Sequence[Piece], config: Config, index: int, width: int, window: float
) -> list[Coding]:
    """The coding of the line with this index that each of `_FOLDS` chooses."""
    steps = int(min(max(window, 16), LONGEST_WINDOW))
    tried = {}
    for option in options(width):
        trial = config.overridden(trigger=polyline_keys([option]))
        found = [s for piece in sample for s in _segments(piece, trial, index, steps)]
        if found:
            tried[option] = Segments(*map(np.concatenate, zip(*found, strict=True)))
    chosen = []
    for folds in _FOLDS:
        costs = [segments.cheapest(option, folds) for option, segments in tried.items()]
        costs = costs or [(0, USUAL_CODING[width])]
        bits, best = min(costs)
        chosen.append(best if bits < CLEAR_SAVING * costs[0][0] else costs[0][1])
    return chosen


def _segments(piece: Piece, config: Config, index: int, window: int) -> Iterator[Segments]:
    plan = _plan(piece, config)
    line = (plan.terms.contract.polyline or ())[index]
    readings = unwrapped(plan.readings, plan.terms.contract.model.angle_rows)[:, line.readings]
    read = np.flatnonzero(~np.isnan(readings).any(axis=1))
    for rows in np.split(read, np.flatnonzero(np.diff(plan.steps[read] // window)) + 1):
        if len(rows) and (
            polyline := cheapest_polyline(plan, line, plan.steps[rows], readings[rows])
        ):
            ends = np.searchsorted(plan.steps, plan.steps[rows[-1]] - np.array(polyline.backs[1:]))
            yield segments_of(line, polyline)._replace(folds=piece.folds[ends])


def cheapest_polyline(
    plan: Plan, line: Line, steps: NDArray[np.int64], readings: Array
) -> Polyline | None:
    """Through these readings (k, d) of the line's column, in steps back from the last of them."""
    lattice, search = begin_search(plan.terms.contract, line, plan.terms.frame, readings[0])
    centres, radii = lattice.regions(readings, -np.inf)
    search.extend(steps.tolist(), centres, radii)
    path = search.cheapest(tuple(map(round, centres[-1].tolist())))
    return path and path.polyline(int(steps[-1]), lattice.stretch)


def segments_of(line: Line, polyline: Polyline) -> Segments:
    """All in fold 0."""
    counts = np.array(list(segment_counts(line, polyline)), dtype=np.int64)
    counts = counts.reshape(-1, 1 + len(line.readings))
    return Segments(counts[:, 0], counts[:, 1:], np.zeros(len(counts), dtype=np.int64))


def _plan(piece: Piece, config: Config) -> Plan:
    return plan_series(piece.series, config.of_sensor(piece.series.id))


def _costs_by_fold(pieces: Sequence[Piece], config: Config) -> list[Cost]:
    by_fold: tuple[list[Cost], list[Cost]] = ([], [])
    for piece in pieces:
        for step, cost in priced(_plan(piece, config)):
            row = max(int(np.searchsorted(piece.series.steps, step, side="right")) - 1, 0)
            by_fold[piece.folds[row]].append(cost)
    return [total(costs) for costs in by_fold]


def with_usual_polylines(plan: Plan) -> Plan | None:
    """The plan of a sensor that holds its events, with `--polyline` added. None if it cannot be."""
    contract = plan.terms.contract
    if against_polylines(contract.model):
        return None
    lines = line_components(contract.model.m, position=plan.terms.frame is not None)
    contract = contract.with_polyline({line: USUAL_CODING[len(line)] for line in lines})
    return replace(plan, terms=plan.terms._replace(contract=contract))


def vertex_steps(plan: Plan) -> NDArray[np.bool_]:
    """For each step and component (length, m), whether the sensor sends a vertex there."""
    contract = plan.terms.contract
    vertices = np.zeros((plan.length, contract.model.m), dtype=np.bool_)
    for packet in transmitted(plan) if contract.polyline else ():
        if not isinstance(packet, Packet):
            continue
        one_way = contract.one_way is not None
        entries = (
            read_packet(contract, packet.bits).entries if one_way else unpack(contract, packet)[1]
        )
        for entry in entries:
            step = packet.step - entries[-1].step + entry.step
            for line, polyline in zip(contract.polyline or (), entry.polylines, strict=False):
                if polyline is not None:
                    vertices[np.ix_(step - np.array(polyline.backs), line.readings)] = True
    return vertices
