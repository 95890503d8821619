"""Holds a track's estimates back until the next event, and then estimates them again."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fusion_center.estimators import SpanEstimator
from fusion_center.estimators.evidence import Span, Status, Witness
from fusion_center.estimators.keyframe import Keyframes
from fusion_center.hindsight.backward import back_at_once, back_by_steps
from fusion_center.hindsight.keyframes import (
    Heard,
    SensorFilter,
    after_restart,
    between_keyframes,
    within_trigger,
)
from fusion_center.hindsight.silence import no_wider, variances
from fusion_center.tracks.estimates import Block
from protocol.coasting import REACH, coasting
from protocol.kalman import Gaussian
from protocol.model import Model

LONGEST = 10_000  # steps that wait for an event, long gaps apart; older ones go out as they are
HELD_NUMBERS = 2**21  # in their covariances, which makes it fewer steps for a large model


class ConfirmedPiece(NamedTuple):
    """A block of confirmed estimates, and the spans, starting with it, that it came from."""

    block: Block
    spans: Sequence[Span]


def smoothed(
    pieces: Iterable[ConfirmedPiece], model: Model, estimator: type[SpanEstimator]
) -> Iterator[Block]:
    """The same steps and statuses, each estimated from all up to the first event after it."""
    smoother = Smoother(model, issubclass(estimator, Keyframes))
    for piece in pieces:
        yield from smoother.add(piece)
    yield from smoother.finish()


class _Held(NamedTuple):
    block: Block
    heard: Heard | None  # if the block is one sensor's keyframes alone


class _Gap(NamedTuple):
    """The rest of a long unknown stretch. It is made again from its first step, and not held."""

    block: Block  # of that step alone
    steps: int


class Smoother:
    def __init__(self, model: Model, keyframes: bool) -> None:
        self._model, self._keyframes = model, keyframes
        self._longest = min(LONGEST, HELD_NUMBERS // model.n**2)
        self._run: deque[_Held | _Gap] = deque()  # from the last event on
        self._held = 0  # steps
        self._unknown = 0  # consecutive unknown steps, up to the newest
        self._filters: WeakKeyDictionary[Witness, SensorFilter] = WeakKeyDictionary()

    def add(self, piece: ConfirmedPiece) -> Iterator[Block]:
        block, steps = piece.block, len(piece.block.mean)
        if any(span.witness.contract.polyline for span in piece.spans):
            # Its sensor has used the later readings already, and has left no room to move.
            yield from self.finish()
            self._run.clear()
            self._held = self._unknown = 0
            yield block
            return
        unknown = block.status is Status.UNKNOWN
        if unknown and self._unknown >= REACH and self._model.linear:
            self._add_gap(piece)
            return
        self._unknown = self._unknown + steps if unknown else 0
        newest = _Held(block, self._follow(piece))
        if block.status is Status.MEASURED and self._run:
            yield from self._revised(newest)
            self._run.clear()
            self._held = 0
        self._run.append(newest)
        self._held += steps
        while self._held > self._longest:
            oldest = self._run.popleft()
            self._held -= len(oldest.block.mean) if isinstance(oldest, _Held) else 0
            yield from self._unrevised(oldest)

    def finish(self) -> Iterator[Block]:
        for item in self._run:
            yield from self._unrevised(item)

    def _filter(self, witness: Witness) -> SensorFilter:
        if witness not in self._filters:
            self._filters[witness] = SensorFilter(witness)
        return self._filters[witness]

    def _follow(self, piece: ConfirmedPiece) -> Heard | None:
        block, spans = piece
        if not self._keyframes or not all(span.witness.contract.model.linear for span in spans):
            return None
        steps = [self._filter(span.witness).follow(span, len(block.mean)) for span in spans]
        return Heard(block, spans[0], steps[0]) if len(spans) == 1 else None

    def _add_gap(self, piece: ConfirmedPiece) -> None:
        block, steps, last = piece.block, len(piece.block.mean), self._run[-1]
        for span in piece.spans if self._keyframes else ():
            if span.witness.contract.model.linear:
                self._filter(span.witness).coast(steps)
        if (
            isinstance(last, _Gap)
            and last.block.first + last.steps == block.first
            and last.block.epoch == block.epoch
        ):
            self._run[-1] = last._replace(steps=last.steps + steps)
        else:
            self._run.append(_Gap(block._replace(mean=block.mean[:1], cov=block.cov[:1]), steps))

    def _unrevised(self, item: _Held | _Gap) -> Iterator[Block]:
        if isinstance(item, _Held):
            yield item.block
            return
        ahead, start = coasting(self._model), _first(item.block)
        yield item.block
        for done in range(1, item.steps, REACH):
            mean, cov = ahead.each(ahead.after(start, done - 1), min(REACH, item.steps - done))
            yield item.block._replace(first=item.block.first + done, mean=mean, cov=cov)

    def _revised(self, closing: _Held) -> Iterator[Block]:
        """The run, now that an event has closed it."""
        with np.errstate(all="ignore"):
            try:
                revised = self._by_keyframes(closing) or self._backward(closing)
            except np.linalg.LinAlgError:
                revised = []
        if not revised:
            yield from self.finish()
            return
        for item, (beliefs, step) in zip(self._run, revised, strict=True):
            for block in self._unrevised(item):
                with np.errstate(all="ignore"):
                    if isinstance(item, _Gap):
                        new = back_at_once(_all(block), beliefs, step - block.last, self._model)
                        new = _where_allowed(block, new)
                    else:
                        new = _where_allowed(block, beliefs)
                        new = within_trigger(item.heard, new) if item.heard else new
                    new = Gaussian(new.mean, no_wider(new.cov, variances(block.cov)))
                # Where a model breaks the arithmetic, the confirmed estimate is still right.
                yield block._replace(mean=new.mean, cov=new.cov) if _is_valid(new) else block

    def _by_keyframes(self, closing: _Held) -> list[tuple[Gaussian, int]] | None:
        """As `_backward`, where the sensor's own filter tells more."""
        run = [item.heard for item in self._run if isinstance(item, _Held) and item.heard]
        if len(run) < len(self._run) or closing.heard is None:
            return None
        beliefs = between_keyframes(run, closing.heard)
        if beliefs is None or not _is_valid(beliefs):
            return None
        revised = []
        for block, *_ in run:
            rows = slice(block.first - run[0].block.first, block.last + 1 - run[0].block.first)
            revised.append((Gaussian(beliefs.mean[rows], beliefs.cov[rows]), block.first))
        return revised

    def _backward(self, closing: _Held) -> list[tuple[Gaussian, int]]:
        """Each held block's new beliefs, and for a gap the belief after it; with their step."""
        later, step = self._closing_belief(closing), closing.block.first
        revised = []
        for item in reversed(self._run):
            block = item.block
            beliefs = back_by_steps(_all(block), later, step - block.last, self._model)
            revised.append((later, step) if isinstance(item, _Gap) else (beliefs, block.first))
            later, step = Gaussian(beliefs.mean[0], beliefs.cov[0]), block.first
        return revised[::-1]

    def _closing_belief(self, closing: _Held) -> Gaussian:
        heard, opening = closing.heard, self._run[0]
        before = opening.heard if isinstance(opening, _Held) else None
        if heard is None or before is None or before.span.witness is heard.span.witness:
            return _first(closing.block)
        last = self._run[-1].block
        belief = Gaussian(last.mean[-1], last.cov[-1])
        predicted = coasting(self._model).after(belief, closing.block.first - last.last)
        return after_restart(predicted, heard)


def _where_allowed(block: Block, revised: Gaussian) -> Gaussian:
    """States, counters and columns with limits keep their estimates, which carry a promise."""
    kept = np.zeros(block.mean.shape[1], dtype=bool)
    for column, own in block.layout.parts:
        kept[own] = not column.rules.smoothable
    if not kept.any():
        return revised
    cov = np.where(np.outer(kept, kept), block.cov, revised.cov * np.outer(~kept, ~kept))
    return Gaussian(np.where(kept, block.mean, revised.mean), cov)


def _all(block: Block) -> Gaussian:
    return Gaussian(block.mean, block.cov)


def _first(block: Block) -> Gaussian:
    return Gaussian(block.mean[0], block.cov[0])


def _is_valid(beliefs: Gaussian) -> bool:
    mean, cov = beliefs
    return bool(np.isfinite(mean.sum() + cov.sum()) and variances(cov).min() >= 0)
