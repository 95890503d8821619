"""Searches a family of motions for the lowest score.

Score the family's first points. Then, in a few rounds, score random neighbours of the best points
so far, at a spread that shrinks.

This is done for each of three views: each fold alone, so that the other fold can judge what it
finds, and the whole log, for the result. They share each pass over the readings, and nothing else.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hushlink.sending.signal_models import Motion
from hushlink.tuning.blocks import Piece
from hushlink.tuning.candidates import DEADBAND, Family, plain
from hushlink.tuning.counting import Rules
from hushlink.tuning.score import VIEWS, scores
from protocol.columns.column import ColumnTrigger
from protocol.tolerance import Tolerance
from protocol.trigger import Trigger
from protocol.values import Array

_SPREADS = (1.5, 0.8, 0.4)  # of a neighbour's coordinates, in each round
_NEIGHBOURS, _BEST_POINTS = 32, 4  # of each search, in a round
_FEW_EVENTS = 4  # with a lower score, a round could only fit chance
_STATE_COST = 1.015  # on an event's wire bytes, for each further state in it
PASSES = 1 + len(_SPREADS)  # the most, for one family and one group of columns


class Best(NamedTuple):
    motion: Motion  # up to a scale
    score: float


class _Search:
    """The points that one search has tried, and their scores in its view."""

    def __init__(self, family: Family, view: int, first_scores: Array) -> None:
        self._family, self._view, self._rng = family, view, np.random.default_rng(0)
        self._points, self._scores = family.first, first_scores[self._view]

    @property
    def best(self) -> Best:
        place = int(np.argmin(self._scores))
        return Best(
            Motion(*self._family.motions(self._points[place]).tolist()), float(self._scores[place])
        )

    def neighbours(self, spread: float) -> Array:
        best = self._points[np.argsort(self._scores, kind="stable")[:_BEST_POINTS]]
        centres = np.repeat(best, _NEIGHBOURS // _BEST_POINTS, axis=0)
        return np.asarray(np.clip(self._rng.normal(centres, spread), *self._family.bounds))

    def add(self, points: Array, scores_by_view: Array) -> None:
        self._points = np.concatenate([self._points, points])
        self._scores = np.concatenate([self._scores, scores_by_view[self._view]])


def best_in(family: Family, score: Callable[[Array], Array], bars: Sequence[float]) -> list[Best]:
    """What the search of each view finds. `score` maps points to scores (views, points).

    A search gives up if none of the first points is below its bar.
    """
    first_scores = score(family.first)
    searches = [_Search(family, view, first_scores) for view in range(len(VIEWS))]
    going = [
        each
        for each, bar in zip(searches, bars, strict=True)
        if _FEW_EVENTS <= each.best.score < bar
    ]
    for spread in _SPREADS if going else ():
        points = [each.neighbours(spread) for each in going]
        found = np.split(score(np.concatenate(points)), len(going), axis=1)
        for each, own_points, own_scores in zip(going, points, found, strict=True):
            each.add(own_points, own_scores)
    return [each.best for each in searches]


def finalists(
    pieces: Sequence[Piece], families: Sequence[Family], rules: Rules, passed: Callable[[int], None]
) -> list[list[list[Motion]]]:
    """A motion for each column, by view and then by family.

    A column keeps its motion from a plainer family unless the new one is worth its states.
    `passed` is told the number of readings after each pass over the pieces.
    """
    found: list[list[list[Motion]]] = [[[] for _ in families] for _ in VIEWS]
    for columns in groups(pieces[0]):
        own_pieces, own_rules = _alone(columns, pieces, rules)
        bests = [Best(DEADBAND, math.inf)] * len(VIEWS)
        own_families = families
        if len(columns) == 2:
            own_families = [plain(moving=True)._replace(pace=families[0].pace)]
        elif columns[0] in rules.states:
            own_families = []
        for place in range(len(families)):
            if place < len(own_families):
                score = _scorer(own_pieces, own_families[place], own_rules, passed)
                others = best_in(own_families[place], score, [best.score for best in bests])
                bests = [min(pair, key=_cost) for pair in zip(bests, others, strict=True)]
            for by_family, best in zip(found, bests, strict=True):
                by_family[place] += [best.motion] * len(columns)
    return found


def groups(piece: Piece) -> list[list[int]]:
    """The columns that share a motion: east and north do, and any other has its own."""
    singles = [[column] for column in range(len(piece.series.names))]
    return [[0, 1], *singles[2:]] if piece.series.frame else singles


def _alone(columns: list[int], pieces: Sequence[Piece], rules: Rules) -> tuple[list[Piece], Rules]:
    """These columns as a sensor of their own."""
    Z = rules.trigger.Z[np.ix_(columns, columns)]
    trigger: Trigger
    if isinstance(rules.trigger, ColumnTrigger):  # which judges each column alone anyway
        trigger = Tolerance(Z=Z)
    else:  # all share one ellipsoid, so these get a part of it
        trigger = rules.trigger.replace(Z=Z * (len(columns) / len(rules.trigger.Z)) ** 0.5)
    own = [Piece(replace(one, readings=one.readings[:, columns]), folds) for one, folds in pieces]
    return own, rules._replace(trigger=trigger)


def _scorer(
    pieces: Sequence[Piece], family: Family, rules: Rules, passed: Callable[[int], None]
) -> Callable[[Array], Array]:
    def score(points: Array) -> Array:
        found = scores(pieces, family.motions(points), family.states, rules)
        passed(sum(len(piece.folds) for piece in pieces))
        return found

    return score


def _cost(best: Best) -> float:
    return best.score * _STATE_COST**best.motion.states
