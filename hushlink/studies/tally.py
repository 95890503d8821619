"""Sums over runs from which means and their confidence intervals follow."""

import math
from dataclasses import dataclass

import numpy as np

from protocol.values import Array

CONFIDENCE = 0.95
RATE, SILENT_ZZ, MSE, ANEES = range(4)


@dataclass(frozen=True)
class Tally:
    """Each figure is a ratio Σa / Σb over runs. Steps within a run are correlated; runs are not."""

    runs: int
    sums: Array  # (5, figures): of a, b, a², a b and b²
    fallbacks: int

    @classmethod
    def of(cls, a: Array, b: Array, fallbacks: int) -> "Tally":
        """From each run's numerators and denominators, both (figures, runs)."""
        return cls(a.shape[1], np.array([a, b, a * a, a * b, b * b]).sum(axis=2), fallbacks)

    def __add__(self, other: "Tally") -> "Tally":
        runs, fallbacks = self.runs + other.runs, self.fallbacks + other.fallbacks
        return Tally(runs, self.sums + other.sums, fallbacks)

    def figure(self, which: int) -> tuple[float, float]:
        """The value and half the width of its confidence interval, each NaN where undefined."""
        from scipy.special import stdtrit

        a, b, aa, ab, bb = self.sums[:, which].tolist()
        if not b:
            return math.nan, math.nan
        ratio, runs = a / b, self.runs
        if runs < 2:
            return ratio, math.nan
        # The delta method. Where b is the same in all runs, this is Student's interval.
        scatter = max(aa - 2 * ratio * ab + ratio * ratio * bb, 0.0)
        error = math.sqrt(scatter * runs / (runs - 1)) / b
        return ratio, error * float(stdtrit(runs - 1, (1 + CONFIDENCE) / 2))
