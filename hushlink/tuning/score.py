"""The score of a candidate: the events that it can be expected to send.

One run's count of events is noisy, as each event moves all later ones, and the best of hundreds of
counts is mostly chance. So ask of every reading k how many readings T(k) an event sent there would
last. The sum of 1 / T(k) estimates the count, from every start instead of from one chain of them.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.sending.signal_models import outlook
from hushlink.tuning.blocks import Piece
from hushlink.tuning.counting import Rules, limits_of
from hushlink.tuning.filters import estimates
from protocol.tolerance import Tolerance, pull
from protocol.values import Array

VIEWS = ("fold 0", "fold 1", "the whole log")  # what a score is taken on
# A long silence adds little to the score, so it is sampled. Each time that the lag doubles...
_EVERY_START = 4  # ...from here on, half as many starts are followed
_EVERY_LAG = 32  # ...from here on, half as many of their readings are checked
_AT_ONCE = 2_500  # starts, which bounds the memory

Rows = NDArray[np.int64]


class _Starts(NamedTuple):
    """Consecutive rows of one block, as the rows of events."""

    rows: Rows
    block_end: int
    end: int  # the next row on which a dropout forces an event on every candidate


def scores(pieces: Sequence[Piece], motions: Array, n: int, rules: Rules) -> Array:
    """The scores (views, candidates) of motions (fields, candidates) with n states.

    In a fold's score no event is followed beyond its block, into the other fold.
    """
    period = pieces[0].series.period
    totals = np.zeros((len(VIEWS), motions.shape[1]))

    @lru_cache(maxsize=512)
    def after(steps: int) -> Array:
        return outlook(motions, n, period, np.array([float(steps)]))

    def predicted(states: Array, elapsed: Rows) -> Array:
        if elapsed.min() == elapsed.max():
            weights = after(int(elapsed[0]))
        else:
            lengths, places = np.unique(elapsed, return_inverse=True)
            weights = outlook(motions, n, period, lengths.astype(float))[places]
        return np.asarray(np.einsum("knc,knmc->kmc", weights, states))

    for piece in pieces:
        series, limits = piece.series, limits_of(rules, len(piece.folds))
        filtering = estimates(series.steps, series.readings, motions, n, period)
        for starts in _starts(piece, rules.max_dropout):
            states = np.array([each.state for each in islice(filtering, len(starts.rows))])
            if isinstance(rules.trigger, Tolerance):
                residual = np.nan_to_num(series.readings[starts.rows, :, None] - states[:, 0])
                states[:, 0] += pull(_distance2(residual, rules))[:, None] * residual
            in_block, in_log = _score(piece, starts, states, predicted, limits, rules)
            totals[piece.folds[starts.rows[0]]] += in_block
            totals[-1] += in_log
    return totals


def _starts(piece: Piece, max_dropout: int) -> Iterator[_Starts]:
    """All rows, in order."""
    forced = np.flatnonzero(np.diff(piece.series.steps) > max_dropout) + 1
    for first, end in pairwise([0, *forced.tolist(), len(piece.folds)]):
        blocks = first + 1 + np.flatnonzero(np.diff(piece.folds[first:end]))
        for block, block_end in pairwise([first, *blocks.tolist(), end]):
            for row in range(block, block_end, _AT_ONCE):
                yield _Starts(np.arange(row, min(row + _AT_ONCE, block_end)), block_end, end)


def _score(
    piece: Piece,
    starts: _Starts,
    states: Array,
    predicted: Callable[[Array, Rows], Array],
    limits: Array,
    rules: Rules,
) -> tuple[Array, Array]:
    """Σ 1 / T(k) over the events that end within their block, and over all.

    `states` (k, n, m, candidates) are what an event on each of the starts would carry.
    """
    steps, readings, sent = piece.series.steps, piece.series.readings, starts.rows
    in_block, in_log = np.zeros((2, states.shape[-1]))
    lasting = np.ones((len(sent), states.shape[-1]), dtype=bool)
    lag = stride = 1  # each start that is still followed stands for `stride` of them
    while True:
        if lag > _EVERY_START * stride:
            stride *= 2
        kept = (sent + lag < starts.end) & (sent % stride == 0) & lasting.any(axis=1)
        if not kept.any():
            return in_block, in_log
        if not kept.all():
            sent, states, lasting = sent[kept], states[kept], lasting[kept]
        rows = sent + lag
        elapsed = steps[rows] - steps[sent]
        errors = readings[rows, :, None] - predicted(states, elapsed)
        fires = _distance2(errors, rules) > limits[rows, None]  # never for a missing reading
        if rules.max_silence:
            fires |= elapsed[:, None] > rules.max_silence
        ended = fires & lasting
        in_block += ended[rows < starts.block_end].sum(axis=0) * (stride / lag)
        in_log += ended.sum(axis=0) * (stride / lag)
        lasting &= ~fires
        lag += 1 << (lag // _EVERY_LAG).bit_length()


def _distance2(errors: Array, rules: Rules) -> Array:
    """z' Z⁻¹ z (k, candidates) for errors z (k, m, candidates)."""
    W = rules.trigger.whitener
    whitened = errors * W[0, 0] if len(W) == 1 else W.T @ errors
    distance2: Array = np.einsum("kmc,kmc->kc", whitened, whitened)
    return distance2
