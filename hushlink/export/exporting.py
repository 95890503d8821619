"""From a recording to its confirmed estimates."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import TypeAlias

from fusion_center.estimators import Choice, choice_of, choose
from fusion_center.links.journal import StoredSession
from fusion_center.links.roster import with_code
from fusion_center.storage.ranges import ALWAYS, TimeRange
from fusion_center.storage.rebuild import layouts, rebuild
from fusion_center.storage.recording import Recording
from fusion_center.storage.snapshot import log_of
from fusion_center.tracks.estimates import Block, Estimate
from hushlink.config import Config
from hushlink.export.writers import WRITERS, write_estimates
from hushlink.reader_settings import ExportSettings
from hushlink.runtime.output import check_output
from hushlink.runtime.wording import python_entry
from protocol.errors import InputError
from protocol.nonlinear import NonlinearModel
from protocol.predictor import Predictor
from protocol.trigger import Shape
from protocol.user_code import UserCode, registered

log = logging.getLogger("hushlink")

Moment: TypeAlias = float | str | date


@python_entry
def read_recording(
    path: str | Path,
    *,
    track: str | None = None,
    estimator: Choice = "auto",
    reselections: int | None = None,
    shapes: Iterable[Shape] = (),
    models: Iterable[NonlinearModel] = (),
    predictors: Iterable[type[Predictor]] = (),
    seed: int = 0,
    since: Moment | None = None,
    until: Moment | None = None,
    smooth: bool = False,
) -> Iterator[Estimate]:
    """Every confirmed estimate of a recording, track by track. The center may be running.

    `since` and `until` keep the steps between two times, both included: Unix seconds, datetimes or
    ISO 8601, in UTC unless they have a zone. `smooth` estimates each step with hindsight.
    `shapes`, `models` and `predictors` are as for the `Center` that recorded.
    """
    config = Config.load(
        center={"reselections": reselections},
        export={"since": since, "until": until, "smooth": smooth},
    )
    choice, known = choice_of(config.center, estimator), registered(shapes, models, predictors)
    with closing(Recording(Path(path), write=False)) as recording:
        chosen = _chosen_tracks(recording, [track] if track else [], choice, known)
        for block in _blocks(recording, chosen, choice, seed, config.export):
            yield from block.estimates()


def export(
    path: Path,
    out: Path | None,
    kind: str,
    tracks: list[str],
    estimator: Choice,
    seed: int,
    settings: ExportSettings | None = None,
) -> None:
    check_output(out, path, log_of(path))
    with closing(Recording(path, write=False)) as recording:
        chosen = _chosen_tracks(recording, tracks, estimator)
        columns = [layout for sessions in chosen for layout in layouts(sessions)]
        settings = settings or ExportSettings()
        unread = WRITERS[kind].has_header and _has_unread(recording, chosen, _times(settings))
        blocks = _blocks(recording, chosen, estimator, seed, settings)
        write_estimates(out, kind, columns, blocks, unread=unread)


def _has_unread(recording: Recording, chosen: list[list[StoredSession]], times: TimeRange) -> bool:
    """A pass of its own, since a CSV's header comes first. No estimator changes the answer."""
    for sessions in chosen:
        if any(layout.several_columns for layout in layouts(sessions)):
            usual = choose("auto", [session.hello.contract for session in sessions])
            quickest = "sebkf" if usual.name == "sampling" else usual
            if any(b.dead_columns for b in rebuild(recording, sessions, quickest, times=times)):
                return True
    return False


def _times(settings: ExportSettings) -> TimeRange:
    return TimeRange(**settings.model_dump(include={"since", "until"}, exclude_none=True))


def _blocks(
    recording: Recording,
    chosen: list[list[StoredSession]],
    choice: Choice,
    seed: int,
    settings: ExportSettings,
) -> Iterator[Block]:
    times, found = _times(settings), False
    for sessions in chosen:
        for block in rebuild(
            recording, sessions, choice, seed, times=times, smooth=settings.smooth
        ):
            found = True
            yield block
    recording.check_unchanged()
    if times != ALWAYS and not found:
        log.warning(
            "%s has no step in that range; a time without a zone is taken as UTC", recording.path
        )


def _chosen_tracks(
    recording: Recording, names: list[str], choice: Choice, user_code: Sequence[UserCode] = ()
) -> list[list[StoredSession]]:
    tracks = recording.tracks()
    for name in names:
        if name not in tracks:
            known = ", ".join(list(tracks)[:50]) or "none"
            raise InputError(f"{recording.path} has no track {name!r}; its tracks are: {known}")
    chosen = [sessions for name, sessions in tracks.items() if not names or name in names]
    for sessions in chosen:
        try:
            sessions[:] = [s._replace(hello=with_code(s.hello, user_code)) for s in sessions]
            choose(choice, [session.hello.contract for session in sessions])
        except InputError as error:
            raise InputError(f"track {sessions[0].hello.track!r}: {error}") from None
    return chosen
