"""Chooses a sensor's model and its grid, by what the real transmitter sends with each candidate.

The simplest model stands until another leads it by more than chance: first the better baseline,
then each family's finalist in turn.

Held events are rounded to a grid. A coarse one makes events shorter, and a fine one fewer. Readings
that are quantised in steps close to the tolerance can need a much finer grid than others.
"""

import itertools
import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hushlink.config import Config
from hushlink.sending.plan import plan_series
from hushlink.sending.signal_models import Motion
from hushlink.tuning.blocks import Piece
from hushlink.tuning.candidates import baselines
from hushlink.tuning.defaults import model_of
from hushlink.tuning.noise import at_likeliest_scale
from hushlink.tuning.replay import Cost, priced, total
from hushlink.tuning.search import groups
from protocol.columns.column import ColumnTrigger
from protocol.errors import InputError
from protocol.trigger import Trigger

Option = tuple[Motion, ...]  # one for each column
Grid = tuple[float, ...] | None  # None is the default

_COARSE, _FINE = 3, 20  # cells in a tolerance
_MOST_COLUMNS = 9  # for the coarse grid: the rounding of all columns adds up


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
    rivals = [(motion,) * len(names) for motion in baselines(pieces[0].series)]
    *by_fold, final = ([*rivals, *map(tuple, each)] for each in finalists)
    options = list(dict.fromkeys([*by_fold[0], *by_fold[1], *final]))
    Z = config.trigger_for(names, geographic=pieces[0].series.frame is not None).Z
    # A column's scale follows from its own motion alone, so it serves in any mix of options.
    scales = {
        (column, motion): at_scale
        for option, own in zip(options, at_likeliest_scale(pieces, options, Z), strict=True)
        for column, (motion, at_scale) in enumerate(zip(option, own, strict=True))
    }

    def scaled(option: Option) -> list[Motion]:
        return [scales[each] for each in enumerate(option)]

    @cache
    def costs(option: Option) -> list[Cost]:
        return costs_by_fold(pieces, scaled(option), config)

    def simplified(option: Option, view: int) -> Option:
        """By the costs of one fold, or for the last view of both."""
        if not config.named:
            return option
        own, folds = [*by_fold, final][view], ([0], [1], [0, 1])[view]
        simpler = own[len(rivals)], own[0]
        return _simplified(
            option, simpler, groups(pieces[0]), lambda o: total(costs(o)[f] for f in folds)
        )

    for view, own in enumerate([*by_fold, final] if config.named else []):
        own.append(simplified(own[-1], view))

    # The result: a family is judged by its finalist from each fold, on the other fold.
    crossed = [total([costs(a)[1], costs(b)[0]]) for a, b in zip(*by_fold, strict=True)]
    best = simplified(final[_winner(crossed)], len(by_fold))
    rival = final[_winner(crossed[: len(rivals)])]

    # What to expect of it: each fold chooses all by itself, and is charged for the other.
    alone = [own[_winner([costs(each)[fold] for each in own])] for fold, own in enumerate(by_fold)]
    alone = [simplified(option, fold) for fold, option in enumerate(alone)]
    held_out = total([costs(alone[0])[1], costs(alone[1])[0]])
    return Choice(scaled(best), scaled(rival), [tuple(scaled(each)) for each in alone], held_out)


def _simplified(
    best: Option,
    simpler: Sequence[Option],
    columns: list[list[int]],
    cost: Callable[[Option], Cost],
) -> Option:
    """The option with a motion of fewer states for each column on which that costs no more.

    Every event carries the states of all columns, so a rate that saves one column a few events may
    cost the sensor more than it saves. The search cannot see that, nor a limit's extra events.
    """
    for own, other in itertools.product(columns, simpler):
        if other[own[0]].states < best[own[0]].states:
            trial = tuple((other if row in own else best)[row] for row in range(len(best)))
            best = min(trial, best, key=lambda option: cost(option).rank())
    return best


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


def grids(trigger: Trigger) -> list[Grid]:
    """Those to choose from, the default first. A named column's kind decides its own."""
    if isinstance(trigger, ColumnTrigger):
        return [None]
    reach = trigger.precision.diagonal() ** -0.5
    cells = (_FINE, _COARSE) if len(reach) <= _MOST_COLUMNS else (_FINE,)
    return [None, *(tuple(float(f"{r / count:.3g}") for r in reach) for count in cells)]


def on_grid(config: Config, grid: Grid) -> Config:
    return config.replace(trigger=config.trigger.replace(grid=grid))


def best_grid(
    samples: Sequence[Sequence[Piece]], choices: Sequence[Choice], config: Config
) -> tuple[Grid, Cost]:
    """One grid for all sensors, and the held-out cost: of each fold, on the other one's choice."""
    options = grids(config.trigger.trigger(samples[0][0].series.names))

    @cache
    def of_sensor(sensor: int, motions: Option, grid: Grid) -> list[Cost]:
        own = config.of_sensor(samples[sensor][0].series.id)
        return costs_by_fold(samples[sensor], motions, on_grid(own, grid))

    def cost(grid: Grid, chooser: int, charged: int) -> Cost:
        own = enumerate(choice.by_fold[chooser] for choice in choices)
        return total(of_sensor(sensor, motions, grid)[charged] for sensor, motions in own)

    crossed = [total([cost(grid, 0, 1), cost(grid, 1, 0)]) for grid in options]
    by_fold = [_cheapest([cost(grid, fold, fold) for grid in options]) for fold in (0, 1)]
    held_out = total(cost(options[by_fold[fold]], fold, 1 - fold) for fold in (0, 1))
    return options[_cheapest(crossed)], held_out


def _cheapest(costs: Sequence[Cost]) -> int:
    """The place of the cheapest, unless chance could give it its lead over the default."""
    cheapest = min(costs, key=Cost.rank)
    return costs.index(cheapest) if cheapest.clearly_below(costs[0], deviations=1) else 0
