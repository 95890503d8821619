"""The first release's functions of `search`, over today's. Only `old_names` leads here."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hushlink.tuning.blocks import Piece
from hushlink.tuning.candidates import DEAD_RECKONING, DEADBAND, motions_at, plain
from hushlink.tuning.counting import Rules, count_filtered, timeline
from hushlink.tuning.search import PASSES, groups
from hushlink.tuning.search import finalists as finalists_of
from protocol.values import Array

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
