"""The estimates within a range of time, without replaying all that came before.

A session's messages are stored in the order of their steps, so bisection finds any step. A replay
that starts a little earlier soon forgets how it started. How much earlier is found by trial: it is
enough once a replay from four times as far back begins the range with the same estimate.
"""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator
from itertools import chain, dropwhile, takewhile
from typing import NamedTuple

import numpy as np

from fusion_center.estimators.keyframe import Keyframes
from fusion_center.estimators.sebkf import Sebkf
from fusion_center.links.journal import StoredSession
from fusion_center.storage.replay import Reader, Replay, StoredEra, decoded
from fusion_center.tracks.estimates import Block

WARM_UP = 16  # messages of each session, at the first trial
AGREE = 1e-9  # in standard deviations; the longer replay is then far closer still
# Any other estimator may draw random numbers or remember for ever, and starts at the beginning.
FORGETFUL = (Keyframes, Sebkf)


class TimeRange(NamedTuple):
    """By the sensors' clocks, to the microsecond. Both ends belong to it."""

    since: float = -math.inf
    until: float = math.inf

    def cut(self, block: Block) -> Block | None:
        def time(step: int) -> float:
            return round(block.epoch + step * block.layout.period, 6)

        steps = range(block.first, block.last + 1)
        start = bisect_left(steps, round(self.since, 6), key=time)
        stop = bisect_right(steps, round(self.until, 6), key=time)
        return _part(block, block.first + start, block.first + stop - 1)


ALWAYS = TimeRange()


class SessionSteps(NamedTuple):
    """The track's steps that a session has spoken of so far, and the estimator that they get."""

    number: int
    session: str  # its id, in hexadecimal
    estimator: str
    first: int
    unbroken: int  # up to this step, no message is outstanding
    last: int


class _Extent(NamedTuple):
    """The track's steps of which a session speaks. It has none if `last` is below `first`."""

    stored: StoredSession
    first: int
    last: int
    epoch: float


class Index:
    """Where an era's sessions lie."""

    def __init__(self, era: StoredEra) -> None:
        self._era = era
        self._extents = sorted(map(self._extent, era.sessions), key=lambda e: -e.last)
        self._spoken = [extent for extent in self._extents if extent.last >= extent.first]
        self.last_step = max([era.alignment.first - 1, *(e.last for e in self._spoken)])

    def blocks(self, times: TimeRange) -> Iterator[Block]:
        for first, last in self._stretches(times):
            for block in self._steps(first, last):
                if (part := times.cut(block)) is not None:
                    yield part

    def blocks_from(self, step: int) -> Iterator[Block]:
        if (first := max(step, self._era.alignment.first)) <= self.last_step:
            yield from self._steps(first, self.last_step)

    def coverage(self) -> Iterator[SessionSteps]:
        for stored, first, last, _ in self._extents:
            unbroken = first + self._step_before(stored, stored.next_seq)
            number, estimator = stored.place.number, self._era.estimator.name
            yield SessionSteps(number, stored.hello.session.hex(), estimator, first, unbroken, last)

    def _extent(self, stored: StoredSession) -> _Extent:
        reader = Reader(self._era, stored, self._start(stored, stored.next_seq, 1))
        while reader.fill():
            reader.feed.spans.clear()
        offset, epoch = reader.feed.witness.offset, reader.feed.witness.epoch
        return _Extent(stored, offset, offset + reader.feed.step, epoch)

    def _stretches(self, times: TimeRange) -> list[tuple[int, int]]:
        """The first and last steps of runs that hold all steps within the range, in order.

        There may be several, as a sensor's timestamps can repeat.
        """
        alignment = self._era.alignment
        firsts = sorted(extent.first for extent in self._spoken)
        found = []
        for _, first, last, epoch in self._extents:
            # The steps after a session go by its clock, until the next one begins.
            following = bisect_right(firsts, last)
            end = firsts[following] - 1 if following < len(firsts) else last
            since, until = ((time - epoch) / alignment.period for time in times)
            margin = 1 + 1e-6 / alignment.period
            low, high = max(since - margin, first, alignment.first), min(until + margin, end)
            if low <= high:
                found.append((math.floor(low), math.ceil(high)))
        stretches: list[tuple[int, int]] = []
        for first, last in sorted(found):
            if stretches and (first <= stretches[-1][1] + 1 or not self._forgetful):
                stretches[-1] = (stretches[-1][0], max(last, stretches[-1][1]))
            else:
                stretches.append((first, last))
        return stretches

    @property
    def _forgetful(self) -> bool:
        return self._era.estimator in FORGETFUL

    def _steps(self, first: int, last: int) -> Iterator[Block]:
        for block in takewhile(lambda block: block.first <= last, self._warmed_up(first)):
            if (part := _part(block, first, last)) is not None:
                yield part

    def _warmed_up(self, step: int) -> Iterator[Block]:
        """The blocks that a whole replay gives, from the one that reaches `step` on."""
        count, earlier = WARM_UP, None
        while True:
            starts = self._starts(step, count) if self._forgetful else self._era.beginnings
            replayed = Replay(self._era, starts).blocks(step if self._forgetful else -math.inf)
            blocks = dropwhile(lambda block: block.last < step, replayed)
            if starts == self._era.beginnings or (head := next(blocks, None)) is None:
                return blocks
            row = _part(head, step, max(step, head.first))
            assert row is not None
            if earlier is not None and _agree(row, earlier):
                return chain([head], blocks)
            count, earlier = 4 * count, row

    def _starts(self, step: int, count: int) -> dict[int, int]:
        """For each session that matters, the message that is about `count` before the step."""
        starts: dict[int, int] = {}
        ended = 0  # messages of the sessions taken so far that end before the step
        horizon = step  # the earliest step of those that were taken for their own sake
        for stored, first, last, _ in self._extents:
            if ended >= count and last < horizon:
                break
            start = self._start(stored, self._reaching(stored, step - first), count)
            starts[stored.place.number] = start
            if ended < count:
                horizon = min(horizon, first + self._step_before(stored, start))
            if last < step:
                ended += stored.next_seq
        return starts

    def _reaching(self, stored: StoredSession, step: int) -> int:
        """The number of the first message that reaches the sensor's own `step`."""
        numbers = range(stored.next_seq)
        return bisect_left(numbers, step, key=lambda seq: self._step_before(stored, seq + 1))

    def _step_before(self, stored: StoredSession, seq: int) -> int:
        messages = self._era.messages
        for _, payload in messages.payloads_before(stored.place.number, seq):
            return decoded(messages, payload).step
        return -1

    def _start(self, stored: StoredSession, end: int, count: int) -> int:
        """The number of a message that has an event, and lies at least `count` before `end`."""
        earlier = self._era.messages.payloads_before(stored.place.number, end)
        for passed, (seq, _) in enumerate(earlier, 1):
            if passed >= count:
                reader = Reader(self._era, stored, seq)
                if reader.take() and reader.feed.keyframe is not None:
                    return seq
        return 0


def without(gaps: list[range], blocks: Iterator[Block]) -> Iterator[Block]:
    """The blocks, less the steps in the `gaps`. Both are in the order of their steps."""
    ahead = deque(gaps)
    for block in blocks:
        rest: Block | None = block
        while rest is not None and ahead and ahead[0].start <= rest.last:
            gap = ahead[0]
            if (part := _part(rest, rest.first, gap.start - 1)) is not None:
                yield part
            if (rest := _part(rest, gap.stop, rest.last)) is not None:
                ahead.popleft()
        if rest is not None:
            yield rest


def _part(block: Block, first: int, last: int) -> Block | None:
    """The block's steps from `first` to `last`, if it has any."""
    first, last = max(first, block.first), min(last, block.last)
    rows = slice(first - block.first, last + 1 - block.first)
    if first > last:
        return None
    return block._replace(first=first, mean=block.mean[rows], cov=block.cov[rows])


def _agree(one: Block, other: Block) -> bool:
    """Of two blocks of one step each."""
    std = np.sqrt(np.abs(one.cov[0].diagonal()))
    rounding = 16 * np.spacing(np.abs(one.mean))
    return bool(
        (one.first, one.status) == (other.first, other.status)
        and (np.abs(one.mean - other.mean) <= AGREE * std + rounding).all()
        and (np.abs(one.cov - other.cov) <= AGREE * np.outer(std, std)).all()
    )
