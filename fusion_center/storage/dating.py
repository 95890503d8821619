"""Dates the one-way sessions of a recorded track, each by all of its packets."""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fusion_center.clock.collinear import SHORTEST_LINE
from fusion_center.clock.curve import MAX_WANDER, allowed_error
from fusion_center.clock.estimate import MAX_DOUBT, ClockStretch, TimeSource, Timing, estimate_clock
from fusion_center.storage.ranges import TimeRange
from fusion_center.storage.replay import Messages, decoded
from fusion_center.tracks.alignment import Alignment
from fusion_center.tracks.estimates import Block
from fusion_center.tracks.session import StoredSession
from fusion_center.tracks.timetable import Increasing, Placement, checked, dated
from protocol.encoding.one_way_packets import BOOTS
from protocol.times import DAY

SLIGHT_OVERLAP = 2  # steps, which the errors of two good clocks can explain
SCAN = 4096  # steps at a time


@dataclass
class _Piece:
    """A stretch of one session's clock, and the times that it is given."""

    stored: StoredSession
    stretch: ClockStretch
    last: int
    source: TimeSource | None  # None where the session's hello dates it, as over TCP
    doubted: bool = False
    claim: tuple[float, float] | None = None  # the times of its first and last certain steps
    since: float = -math.inf
    until: float = math.inf

    def time_of(self, step: int) -> float:
        return self.stretch.time_of(step)


class DatedEra:
    """An era's sessions as they are to be replayed, and the times of the steps that result."""

    def __init__(self, sessions: list[StoredSession], pieces: Sequence[_Piece] = ()) -> None:
        """Without `pieces`, every step has the time that its session's hello gives it."""
        self._pieces = pieces
        self._shared = len({stored.hello.name for stored in sessions}) > 1
        self.sessions = sessions if self._shared or not pieces else _laid_out(pieces)

    def timed(self, blocks: Iterable[Block], on: Alignment) -> Iterable[Block]:
        """The era's blocks, with their true times."""
        if not (placements := self._placements(on)):
            return blocks
        if self._shared:
            drifting = [placement for placement in placements if not placement.stretch.perfect]
            return (part for block in blocks for part in checked(block, drifting))
        return Increasing()(part for block in blocks for part in dated(block, placements))

    def nominal(self, times: TimeRange, on: Alignment) -> TimeRange:
        """A range of nominal times that holds every step whose true time is within `times`."""
        placements = [p for p in self._placements(on) if p.since < math.inf]
        if self._shared or not placements:
            return times

        def true_time(step: int) -> float:
            later = bisect_right(placements, step, key=lambda placement: placement.first)
            return placements[max(later - 1, 0)].time_of(step)

        steps = range(on.first, placements[-1].offset + placements[-1].last + 1)
        first = bisect_left(steps, times.since, key=true_time) - MAX_DOUBT - 2
        last = bisect_right(steps, times.until, key=true_time) + MAX_DOUBT + 2
        return TimeRange(on.start + first * on.period, on.start + last * on.period)

    def _placements(self, on: Alignment) -> list[Placement]:
        offsets = {s.place.number: on.offset(s.hello) + s.place.shift for s in self.sessions}
        return [
            Placement(
                p.stretch, offsets[p.stored.place.number], p.last, p.stored.hello.start
            )._replace(since=p.since, until=p.until, doubted=p.doubted)
            for p in self._pieces
        ]


def date_eras(messages: Messages, eras: list[list[StoredSession]]) -> list[DatedEra]:
    """An era that has no step left, as others have taken all its time, is left out."""
    if not any(stored.reception for era in eras for stored in era):
        return [DatedEra(era) for era in eras]
    pieces = [[p for stored in era for p in _pieces(messages, stored)] for era in eras]
    lone = [own for own in pieces if len({piece.stored.hello.name for piece in own}) == 1]
    in_turn = [piece for own in lone for piece in own if piece.source is not None]
    overlap = any(a.time_of(a.last) >= b.time_of(b.stretch.first) for a, b in pairwise(in_turn))
    if not overlap and all(piece.stretch.perfect for own in pieces for piece in own):
        return [DatedEra(era) for era in eras]
    _settle_claims(in_turn)
    _share_out_time(in_turn)
    return [
        DatedEra(era, own) for era, own in zip(eras, map(_with_time, pieces), strict=True) if own
    ]


def settled_until(messages: Messages, sessions: Sequence[StoredSession]) -> float:
    """The time before which later packets are unlikely to move a track's steps any more."""
    newest = {stored.hello.name: stored for stored in sessions}
    times = [math.inf]
    for stored in newest.values():
        if stored.reception and not (stretch := _pieces(messages, stored)[-1].stretch).perfect:
            knots = stretch.curve.knots
            times.append(
                sum(knots[-SHORTEST_LINE]) if knots[SHORTEST_LINE:] else sum(knots[0]) - DAY
            )
    return min(times)


def _pieces(messages: Messages, stored: StoredSession) -> list[_Piece]:
    hello, number = stored.hello, stored.place.number
    period = hello.contract.period
    timings: list[Timing] = messages.timings(number) if stored.reception else []
    if not timings:
        payloads = messages.payloads_before(number, stored.next_seq)
        last = next((decoded(messages, payload).step for _, payload in payloads), -1)
        return [_Piece(stored, ClockStretch.nominal(hello.start, period), last, None)]
    stretches = estimate_clock(timings, period)
    lasts = [*(stretch.first - 1 for stretch in stretches[1:]), timings[-1].step]
    source = max(timing.source for timing in timings)
    return [_Piece(stored, *each, source) for each in zip(stretches, lasts, strict=True)]


def _settle_claims(pieces: list[_Piece]) -> None:
    """Where two clocks put their steps out of order, believe the one with more prompt packets."""
    settled: list[int] = []
    order = sorted(range(len(pieces)), key=lambda i: (pieces[i].stretch.support, i), reverse=True)
    for i in order:
        piece, best = pieces[i], pieces[order[0]]
        if (claim := _certain_times(piece)) is None:
            continue
        at, period = bisect_left(settled, i), piece.stretch.period
        before = pieces[settled[at - 1]] if at else None
        after = pieces[settled[at]] if at < len(settled) else None
        since = before.claim[1] + period / 4 if before and before.claim else -math.inf
        until = after.claim[0] - period / 4 if after and after.claim else math.inf
        by_gateway = piece.source is TimeSource.GATEWAY
        for rival, overlap in ((before, since - claim[0]), (after, claim[1] - until)):
            if rival and overlap > SLIGHT_OVERLAP * period:
                piece.doubted |= by_gateway or claim[1] - claim[0] < DAY
                # A late packet is never early, but a gateway's clock may be wrong either way.
                rival.doubted |= by_gateway and rival.stretch.support < 3 * piece.stretch.support
        if piece.stretch.support < SHORTEST_LINE and piece is not best:
            # Nothing but a wrong time need have parted a few packets from the rest of their run.
            parted = any(_starts_midway(other) for other in pieces[max(i, 1) : i + 2])
            piece.doubted |= (by_gateway and parted) or _runs_at_another_rate(piece, best)
        if not piece.doubted and max(since, claim[0]) <= min(until, claim[1]):
            piece.claim = max(since, claim[0]), min(until, claim[1])
            insort(settled, i)


def _runs_at_another_rate(piece: _Piece, best: _Piece) -> bool:
    """Two or three packets cannot tell delay from drift, but the same clock in another run can."""
    curve, rate = piece.stretch.curve, best.stretch.curve.rate
    if curve.rate is None or rate is None or best.stretch.support < SHORTEST_LINE:
        return False
    span = curve.knots[-1].x - curve.knots[0].x
    return (abs(curve.rate - rate) - MAX_WANDER) * span > allowed_error(piece.stretch.period) / 2


def _starts_midway(piece: _Piece) -> bool:
    return (piece.stored.hello.first_count or 0) > BOOTS


def _certain_times(piece: _Piece) -> tuple[float, float] | None:
    def first_certain(starts: Iterable[int], end: int) -> float | None:
        for start in starts:
            steps = np.arange(start, min(start + SCAN, piece.last + 1))
            if len(certain := steps[piece.stretch.date(steps)[1] == 0]):
                return piece.time_of(int(certain[end]))
        return None

    starts = range(piece.stretch.first, piece.last + 1, SCAN)
    first = first_certain(starts, 0)
    last = None if first is None else first_certain(reversed(starts), -1)
    return None if first is None or last is None else (first, last)


def _share_out_time(pieces: list[_Piece]) -> None:
    """Give each piece the time from its first step to the next one's, unless another claims it."""
    claimed_from, soonest = [], math.inf
    for piece in reversed(pieces):
        soonest = piece.claim[0] if piece.claim else soonest
        claimed_from.append(soonest)
    taken_to, previous = -math.inf, None
    for piece, limit in zip(pieces, reversed(claimed_from), strict=True):
        leeway = piece.stretch.period / 8  # for the rounding of times
        since = max(piece.time_of(piece.stretch.first) - leeway, taken_to)
        if piece.claim is None and since >= min(limit - leeway, piece.time_of(piece.last) + leeway):
            piece.since = piece.until = math.inf
            continue
        piece.since = min(since, limit - leeway)
        taken_to = piece.claim[1] + leeway if piece.claim else piece.since
        if previous is not None:
            previous.until = piece.since
        previous = piece


def _with_time(pieces: list[_Piece]) -> list[_Piece]:
    """Without the sessions that have got no time at all."""
    numbers = {piece.stored.place.number for piece in pieces if piece.since < math.inf}
    return [piece for piece in pieces if piece.stored.place.number in numbers]


def _laid_out(pieces: Sequence[_Piece]) -> list[StoredSession]:
    """One after the other, with as many steps between two as their clocks leave room for."""
    sessions: list[StoredSession] = []
    origin, period = pieces[0].stored.hello.start, pieces[0].stretch.period
    offset = 0
    for before, piece in zip([None, *pieces], pieces, strict=False):
        stored = piece.stored
        if before is not None and before.stored is stored:
            continue
        if before is not None:
            gap = piece.time_of(0) - before.time_of(before.last)
            offset += before.last + max(1, round(gap / period))
        hello = stored.hello.replace(start=origin + offset * period)
        sessions.append(stored._replace(hello=hello, place=stored.place._replace(shift=0)))
    return sessions
