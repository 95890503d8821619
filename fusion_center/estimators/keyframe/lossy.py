"""The live band on a link that loses packets: no news may also mean that an event was lost.

Let s(l) be the chance that the sensor sends nothing for l steps after a packet, and D(l) its drift
then. It first sends on step j with the chance f(j) = s(j - 1) - s(j), and has then drifted by F(j).
That packet is lost with the chance p, and the sensor starts anew from it. So nothing arrives with
the chance w(l), and the drift from the center's keyframe then has the covariance M(l) / w(l):

    w(l) = s(l) + p Σ f(j) w(l - j)
    M(l) = s(l) D(l) + p Σ f(j) [M(l - j) + w(l - j) A^(l - j) F(j) A^(l - j)']

Where losses come in bursts, a packet is lost with another chance after one that was lost. The w and
M within the sums are then those of a second pair of these equations, with that chance for p.
"""

import math
import threading
from functools import lru_cache

import numpy as np

from fusion_center.estimators.evidence import Span, Status
from fusion_center.estimators.keyframe.drift import DriftTable, drift_table
from fusion_center.estimators.keyframe.held import HeldFollower
from protocol import gains
from protocol.coasting import coasting
from protocol.contract import Contract
from protocol.holding import Holding
from protocol.kalman import Gaussian, root
from protocol.values import Array

LOSS_STEP = 1.15  # the factor between two chances of loss that have a table each
SETTLING = 256  # steps of readings after which the sensor's filter is taken as settled
_NEGLIGIBLE = 1e-200  # a chance w(l) at which the table ends


class LossTable:
    """What loss adds to the live covariance, by the steps since the last packet.

    `after_loss` is the chance of loss after a loss, if that is not `loss`. With `heartbeat`, the
    table also serves steps past the heartbeat, by which the sensor has certainly sent a packet.
    """

    def __init__(
        self,
        contract: Contract,
        loss: float,
        after_loss: float | None = None,
        *,
        heartbeat: bool = False,
    ) -> None:
        assert contract.trigger is not None
        model, n = contract.model, contract.model.n
        self._model, self._holding = model, contract.holding or Holding(max_delay=0)
        self._chances = loss, loss if after_loss is None else after_loss
        self._sure_by = contract.heartbeat if heartbeat and contract.max_silence else math.inf
        self._P, self._rounding = gains.settled(model).cov, contract.rounding_cov
        self._weights = model.H.T @ contract.trigger.precision @ model.H
        self._own = drift_table(model, contract.trigger, self._rounding)
        self._barred = max(self._holding.min_interval - 1, 0)  # steps on which no packet may go
        self._live = None
        if (live := contract.live_trigger) is not None:
            self._live = drift_table(model, live, self._unwatched(self._rounding, self._barred))
        self._s, self._D = 1.0, self._rounding
        self._f, self._fF = np.empty(0), np.empty((0, n, n))  # the latter as of the last row
        self._w, self._M = np.ones(1), self._rounding[None]
        self._added = [np.zeros((n, n))]
        self._building = threading.Lock()

    def added(self, steps: int) -> Array:
        """Past the table's end, silence is taken to tell nothing more."""
        with self._building:
            while len(self._added) <= min(steps, self._own.capacity) and self._w[-1] > _NEGLIGIBLE:
                self._add_row()
            row = min(steps, len(self._added) - 1)
        return self._added[row] if row == steps else self._beyond(row, steps - row)

    def _beyond(self, row: int, steps: int) -> Array:
        belief = Gaussian(np.zeros(self._model.n), self._added[row])
        return coasting(self._model).after(belief, steps).cov

    def _add_row(self) -> None:
        A, (p, again) = self._model.A, self._chances
        s, D = self._lossless(len(self._added))
        s = min(s, self._s) if len(self._added) < self._sure_by else 0.0
        fF = self._s * self._unwatched(self._D, 1) - s * D
        self._f = np.append(self._f, self._s - s)
        self._fF = np.concatenate([A @ self._fF @ A.T, fF[None]])
        rest_w, rest_M = self._w[::-1], self._M[::-1]
        sum_w = self._f @ rest_w
        sum_M = np.tensordot(self._f, rest_M, 1) + np.tensordot(rest_w, self._fF, 1)
        w, M = s + p * sum_w, s * D + p * sum_M
        self._w = np.append(self._w, s + again * sum_w)
        self._M = np.concatenate([self._M, [s * D + again * sum_M]])
        self._s, self._D = s, D
        self._added.append(M / w - D if w > 0 else self._beyond(-1, 1))

    def _lossless(self, steps: int) -> tuple[float, Array]:
        """s and D, from what `HeldFollower` reads in the lack of a packet."""
        delay, told = self._holding.max_delay, []
        if steps > self._barred and delay is not None and steps > delay:
            s, D = _row(self._own, steps - delay)
            told.append((s, self._unwatched(D, delay)))
        if steps > self._barred and self._live is not None:
            told.append(_row(self._live, steps - self._barred))
        if not told:
            return 1.0, self._unwatched(self._rounding, steps)
        narrowest = min((D for _, D in told), key=lambda D: np.vdot(self._weights, D))
        return min(s for s, _ in told), narrowest

    def _unwatched(self, D: Array, steps: int) -> Array:
        """The drift after more steps about which nothing is known."""
        belief = Gaussian(np.zeros(len(D)), self._P + D)
        return coasting(self._model).after(belief, steps).cov - self._P


def _row(table: DriftTable, row: int) -> tuple[float, Array]:
    D, known = table.covs(row, 1)[0], table.survival
    if row < len(known):
        return known[row], D
    return known[-1] and known[-1] * (known[-1] / known[-2]) ** (row + 1 - len(known)), D


@lru_cache(maxsize=256)
def _shared(contract: Contract, level: int) -> LossTable:
    return LossTable(contract, LOSS_STEP**level)


def loss_table(contract: Contract, loss: float) -> LossTable:
    return _shared(contract, round(math.log(loss, LOSS_STEP)))


class LossyFollower(HeldFollower):
    """For a one-way link, on which a sensor goes on reading while the center hears nothing."""

    def run(self, span: Span, steps: int) -> Gaussian:
        age = self._age
        beliefs = super().run(span, steps)
        if span.status is not Status.ASSUMED or span.keyframe is None:
            return beliefs
        means, covs = span.witness.course(span.keyframe, beliefs.mean), beliefs.cov
        if span.loss:
            table = loss_table(self._contract, span.loss)
            added = [root(table.added(age + 1 + i)) for i in range(steps)]
            covs = covs + np.array([L @ L.T for L in added])
        return Gaussian(means, covs)

    def coast(self, steps: int, present: int = 0) -> Gaussian:
        stage, shown = self.stage, super().coast(steps)
        if present == self._model.everything and steps:
            self.stage = (
                stage.following(steps)[-1] if steps <= SETTLING else gains.steady(stage.model)
            )
        return shown
