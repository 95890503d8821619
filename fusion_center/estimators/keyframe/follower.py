"""One sensor's own estimate, as the center can know it from keyframes and silence."""

import numpy as np

from fusion_center.estimators.evidence import Keyframe, Span, Status
from fusion_center.estimators.keyframe import jumps
from fusion_center.estimators.keyframe.drift import drift_table, silent_step
from protocol import gains
from protocol.coasting import REACH, coasting
from protocol.contract import Contract
from protocol.kalman import Gaussian, prior, root
from protocol.model import components
from protocol.values import Array

CLOUD = 2000  # particles of a follower that cannot use the table

_MEASURED, _UNKNOWN = Status.MEASURED, Status.UNKNOWN


class Follower:
    """N(A^l x, P + D): the keyframe x as the predictor advances it, with the covariance P of the
    sensor's filter and the covariance D of that filter's drift from A^l x.

    D comes from the shared table while the sensor's gain is near its settled value. After a gap,
    with components missing, or at start-up, a private cloud of particles runs to the next event.
    The correction for a jump stays on top of that until its components are read again.
    A shallow copy is independent of the original.
    """

    def __init__(self, contract: Contract, *, light: bool = True) -> None:
        model = self._model = contract.model
        assert contract.trigger is not None
        self.stage = gains.start(model)
        self.belief = prior(model)
        self.fallbacks = 0
        self._trigger = contract.trigger
        self._table = drift_table(model, contract.trigger, contract.rounding_cov, light=light)
        self._rounding = None if contract.packing is None else contract.rounding_cov
        self._coasting, self._predictor = coasting(model), contract.predicts
        self._cloud: Array | None = None
        self._jump: Gaussian | None = None  # what to add to `belief`

    @property
    def settled(self) -> bool:
        """Whether the sensor's gain has settled, so that all events have one covariance."""
        return self.stage.settled

    def start_midway(self) -> None:
        """The sensor has been running since long before the first span."""
        self.stage = gains.steady(self._model.matrices)

    def reach(self, span: Span) -> int:
        """How many steps of a span `run` can take in about a millisecond."""
        if span.keyframe is None or span.status is _UNKNOWN:
            return REACH
        since, table = span.first - span.keyframe.step, self._table
        if self._cloud is not None or not self.stage.near:
            return 8
        most, ready = REACH if self.stage.settled else 32, len(table.survival) - since
        return most if ready >= most or table.converged else max(2, ready)

    def run(self, span: Span, steps: int) -> Gaussian:
        """The estimate at each of a span's first steps: mean (steps, n), cov (steps, n, n)."""
        keyframe = span.keyframe
        if keyframe is None or span.status is _UNKNOWN:
            beliefs = self._coasting.each(self.shown(), steps)
            self.coast(steps, span.present)
            return beliefs
        if span.status is _MEASURED:
            self.stage, self._cloud = self.stage.after(span.present), None
            cov = self.stage.cov if self._rounding is None else self.stage.cov + self._rounding
            self.belief = Gaussian(keyframe.state, cov)
            if self._jump is not None:
                self._carry_jump(span)
            self._note_jump(span, keyframe)
            mean, cov = self.shown()
            return Gaussian(mean[None], cov[None])
        since = span.first - keyframe.step
        means = self._predictor.ahead(keyframe.state, since, steps)
        if span.witness.frame is not None:
            means = span.witness.course(keyframe, means)
        covs = self._from_table(since, steps) if span.present == self._model.everything else None
        if covs is None:
            covs = np.array([self._silence(span.present, since + i) for i in range(steps)])
        self.belief = Gaussian(means[-1], covs[-1])
        if self._jump is not None:
            means, covs = means.copy(), covs.copy()
            for i in range(steps):
                if (jump := self._carry_jump(span)) is not None:
                    means[i], covs[i] = jumps.corrected(Gaussian(means[i], covs[i]), jump)
        return Gaussian(means, covs)

    def run_usual(self, silence: Span, event: Span) -> tuple[Gaussian, Gaussian] | None:
        """`run` for a whole silence and then its event; None if anything is out of the ordinary."""
        model, table, cov = self._model, self._table, self.stage.cov
        before, keyframe = silence.keyframe, event.keyframe
        assert before is not None and keyframe is not None
        since, steps = silence.first - before.step, event.first - silence.first
        if not (
            self.stage.settled
            and self._cloud is None
            and self._jump is None
            and self._rounding is None
            and event.witness.frame is None
            and silence.present == event.present == model.everything
            and since + steps <= min(len(table.survival), REACH)
            and not table.fallbacks
            and jumps.plain(keyframe.reading - model.H.dot(keyframe.state), self._trigger)
        ):
            return None
        self.belief = Gaussian(keyframe.state, cov)
        means = self._predictor.ahead(before.state, since, steps)
        silent = Gaussian(means, cov + table.covs(since, steps))
        return silent, Gaussian(keyframe.state[None], cov[None])

    def coast(self, steps: int, present: int = 0) -> Gaussian:
        """Pass unknown steps as if they had no reading, which errs on the wide side.

        `present` tells what the sensor did read, for a follower that makes use of it.
        """
        self.belief = self._coasting.after(self.belief, steps)
        self.stage = self.stage.coasted(steps)
        if self._cloud is not None:
            self._cloud = self._cloud @ self._coasting.over(steps)[0].T
        if self._jump is not None:
            self._jump = self._coasting.carried(self._jump, steps)
        return self.shown()

    def shown(self) -> Gaussian:
        """The estimate after the last step taken, with the correction for any jump."""
        return self.belief if self._jump is None else jumps.corrected(self.belief, self._jump)

    def _carry_jump(self, span: Span) -> Gaussian | None:
        """Take the correction over one step of the span, whose reading settles its components."""
        if self._jump is None or span.present == self._model.everything:
            self._jump = None
        else:
            H = self._model.H[components(span.present)]
            self._jump = jumps.unread(self._coasting.carried(self._jump, 1), H)
        return self._jump

    def _note_jump(self, span: Span, keyframe: Keyframe) -> None:
        H, R, trigger = span.witness.cut_linear(span.present)
        assert trigger is not None
        y, before = keyframe.reading, span.previous
        if len(y) > len(H):
            y = y[components(span.present)]
        z = residual = y - H.dot(keyframe.state)
        if jumps.plain(residual, trigger):
            return
        if before is not None:
            z = y - H.dot(self._predictor.ahead(before.state, keyframe.step - before.step, 1)[0])
        if (jump := jumps.jump(residual, z, self.stage, R, trigger)) is not None:
            self._jump = jump if self._jump is None else jumps.corrected(self._jump, jump)
            self.fallbacks += 1

    def _from_table(self, since: int, steps: int) -> Array | None:
        """The covariances of silent steps with full readings, if the table serves them all."""
        if not self.stage.near or not self._tabled(since + steps):
            return None
        if self.stage.settled:
            return self.stage.cov + self._rows(since, steps)
        stages = self.stage.following(steps)
        if not all(stage.near for stage in stages):
            return None
        self.stage = stages[-1]
        covs: Array = np.array([stage.cov for stage in stages]) + self._rows(since, steps)
        return covs

    def _tabled(self, rows: int) -> bool:
        return self._cloud is None and self._table.covers(rows)

    def _rows(self, since: int, steps: int) -> Array:
        if self._table.fallbacks:
            self.fallbacks += self._table.fallbacks_in(since, steps)
        return self._table.covs(since, steps)

    def _silence(self, present: int, since: int) -> Array:
        """Take one silent step, `since` steps after the keyframe. Returns its covariance P + D."""
        before, self.stage = self.stage, self.stage.after(present)
        if self.stage.near and self._tabled(since + 1):
            D = self._rows(since, 1)[0]
        else:
            # Seeded by the step, so the result does not depend on how spans were cut.
            rng = np.random.default_rng(since)
            if self._cloud is None:
                spread = root(self.belief.cov - before.cov)
                self._cloud = rng.standard_normal((CLOUD, self._model.n)) @ spread.T
            drift = silent_step(self._cloud, self.stage, self._trigger.restricted(present), rng)
            self._cloud, D = drift.cloud, drift.cov
            self.fallbacks += drift.fell_back
        self.belief = Gaussian(self.belief.mean, self.stage.cov + D)
        return self.belief.cov
