"""The confirmed history of a track, rebuilt from all its messages, whenever they arrived."""

from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise

from fusion_center.estimators import Choice, choose
from fusion_center.links.journal import StoredSession
from fusion_center.links.roster import with_code
from fusion_center.storage.dating import date_eras
from fusion_center.storage.ranges import ALWAYS, Index, SessionSteps, TimeRange, without
from fusion_center.storage.replay import Messages, Replay, StoredEra
from fusion_center.tracks.alignment import Alignment
from fusion_center.tracks.estimates import Block, Layout
from protocol.encoding.messages import session_after
from protocol.user_code import UserCode


def layouts(sessions: list[StoredSession]) -> list[Layout]:
    """How to read one track's estimates, for each of its eras."""
    return [_alignment(era).layout for era in _eras(sessions)]


def rebuild(
    recording: Messages,
    sessions: list[StoredSession],
    choice: Choice = "auto",
    seed: int = 0,
    shapes: Iterable[UserCode] = (),  # models and predictors too
    *,
    times: TimeRange = ALWAYS,
    smooth: bool = False,
    from_step: int = 0,
) -> Iterator[Block]:
    """One track's estimates, in flat memory. Its step 0 is that of its earliest sensor.

    Give `times` or `from_step` to have only a part of them, without replaying all before it.
    """
    first = 0
    eras = _eras([s._replace(hello=with_code(s.hello, shapes)) for s in sessions])
    for dated in date_eras(recording, eras):
        era = _stored_era(recording, dated.sessions, first, choice, seed, smooth)
        if times == ALWAYS and not from_step:
            replay = Replay(era)
            yield from dated.timed(without(_withdrawn(era), replay.blocks()), era.alignment)
            first = replay.cursor.step + 1
        else:
            index, nominal = Index(era), dated.nominal(times, era.alignment)
            blocks = index.blocks_from(from_step) if from_step else index.blocks(nominal)
            blocks = without(_withdrawn(era), blocks)
            yield from filter(None, map(times.cut, dated.timed(blocks, era.alignment)))
            first = index.last_step + 1


def coverage(
    recording: Messages, sessions: list[StoredSession], choice: Choice
) -> list[SessionSteps]:
    """Where each of a track's sessions lies, in the steps of `rebuild`."""
    found: list[SessionSteps] = []
    first = 0
    for dated in date_eras(recording, _eras(sessions)):
        index = Index(_stored_era(recording, dated.sessions, first, choice))
        found += index.coverage()
        first = index.last_step + 1
    return found


def _stored_era(
    recording: Messages,
    sessions: list[StoredSession],
    first: int,
    choice: Choice,
    seed: int = 0,
    smooth: bool = False,
) -> StoredEra:
    estimator = choose(choice, [s.hello.contract for s in sessions])
    return StoredEra(recording, sessions, _alignment(sessions, first), estimator, seed, smooth)


def _withdrawn(era: StoredEra) -> list[range]:
    """The steps on which a reading stood, until a late row showed that it had changed by then.

    The session that corrects them has the same times, on later steps. On a shared track it has
    the same steps instead, and the replay lets it overrule the earlier one.
    """
    found = []
    for old, new in pairwise(era.sessions):
        if new.hello.session == session_after(old.hello.session, corrects=True):
            start = era.alignment.offset(new.hello)
            found.append(range(start + old.place.shift, start + new.place.shift))
    return found if len({s.hello.name for s in era.sessions}) == 1 else []


def _eras(sessions: list[StoredSession]) -> list[list[StoredSession]]:
    """Within each, in an order that does not depend on which sensor arrived first."""
    ordered = sorted(sessions, key=lambda s: (s.place.era, s.hello.name, s.place.number))
    eras = [list(era) for _, era in groupby(ordered, lambda s: s.place.era)]
    return [part for era in eras for part in _aligned(era)]


def _aligned(era: list[StoredSession]) -> list[list[StoredSession]]:
    """Sensors may be fused only if one step means one time to them all: if their shifts agree."""
    if len({s.hello.name for s in era}) == 1:
        return [era]
    return [
        [s._replace(place=s.place._replace(shift=0)) for s in era if s.place.shift == shift]
        for shift in sorted({s.place.shift for s in era})
    ]


def _alignment(era: list[StoredSession], first: int = 0) -> Alignment:
    earliest = min(era, key=lambda s: (s.place.shift > 0, s.hello.start))
    return Alignment(earliest.hello, first).include(s.hello for s in era)
