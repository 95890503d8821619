"""How often the center's 95% region holds a reading that was withheld from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushlink.config import Config
from hushlink.scores import nees
from hushlink.sending.plan import Plan, plan_series
from hushlink.tuning.blocks import Piece
from hushlink.tuning.replay import Expected, expected
from hushlink.tuning.rivals import rules_of
from protocol.values import Array

LEVEL = 0.95


class Regions(NamedTuple):
    excess: Array  # of each withheld reading: its squared distance, over that of the region's edge
    reach: Array  # of each one's region: its largest half-width, in tolerances
    variance: Array  # on each step with a reading: the trace of the center's covariance
    # Of each withheld reading (k, m): each component's 95% half-width, NaN where it is missing.
    intervals: Array = np.zeros((0, 0))

    @property
    def coverage(self) -> float:
        """NaN if no reading was withheld."""
        return float((self.excess <= 1).mean()) if len(self.excess) else np.nan


def regions(pieces: Sequence[Piece], config: Config, fold: int) -> Regions:
    """The regions on one fold of the pieces, under a config that has their models."""
    m = len(pieces[0].series.names)
    found = [Regions(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, m)))]
    for piece in pieces:
        if (piece.folds == fold).any():
            plan = plan_series(piece.series, config.of_sensor(piece.series.id))
            for part in expected(plan, config.center):
                if (ours := piece.folds[part.rows] == fold).any():
                    cut = Expected(part.rows[ours], part.silent, part.mean[ours], part.cov[ours])
                    found.append(_judged(plan, cut))
    return Regions(*map(np.concatenate, zip(*found, strict=True)))


def _judged(plan: Plan, part: Expected) -> Regions:
    from scipy.special import chdtri

    contract = plan.terms.contract
    assert contract.trigger is not None
    H, R = contract.model.H, contract.model.R
    error = plan.readings[part.rows] - part.mean @ H.T
    error[:, list(rules_of(plan).states)] = np.nan  # a state is exact, and has no interval
    present = ~np.isnan(error)
    if not (judged := present.any(axis=1)).all():
        part = Expected(part.rows[judged], part.silent, part.mean[judged], part.cov[judged])
        error, present = error[judged], present[judged]
    # A component that is never read stays at its prior, which would swamp the others.
    read = present[:, np.cumsum(H.any(axis=0)) - 1]
    variance = (np.diagonal(part.cov, axis1=1, axis2=2) * read).sum(axis=1)
    if not part.silent:
        return Regions(np.zeros(0), np.zeros(0), variance, np.zeros((0, len(H))))
    both = present[:, :, None] & present[:, None, :]
    cov = np.where(both, H @ part.cov @ H.T + R, np.eye(len(H)))
    edge = chdtri(present.sum(axis=1), 1 - LEVEL)
    spread = np.diagonal(cov, axis1=1, axis2=2) * present / contract.trigger.Z.diagonal()
    distance2 = nees(np.nan_to_num(error), cov) * len(H)
    intervals = np.sqrt(chdtri(1, 1 - LEVEL) * np.diagonal(cov, axis1=1, axis2=2))
    reach = np.sqrt(edge * spread.max(axis=1))
    return Regions(distance2 / edge, reach, variance, np.where(present, intervals, np.nan))
