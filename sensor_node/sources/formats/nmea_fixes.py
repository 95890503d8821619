"""A receiver tells of each fix in several NMEA sentences, and they need not agree."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from sensor_node.sources.scan import Row, Rows, Scan


class Sentence(NamedTuple):
    line: int
    address: str  # the talker and the kind, such as GPGGA
    clock: float | None  # the time of day, which the sentences of one fix share
    time: float | None  # None if rows are dated by their arrival
    position: tuple[float, float] | None
    denied: bool  # whether it calls the fix invalid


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
        if scan.live and not given and awaited <= fix.keys():
            given = True
            yield _row(list(fix.values()))
    if fix and not given:
        yield _row(list(fix.values()))


def _row(fix: list[Sentence]) -> tuple[int, Row]:
    # A talker speaks for itself: GLONASS may have no fix while GPS has one.
    deniers = {sentence.address[:2] for sentence in fix if sentence.denied}
    positions = [one.position for one in fix if one.position and one.address[:2] not in deniers]
    # The last sentence has the date, if any has.
    return fix[0].line, Row(None, fix[-1].time, positions[0] if positions else (math.nan, math.nan))
