"""Chooses among a sensor's rivals and finalists, by what the real transmitter sends with each.

The plainest stands until another leads it by more than luck: first the better rival, then each
family's finalist in turn.
"""

import sys
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hushlink.config import Config
from hushlink.sending.plan import plan_series
from hushlink.sending.signal_models import Motion
from hushlink.tuning.blocks import Piece
from hushlink.tuning.candidates import DEAD_RECKONING, DEADBAND
from hushlink.tuning.costs import Cost, total
from hushlink.tuning.defaults import model_of
from hushlink.tuning.noise import at_likeliest_scale
from hushlink.tuning.replay import priced
from protocol.errors import InputError

Option = tuple[Motion, ...]  # one for each column


class Choice(NamedTuple):
    """Motions at their likeliest scale."""

    best: list[Motion]
    rival: list[Motion]  # the better one
    by_fold: list[Option]  # what each fold chose alone
    held_out: Cost  # of each fold, under the other one's choice


def chosen(
    pieces: Sequence[Piece], finalists: Sequence[Sequence[Sequence[Motion]]], config: Config
) -> Choice:
    """`finalists` are those of `search`, and `config` is the sensor's own."""
    names = pieces[0].series.names
    rivals = [(motion,) * len(names) for motion in (DEADBAND, DEAD_RECKONING)]
    *by_fold, final = ([*rivals, *map(tuple, each)] for each in finalists)
    options = list(dict.fromkeys([*by_fold[0], *by_fold[1], *final]))
    Z = config.trigger.trigger(names).Z
    scaled = dict(zip(options, at_likeliest_scale(pieces, options, Z), strict=True))

    @cache
    def costs(option: Option) -> list[Cost]:
        return costs_by_fold(pieces, scaled[option], config)

    # The result: a family is judged by its finalist from each fold, on the other fold.
    crossed = [total([costs(a)[1], costs(b)[0]]) for a, b in zip(*by_fold, strict=True)]
    best, rival = final[_winner(crossed)], final[_winner(crossed[: len(rivals)])]

    # What to expect of it: each fold chooses all by itself, and is charged for the other.
    alone = [own[_winner([costs(each)[fold] for each in own])] for fold, own in enumerate(by_fold)]
    held_out = total([costs(alone[0])[1], costs(alone[1])[0]])
    return Choice(scaled[best], scaled[rival], [tuple(scaled[each]) for each in alone], held_out)


def _winner(costs: Sequence[Cost]) -> int:
    """The place of the one to keep. The two rivals come first, and the plainer before the rest."""
    winner = min((0, 1), key=lambda place: costs[place].rank())
    for place in range(2, len(costs)):
        if costs[place].clearly_below(costs[winner]):
            winner = place
    return winner


def costs_by_fold(pieces: Sequence[Piece], motions: Sequence[Motion], config: Config) -> list[Cost]:
    """What the transmitter sends in each fold."""
    by_fold: tuple[list[Cost], list[Cost]] = ([], [])
    config = config.replace(model=model_of(pieces[0].series, motions, config))
    for series, folds in pieces:
        try:
            plan = plan_series(series, config)
        except InputError:
            if config.sensor.one_way is None:
                raise
            # No packet can carry its events. If that is so of all, the final plan says why.
            return [Cost(0, 0, left_out=sys.maxsize)] * 2
        steps, costs = zip(*priced(plan), strict=True)
        rows = np.searchsorted(series.steps, steps, side="right") - 1
        for cost, fold in zip(costs, folds[np.maximum(rows, 0)].tolist(), strict=True):
            by_fold[fold].append(cost)
    return [total(costs) for costs in by_fold]
