"""Searches one sensor's motions for the fewest messages: a grid, then rounds of refinement.

Three searches share each pass over the readings. One sees every block, and gives the result. The
other two see one fold each and are scored on the other, which tells how much of it is luck.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.sending.signal_models import Motion
from hushlink.tuning.blocks import Piece
from hushlink.tuning.counting import Counts, Rules, Timeline, count_apart, count_filtered
from protocol.values import Array

# A candidate's genes are the logarithms of the damping, of walk / q, and of r / (q + walk).
# Damping at its bounds is constant velocity or a level, and walk at its lower bound is none.
# r has a floor, or a track that its device has smoothed would pass for exact.
_LOW, _HIGH = np.log([1e-4, 1e-2, 1e-3]), np.log([3.0, 1e6, 1e5])
_LEVEL, _STRAIGHT = 10.0, 1e-5
DEADBAND = Motion(math.inf, 1.0, 1e-7)
# A deadband, and dead reckoning: at walk = q / 6 the velocity is the last change, and no more.
_LIMITS = np.log([[_LEVEL, 1e-3, DEADBAND.r], [_STRAIGHT, 1 / 6, DEADBAND.r]])
_NOISES = (0.03, 1e-3, 0.3, 3.0, 30.0, 300.0, 1e4)

_BOTH, _NEITHER = 2, 3  # beside folds 0 and 1: which blocks have shaped a candidate
_BROODS = {0: 48, 1: 48, _BOTH: 128}
_PARENTS = 8
_SPREADS = (1.0, 0.5, 0.25)
_FEW_EVENTS = 8  # below this, refinement could only fit chance


class Found(NamedTuple):
    finalists: Array  # motions (4, m, count), the best first, each up to a scale
    limit: Array  # motions (4, m, 1) of the deadband or of dead reckoning, whichever sends less
    held_out: int  # messages, each fold's under the motions that the other fold chose


class _Pool(NamedTuple):
    genes: Array  # (groups, candidates, 3)
    counts: Counts  # (2, groups or 1, candidates)
    seen: NDArray[np.int64]  # (candidates,)

    def joined(self, other: "_Pool") -> "_Pool":
        genes = np.concatenate([self.genes, other.genes], axis=1)
        counts = np.concatenate([self.counts, other.counts], axis=2)
        return _Pool(genes, counts, np.concatenate([self.seen, other.seen]))

    def ranks(self, view: int) -> NDArray[np.intp]:
        """(groups or 1, candidates), the best first. Of equals, the earlier and plainer."""
        if view == _BOTH:
            return np.argsort(self.counts.sum(axis=0), kind="stable")
        fair = (self.seen == view) | (self.seen == _NEITHER)
        return np.argsort(np.where(fair, self.counts[view], np.inf), kind="stable")

    def best(self, view: int, count: int) -> Array:
        return np.take_along_axis(self.genes, self.ranks(view)[:, :count, None], axis=1)


def passes(groups: int) -> int:
    """The most passes that `search` makes over its readings."""
    return 1 + len(_SPREADS) + (len(_SPREADS) if groups > 1 else 0)


def groups_of(piece: Piece) -> int:
    """The number of motions to find. East and north share one."""
    return 1 if piece.series.frame else len(piece.series.names)


def search(
    pieces: Sequence[Piece], rules: Rules, finalists: int, passed: Callable[[int], None]
) -> Found:
    """`passed` is told the number of readings after each pass over the pieces."""
    groups, m = groups_of(pieces[0]), len(pieces[0].series.names)
    rng = np.random.default_rng(0)

    def tried(genes: Array, seen: NDArray[np.int64], *, apart: bool = False) -> _Pool:
        counter, motions = count_apart if apart else count_filtered, motions_of(genes)
        # Components share one ellipsoid, so on its own each is given only a part of it.
        trigger = rules.trigger.replace(Z=rules.trigger.Z / m**0.5) if apart else rules.trigger
        counts = [counter(timeline(p), motions, rules._replace(trigger=trigger)) for p in pieces]
        passed(sum(len(piece.folds) for piece in pieces))
        return _Pool(genes, np.sum(counts, axis=0), seen)

    def refined(pool: _Pool, spreads: Sequence[float], *, apart: bool = False) -> _Pool:
        for spread in spreads:
            if pool.counts.sum(axis=0).min(axis=-1).max() >= _FEW_EVENTS:
                pool = pool.joined(tried(*_offspring(pool, spread, rng), apart=apart))
        return pool

    grid = _grid(moving=pieces[0].series.frame is not None)
    genes, seen = np.tile(grid, (groups, 1, 1)), np.full(len(grid), _NEITHER)
    if groups > 1:
        alone = refined(tried(genes, seen, apart=True), _SPREADS[:2], apart=True)
        genes = np.concatenate([genes, *(alone.best(view, _PARENTS) for view in _BROODS)], axis=1)
        seen = np.concatenate([seen, np.repeat(list(_BROODS), _PARENTS)])
    pool = refined(tried(genes, seen), _SPREADS)

    def motions(candidates: list[int]) -> Array:
        return np.broadcast_to(motions_of(pool.genes[:, candidates]), (4, m, len(candidates)))

    ranked = pool.ranks(_BOTH)[0].tolist()
    limit = next(i for i in ranked if len(grid) - len(_LIMITS) <= i < len(grid))
    held_out = sum(int(pool.counts[1 - fold, 0, pool.ranks(fold)[0, 0]]) for fold in (0, 1))
    return Found(motions(ranked[:finalists]), motions([limit]), held_out)


def timeline(piece: Piece) -> Timeline:
    series = piece.series
    return Timeline(series.steps, series.readings, series.length, piece.folds)


def motions_of(genes: Array) -> Array:
    """Motions (4, ...) from genes (..., 3)."""
    damping, walk, noise = np.moveaxis(np.exp(genes), -1, 0)
    level, straight = genes[..., 0] >= _HIGH[0], genes[..., 0] <= _LOW[0]
    walk = np.where(level | (genes[..., 1] <= _LOW[1]), 0.0, walk)
    damping = np.where(level, math.inf, np.where(straight, 0.0, damping))
    return np.array([damping, np.ones_like(walk), noise * (1 + walk), walk])


def _grid(*, moving: bool) -> Array:
    """The first candidates (count, 3). Where a log cannot tell them apart, the earliest wins."""
    dampings, walks = (0.03, 0.01, 0.1, 0.003, 0.3, 1.0, _STRAIGHT), (1e-3, 1.0, 30.0, 1e3)
    velocities = list(itertools.product(dampings, walks, _NOISES))
    levels = [(_LEVEL, 1e-3, noise) for noise in _NOISES]
    return np.vstack([np.log(velocities + levels if moving else levels + velocities), _LIMITS])


def _offspring(
    pool: _Pool, spread: float, rng: np.random.Generator
) -> tuple[Array, NDArray[np.int64]]:
    groups, broods = len(pool.genes), []
    # Where all components are scored as one, changing many at once would drown each change.
    share = 1.0 if pool.counts.shape[1] == groups else min(1.0, 2.5 / groups)
    for view, size in _BROODS.items():
        parents = np.clip(pool.best(view, _PARENTS), _LOW, _HIGH)[:, np.arange(size) % _PARENTS]
        changes = rng.normal(0.0, spread, parents.shape) * [1.0, 1.5, 1.5]
        changed = rng.random((groups, size, 1)) < share
        broods.append(np.clip(parents + changes * changed, _LOW, _HIGH))
    return np.concatenate(broods, axis=1), np.repeat(list(_BROODS), list(_BROODS.values()))
