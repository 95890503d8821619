"""Counts the messages of many candidates at once: a second form of the transmitter.

It leaves out the wire's rounding, and the message that 1,000 dropouts in one silence force.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.tuning.blocks import Piece
from hushlink.tuning.filters import leaps
from protocol.columns.column import ColumnTrigger
from protocol.model import components
from protocol.tolerance import Tolerance, pull
from protocol.trigger import Trigger
from protocol.values import Array

Counts = NDArray[np.int64]


class Rules(NamedTuple):
    """When a sensor must send, whatever its model."""

    trigger: Trigger
    max_silence: int
    max_dropout: int
    seed: int = 0
    states: tuple[int, ...] = ()  # the components that are switches or codes, and have no rate


class FoldedTimeline(NamedTuple):
    """Readings (k, m) on `steps` (k,), out of `length` steps. Each counts towards its fold."""

    steps: NDArray[np.int64]
    readings: Array
    length: int
    folds: NDArray[np.int64]


def timeline(piece: Piece) -> FoldedTimeline:
    series = piece.series
    return FoldedTimeline(series.steps, series.readings, series.length, piece.folds)


def count(
    timeline: FoldedTimeline,
    states: Iterable[Sequence[Array]],
    motions: Array,
    rules: Rules,
    widths: Array | None = None,
    *,
    apart: bool = False,
) -> Counts:
    """Events and notices. `states` gives the level and velocity that each reading would send.

    `widths` (candidates,) multiplies the tolerance.
    """
    steps, readings, length, folds = timeline
    m, over = readings.shape[1], leaps(motions)
    size2 = np.ones(motions.shape[-1]) if widths is None else widths**2
    level, velocity = np.zeros((2, m, len(size2)))
    counts = np.zeros((2, m if apart else 1, len(size2)), dtype=np.int64)
    spoke = np.full(counts.shape[1:], -1)
    whitener = _whiteners(rules.trigger, apart)
    masks = (~np.isnan(readings) @ (1 << np.arange(m))).tolist()
    present = ~np.isnan(readings)[..., None]
    rows = zip(steps.tolist(), np.nan_to_num(readings)[..., None], masks, present, strict=True)
    pulls = isinstance(rules.trigger, Tolerance)

    box = rules.trigger if isinstance(rules.trigger, ColumnTrigger) else None

    def distance2(z: Array, mask: int) -> Array:
        squares = np.square(whitener(mask).dot(z))
        if box is not None and box.disc:
            squares[:2] = squares[0] + squares[1]
        if box is not None and not apart:
            return np.asarray(squares.max(axis=0, keepdims=True))
        return squares if apart or m == 1 else np.asarray(squares.sum(axis=0, keepdims=True))

    limits = iter(limits_of(rules, len(steps)).tolist())
    last, tallies = -1, list(counts)
    for (step, y, mask, has), fold, state in zip(rows, folds.tolist(), states, strict=True):
        forced = last < 0
        if step > last + 1:
            forced |= _pass_gap(last, step, rules, spoke, tallies[fold])
        travel, decay, *_ = over(step - last)
        level += travel * velocity
        velocity *= decay
        # Schmitt and Noack, eq. (4), on the reference of SODP (section III-D).
        fires = distance2(y - level, mask) > size2 * next(limits)
        if forced:
            fires[:] = True
        if rules.max_silence:
            fires |= spoke < step - rules.max_silence
            np.copyto(spoke, step, where=fires)
        np.copyto(level, state[0], where=fires)
        if pulls:
            residual = y - level  # beyond the tolerance only where an estimate was just sent
            off = distance2(residual, mask) / size2
            if off.max() > 1:
                level += pull(off) * residual * has
        np.copyto(velocity, state[1], where=fires)
        tallies[fold] += fires
        last = step
    _pass_gap(last, length, rules, spoke, tallies[folds[-1]])
    return counts


def _pass_gap(last: int, step: int, rules: Rules, spoke: Counts, tally: Counts) -> bool:
    """Count the notices between two readings. Returns whether the dropout was announced."""
    announced = step - last > rules.max_dropout
    if rules.max_silence:
        beat = rules.max_silence + 1
        beats = (min(step, last + rules.max_dropout) - 1 - spoke) // beat
        tally += beats
        spoke += beats * beat
    tally += announced
    return announced


def _whiteners(trigger: Trigger, apart: bool) -> Callable[[int], Array]:
    """For each `present` mask, W with |W z|² = z' Z⁻¹ z over the components present."""

    @lru_cache(maxsize=1024)
    def whitener(present: int) -> Array:
        rows, W = components(present), np.zeros_like(trigger.Z)
        part = trigger.restricted(present)
        W[np.ix_(rows, rows)] = np.diag(part.Z.diagonal() ** -0.5) if apart else part.whitener.T
        return W

    return whitener


def limits_of(rules: Rules, readings: int) -> Array:
    """The d² beyond which each reading fires. All candidates get the same random draws."""
    rng = np.random.default_rng(rules.seed)
    return np.broadcast_to(rules.trigger.limits(rng, (readings,)), readings)
