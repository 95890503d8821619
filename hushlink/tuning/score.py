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
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hushlink.sending.signal_models import outlook
from hushlink.tuning.blocks import Piece
from hushlink.tuning.counting import Rules, limits_of
from hushlink.tuning.filters import estimates
from protocol.tolerance import Tolerance, pull
from protocol.values import Array
from sensor_node.parking import WINDOW, Wander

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
        wander = _wander(piece, rules) if n > 1 else None
        for starts in _starts(piece, rules.max_dropout):
            states = np.array([each.state for each in islice(filtering, len(starts.rows))])
            if isinstance(rules.trigger, Tolerance):
                if wander is not None:
                    _stand_still(states, wander, starts.rows, after(1))
                residual = np.nan_to_num(series.readings[starts.rows, :, None] - states[:, 0])
                states[:, 0] += pull(_distance2(residual, rules))[:, None] * residual
            in_block, in_log = _score(piece, starts, states, predicted, limits, rules)
            totals[piece.folds[starts.rows[0]]] += in_block
            totals[-1] += in_log
    return totals


def _wander(piece: Piece, rules: Rules) -> Wander | None:
    """What the sensor's `Parking` sees on each row, if the piece is a position."""
    series = piece.series
    if series.frame is None or series.readings.shape[1] != 2:
        return None
    fixes = series.readings @ np.array([1, 1j])
    rows = np.flatnonzero(~np.isnan(fixes))
    if len(rows) < WINDOW:
        return None
    first, last = rows[: 1 - WINDOW], rows[WINDOW - 1 :]
    tolerance = float(rules.trigger.Z.diagonal().min()) ** 0.5
    windows = sliding_window_view(fixes[rows], WINDOW).T
    found = Wander.of(windows, series.steps[last] - series.steps[first], tolerance)
    on_rows = Wander._make(np.zeros(len(fixes), part.dtype) for part in found)
    for whole, part in zip(on_rows, found, strict=True):
        whole[last] = part
    return on_rows


def _stand_still(states: Array, wander: Wander, rows: Rows, one_step: Array) -> None:
    """Change the states (k, n, 2, candidates) of these rows as `Parking` would."""
    at = np.flatnonzero(wander.goes_nowhere[rows])
    own, chosen = Wander._make(part[rows[at], None] for part in wander), states[at]
    move = np.einsum("nc,knmc->kmc", one_step[0], chosen) - chosen[:, 0]
    standing = np.zeros_like(chosen)
    standing[:, 0, 0], standing[:, 0, 1] = own.centre.real, own.centre.imag
    still = own.stands_still(move[:, 0] + 1j * move[:, 1])
    states[at] = np.where(still[:, None, None], standing, chosen)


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
