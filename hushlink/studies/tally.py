"""Sums over runs from which means and their confidence intervals follow."""

import math
from dataclasses import dataclass

import numpy as np

from protocol.values import Array

CONFIDENCE = 0.95
FIGURES = 11
RATE, SILENT_ZZ, MSE, ANEES, SMOOTHED_MSE, SMOOTHED_ANEES = range(6)
PACKET_RATE, LIVE_MSE, LIVE_ANEES, LOSS_AWARE_MSE, LOSS_AWARE_ANEES = range(6, FIGURES)


@dataclass(frozen=True)
class Tally:
    """Each figure is the sum of the runs' totals over the sum of their counts of steps.

    The interval comes from the scatter between runs, as the steps within one are correlated.
    """

    runs: int
    sums: Array  # (5, figures): of total, count, total², total × count and count²
    fallbacks: int

    @classmethod
    def of(cls, totals: Array, counts: Array, fallbacks: int) -> "Tally":
        """From each run's totals and counts, both (figures, runs)."""
        terms = np.array([totals, counts, totals * totals, totals * counts, counts * counts])
        return cls(totals.shape[1], terms.sum(axis=2), fallbacks)

    def __add__(self, other: "Tally") -> "Tally":
        runs, fallbacks = self.runs + other.runs, self.fallbacks + other.fallbacks
        return Tally(runs, self.sums + other.sums, fallbacks)

    def figure(self, which: int) -> tuple[float, float]:
        """The value and half the width of its confidence interval, each NaN where undefined."""
        from scipy.special import stdtrit

        total, count, total_squares, products, count_squares = self.sums[:, which].tolist()
        if not count:
            return math.nan, math.nan
        ratio, runs = total / count, self.runs
        if runs < 2:
            return ratio, math.nan
        # The delta method. Where all runs have the same count, this is Student's interval.
        scatter = max(total_squares - 2 * ratio * products + ratio * ratio * count_squares, 0.0)
        error = math.sqrt(scatter * runs / (runs - 1)) / count
        return ratio, error * float(stdtrit(runs - 1, (1 + CONFIDENCE) / 2))
