"""Cuts a log into interleaved blocks, so that what is fitted on some is judged on the others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensor_node.sources import Series

BLOCKS = 40
FITTED, HELD_OUT = 0, 1


class Piece(NamedTuple):
    """A series, or a stretch of one. `folds` (k,) is 0 or 1 for each reading."""

    series: Series
    folds: NDArray[np.int64]


def whole(series: Sequence[Series], blocks: int = BLOCKS) -> list[Piece]:
    """Each series as one piece, whose blocks alternate between the folds."""
    pieces = []
    for one in series:
        size = max(4, len(one.steps) // blocks)
        pieces.append(Piece(one, np.arange(len(one.steps)) // size % 2))
    return pieces


def from_first_sound_fix(series: Series) -> Series:
    """Without any wild fixes before the one that a track's map is centred on."""
    if series.frame is None:
        return series
    distances = np.hypot(*series.readings[:, :2].T)
    first = int(np.argmax(distances < 1))
    if not (distances[:first] > 1).any():
        return series
    return _cut(Piece(series, np.zeros(len(series.steps), np.int64)), slice(first, None)).series


def excerpts(pieces: Sequence[Piece], most: int, count: int = 12) -> list[Piece]:
    """About `count` evenly spread stretches with `most` readings in all, or all there are."""
    sizes = np.array([len(piece.folds) for piece in pieces])
    total = int(sizes.sum())
    if total <= most:
        return list(pieces)
    ends, size = np.cumsum(sizes), most // count
    chosen = []
    for start in np.linspace(0, total - size, count).astype(int).tolist():
        for piece, begins, end in zip(pieces, ends - sizes, ends, strict=True):
            if begins < start + size and start < end:
                chosen.append(_cut(piece, slice(max(0, start - begins), start + size - begins)))
    return chosen


def _cut(piece: Piece, rows: slice) -> Piece:
    series = piece.series
    steps = series.steps[rows] - series.steps[rows][0]
    part = replace(
        series,
        steps=steps,
        readings=series.readings[rows],
        length=int(steps[-1]) + 1,
        merged_steps=series.merged_steps[:0],  # they have no say in tuning
        merged_readings=series.merged_readings[:0],
    )
    return Piece(part, piece.folds[rows])
