"""From a recording to its confirmed estimates."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from fusion_center.estimators import Choice, choice_of, choose
from fusion_center.links.journal import StoredSession
from fusion_center.storage.rebuild import layouts, rebuild
from fusion_center.storage.recording import Recording
from fusion_center.tracks.estimates import Estimate
from hushlink.config import Config
from hushlink.export.writers import write_estimates
from hushlink.runtime.output import check_output
from hushlink.runtime.wording import python_entry
from protocol.errors import InputError
from protocol.trigger import Shape


@python_entry
def read_recording(
    path: str | Path,
    *,
    track: str | None = None,
    estimator: Choice = "auto",
    reselections: int | None = None,
    shapes: Iterable[Shape] = (),
    seed: int = 0,
) -> Iterator[Estimate]:
    """Every confirmed estimate of a recording, track by track. The center may be running."""
    shapes = list(shapes)
    choice = choice_of(Config.load(center={"reselections": reselections}).center, estimator)
    with closing(Recording(Path(path), write=False)) as recording:
        for sessions in _chosen(recording, [track] if track else [], choice):
            for block in rebuild(recording, sessions, choice, seed, shapes):
                yield from block.estimates()


def export(
    path: Path, out: Path | None, kind: str, tracks: list[str], estimator: Choice, seed: int
) -> None:
    check_output(out, path)
    with closing(Recording(path, write=False)) as recording:
        chosen = _chosen(recording, tracks, estimator)
        columns = [layout for sessions in chosen for layout in layouts(sessions)]
        blocks = (b for sessions in chosen for b in rebuild(recording, sessions, estimator, seed))
        write_estimates(out, kind, columns, blocks)


def _chosen(recording: Recording, names: list[str], choice: Choice) -> list[list[StoredSession]]:
    tracks = recording.tracks()
    for name in names:
        if name not in tracks:
            known = ", ".join(list(tracks)[:50]) or "none"
            raise InputError(f"{recording.path} has no track {name!r}; its tracks are: {known}")
    chosen = [sessions for name, sessions in tracks.items() if not names or name in names]
    for sessions in chosen:
        try:
            choose(choice, [session.hello.contract for session in sessions])
        except InputError as error:
            raise InputError(f"track {sessions[0].hello.track!r}: {error}") from None
    return chosen
