"""Walks an estimator along the spans of a track's sensors."""

import copy
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from fusion_center.estimators import SpanEstimator
from fusion_center.estimators.evidence import Span, Status
from fusion_center.tracks.counters import Counters
from fusion_center.tracks.coverage import Coverage
from fusion_center.tracks.estimates import Block, Layout
from fusion_center.tracks.turns import on_one_turn
from protocol.coasting import coasting
from protocol.kalman import Gaussian, prior
from protocol.limits import MAX_JUMP
from protocol.model import components
from protocol.values import Array

_MEASURED, _SILENT, _UNKNOWN = Status.MEASURED, Status.SILENT, Status.UNKNOWN
# With several sensors, a step takes the highest status. One that rests on any assumed silence is
# not proved, so `assumed` outranks `silent`.
_RANK = {_UNKNOWN: 0, Status.SILENT: 1, Status.ASSUMED: 2, Status.MEASURED: 3}


class Cursor:
    """An estimator, and the step and status it has reached."""

    def __init__(
        self,
        layout: Layout,
        epoch: float,
        estimator: SpanEstimator,
        coverage: Coverage | None = None,
    ) -> None:
        self.layout, self.epoch, self.estimator = layout, epoch, estimator
        self.step = -1
        self.status = _UNKNOWN
        self.coverage = coverage or Coverage().including([estimator.model])
        self._unread = self._unread_by([])
        self._counters = Counters.of(layout)

    def fork(self) -> "Cursor":
        twin = copy.copy(self)
        twin.estimator = self.estimator.fork()
        return twin

    def latest(self) -> Block:
        mean, cov = self.estimator.belief
        means = self._counted(self.status, mean[None])[1] if self._counters else mean[None]
        return self._block(self.step, self.status, means, cov[None])

    def _counted(self, status: Status, means: Array) -> tuple[Counters, Array]:
        unread = self.layout.states if status is _UNKNOWN else self._unread
        return self._counters.after(means, unread)

    def _block(self, first: int, status: Status, mean: Array, cov: Array) -> Block:
        return Block(self.layout, first, self.epoch, status, mean, cov, self._unread)

    def _unread_by(self, spans: Sequence[Span]) -> tuple[str, ...]:
        """The track's columns that none of the spans has read."""
        unread = self.coverage.unread(spans) if self.layout.several_columns else 0
        return tuple(self.layout.states[state] for state in components(unread)) if unread else ()

    @np.errstate(all="ignore")
    def advance(
        self, queues: Sequence[deque[Span]], target: int, turns: int, history: list[Block] | None
    ) -> None:
        """Go towards step `target`, using up spans, for at most `turns` turns of about 1 ms.

        A step that no span covers is unknown. Every step's estimate is appended to `history`,
        except within more than `MAX_JUMP` unknown steps on end. A turn appends at most one block.
        """
        earlier = 0 if history is None else len(history)
        lone = queues[0] if len(queues) == 1 else None
        while self.step < target and turns:
            if (
                turns >= 2
                and lone
                and history is not None
                and self._silence_and_event(lone, target, history)
            ):
                turns -= 2
            else:
                turns -= 1
                self._turn(queues, target, history)
        mean, cov = self.estimator.belief
        if not math.isfinite(mean.dot(mean) + cov.item(0) + cov.item(-1)):
            self._start_over()
            if history is not None:
                history[earlier:] = map(self._finite, history[earlier:])

    def _finite(self, block: Block) -> Block:
        """Where the arithmetic has overflowed, the steps are unknown, and show the new start."""
        if np.isfinite(block.mean).all() and np.isfinite(block.cov).all():
            return block
        start = self.latest()
        mean, cov = (np.repeat(part, len(block.mean), axis=0) for part in (start.mean, start.cov))
        return block._replace(status=_UNKNOWN, mean=mean, cov=cov, unread=start.unread)

    def catch_up(self, queues: Sequence[deque[Span]], turns: int) -> bool:
        """Use up spans that lie behind the cursor. Returns whether there may be more."""
        for queue in queues:
            while queue and queue[0].first <= self.step:
                if not turns:
                    return True
                turns -= 1
                with np.errstate(all="ignore"):
                    self._catch_up(queue)
        return False

    def _silence_and_event(self, queue: deque[Span], last: int, history: list[Block]) -> bool:
        """Two turns in one, for what a busy center mostly meets: a silence, and then an event."""
        if len(queue) < 2 or self.layout.angles or self._counters or self.coverage.divided:
            return False
        silence, event = queue[0], queue[1]
        if silence.status is not _SILENT or event.status is not _MEASURED:
            return False
        if silence.first != self.step + 1 or not silence.last + 1 == event.first <= last:
            return False
        if (beliefs := self.estimator.run_usual(silence, event)) is None:
            return False
        self.step, self.status, self.epoch = event.first, _MEASURED, event.witness.epoch
        self._unread = ()
        for mean, cov in beliefs:
            span = queue.popleft()
            history.append(Block(self.layout, span.first, self.epoch, span.status, mean, cov))
        return True

    def _turn(self, queues: Sequence[deque[Span]], last: int, history: list[Block] | None) -> None:
        """Run the estimator over the next steps on which no sensor's status changes."""
        first, estimator = self.step + 1, self.estimator
        spans: list[Span] = []
        status = _UNKNOWN
        for queue in queues:
            if not queue:
                continue
            span = queue[0]
            if span.first == first:
                spans.append(span)
                if span.last < last:
                    last = span.last
                if status is _UNKNOWN or _RANK[span.status] > _RANK[status]:
                    status = span.status
            elif span.first > first:
                last = min(last, span.first - 1)
            else:
                self._catch_up(queue)
                return
        steps, self._unread = last - first + 1, self._unread_by(spans)
        if spans:
            self.epoch = spans[0].witness.epoch
            if self.layout.angles:
                spans = on_one_turn(spans, estimator.model.move(estimator.belief.mean))
        try:
            if status is _UNKNOWN and (history is None or steps > MAX_JUMP):
                estimator.coast(spans, steps)
            else:
                if steps > 1:
                    steps = min(steps, estimator.reach(spans))
                mean, cov = estimator.run(spans, steps)
                if self._counters:
                    self._counters, mean = self._counted(status, mean)
                if history is not None:
                    history.append(self._block(first, status, mean, cov))
        except np.linalg.LinAlgError:
            self._start_over()
            status, steps = _UNKNOWN, 1
            if history is not None:
                history.append(self.latest()._replace(first=first))
        self.step, self.status = first + steps - 1, status
        for queue in queues:
            if queue and queue[0].first == first:
                _drop_steps(queue, self.step)

    def _catch_up(self, queue: deque[Span]) -> None:
        """Pass on steps that came after the track stopped waiting for their sensor."""
        span = queue[0]
        steps = min(span.last, self.step) - span.first + 1
        try:
            if span.status is not _UNKNOWN:
                steps = min(steps, self.estimator.reach([span]))
            self.estimator.catch_up(span, steps)
        except np.linalg.LinAlgError:
            self._start_over()
        _drop_steps(queue, span.first + steps - 1)

    def _start_over(self) -> None:
        """A model that breaks the arithmetic must not poison its track for good."""
        old = self.estimator
        model = old.model
        wide = coasting(model).after(Gaussian(np.zeros(model.n), prior(model).cov), MAX_JUMP)
        belief = Gaussian(model.prior_mean, np.diag(np.abs(wide.cov.diagonal())) + model.prior_cov)
        self.estimator = type(old)(model, belief, old.rng)
        self.estimator.fallbacks = old.fallbacks + 1
        self.status, self._unread = _UNKNOWN, self._unread_by([])


def _drop_steps(queue: deque[Span], through: int) -> None:
    span = queue[0]
    if span.last <= through:
        queue.popleft()
    else:
        queue[0] = Span(span.status, through + 1, *span[2:])
