"""A receiver tells of each fix in several NMEA sentences, and they need not agree."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from protocol.times import DAY
from sensor_node.sources.scan import Row, Rows, Scan


class Sentence(NamedTuple):
    line: int
    address: str  # the talker and the kind, such as GPGGA
    clock: float | None  # the time of day, which the sentences of one fix share
    time: float | None  # None if rows are dated by their arrival
    position: tuple[float, float] | None
    denied: bool  # whether it calls the fix invalid
    dated: bool = False  # whether it gives the date
    others: tuple[float, ...] = ()  # the wanted readings beside the position; NaN if it has none


def dated_back(sentences: Iterable[Sentence]) -> Iterator[Sentence]:
    """A file's sentences. After a gap, those before the next with a date get that one's day."""
    held: list[Sentence] = []
    for sentence in sentences:
        if sentence.dated:
            times = [one.time or 0.0 for one in (*held, sentence)]
            if held and (days := round((times[-1] - times[-2]) / DAY)):
                # The gap was where the clock moved the most, whatever the day.
                moves = [abs(math.remainder(b - a, DAY)) for a, b in pairwise(times)]
                for k in range(moves.index(max(moves)) + 1, len(held)):
                    held[k] = held[k]._replace(time=times[k] + days * DAY)
            yield from held
            held = []
        held.append(sentence)
    yield from held


def whole_fixes(sentences: Iterable[Sentence], scan: Scan) -> Rows:
    """A live fix is given as soon as it has the sentences that the two before it both had."""
    fix: dict[str, Sentence] = {}  # by address
    before: deque[set[str]] = deque(maxlen=2)
    clock, given = None, False
    for sentence in sentences:
        # A clock that was set aside may stand still, and then only a repeat shows a new fix.
        repeats = sentence.time is None and sentence.address in fix
        if fix and sentence.clock == clock and not repeats:
            scan.skip("another sentence of the same fix", sentence.line, routine=True)
        elif fix:
            if not given:
                yield _row(list(fix.values()))
            before.append(set(fix))
            fix, given = {}, False
        clock = sentence.clock
        if sentence.address not in fix or fix[sentence.address].position is None:
            fix[sentence.address] = sentence
        awaited = set.intersection(*before) if before else set()
        if scan.live and not given and awaited <= fix.keys() and (before or _is_whole(fix)):
            given = True
            yield _row(list(fix.values()))
    if fix and not given:
        yield _row(list(fix.values()))


def _is_whole(fix: dict[str, Sentence]) -> bool:
    return not any(map(math.isnan, _row(list(fix.values()))[1].values[2:]))


def _row(fix: list[Sentence]) -> tuple[int, Row]:
    # A talker speaks for itself: GLONASS may have no fix while GPS has one.
    deniers = {sentence.address[:2] for sentence in fix if sentence.denied}
    sound = [one for one in fix if one.position and one.address[:2] not in deniers]
    position = (sound[0].position if sound else None) or (math.nan, math.nan)
    others = [
        next((one.others[i] for one in sound if not math.isnan(one.others[i])), math.nan)
        for i in range(len(fix[0].others))
    ]
    # The last sentence has the date, if any has.
    return fix[0].line, Row(None, fix[-1].time, (*position, *others))
