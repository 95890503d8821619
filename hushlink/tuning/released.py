"""Released functions that tuning no longer calls. Only `protocol.compat` leads here."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hushlink.tuning.blocks import Piece
from hushlink.tuning.candidates import DEAD_RECKONING, DEADBAND, motions_at, plain
from hushlink.tuning.counting import Counts, FoldedTimeline, Rules, count, timeline
from hushlink.tuning.filters import filtered
from hushlink.tuning.search import PASSES, groups
from hushlink.tuning.search import finalists as finalists_of
from protocol.times import HOUR
from protocol.values import Array
from sensor_node.sources import Series

FINALISTS = 4


class Found(NamedTuple):
    finalists: Array  # motions (4, m, count), the best first, each up to a scale
    limit: Array  # motions (4, m, 1) of the deadband or of dead reckoning, whichever sends less
    held_out: int  # messages, each fold's under the motions that the other fold chose


def search(
    pieces: Sequence[Piece], rules: Rules, finalists: int, passed: Callable[[int], None]
) -> Found:
    family = plain(moving=pieces[0].series.frame is not None)
    options = [motions for (motions,) in finalists_of(pieces, [family], rules, passed)]
    options += [[rival] * len(options[0]) for rival in (DEADBAND, DEAD_RECKONING)]
    motions = np.transpose(options)[:4]
    counts = np.sum([count_filtered(timeline(p), motions, rules)[:, 0] for p in pieces], axis=0)
    totals = counts.sum(axis=0)
    best, limit = np.argsort(totals, kind="stable")[:finalists], 3 + np.argmin(totals[3:])
    return Found(motions[..., best], motions[..., [limit]], int(counts[1, 0] + counts[0, 1]))


def passes(groups: int) -> int:
    return PASSES * groups


def groups_of(piece: Piece) -> int:
    return len(groups(piece))


def motions_of(genes: Array) -> Array:
    return motions_at(genes)[:4]


def count_filtered(
    timeline: FoldedTimeline, motions: Array, rules: Rules, widths: Array | None = None
) -> Counts:
    """The messages (folds, 1, candidates) under SODP, for motions (fields, m or 1, candidates)."""
    states = filtered(timeline.steps, timeline.readings, motions)
    return count(timeline, states, motions, rules, widths)


def count_apart(timeline: FoldedTimeline, motions: Array, rules: Rules) -> Counts:
    """The messages (folds, m, candidates) if each component were a sensor of its own."""
    states = filtered(timeline.steps, timeline.readings, motions)
    return count(timeline, states, motions, rules, apart=True)


def sensor_hours(series: Sequence[Series]) -> float:
    return sum(one.length * one.period for one in series) / HOUR
