"""Chooses the grid that held events are rounded to.

A coarse grid makes events shorter, and a fine one fewer. Readings that come in steps of their own,
with changes close to the tolerance, can need a much finer one than others.
"""

from collections.abc import Sequence
from functools import cache

from hushlink.config import Config
from hushlink.tuning.blocks import Piece
from hushlink.tuning.choice import Choice, Option, costs_by_fold
from hushlink.tuning.costs import Cost, total
from protocol.trigger import Trigger

Grid = tuple[float, ...] | None  # None is the default

_COARSE, _FINE = 3, 20  # cells in a tolerance
_MOST_COLUMNS = 9  # for the coarse grid: the rounding of all columns adds up


def grids(trigger: Trigger) -> list[Grid]:
    """Those to choose from, the default first."""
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
    by_fold = [_winner([cost(grid, fold, fold) for grid in options]) for fold in (0, 1)]
    held_out = total(cost(options[by_fold[fold]], fold, 1 - fold) for fold in (0, 1))
    return options[_winner(crossed)], held_out


def _winner(costs: Sequence[Cost]) -> int:
    """The place of the cheapest, unless luck could give it its lead over the default."""
    cheapest = min(costs, key=Cost.rank)
    return costs.index(cheapest) if cheapest.clearly_below(costs[0], deviations=1) else 0
