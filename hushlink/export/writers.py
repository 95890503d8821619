"""The table of output formats, and confirmed estimates as a file in one of them."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path

from fusion_center.tracks.estimates import Block, Layout
from hushlink.export.base import Writer
from hushlink.reader_settings import FORMAT_NAMES
from hushlink.runtime.output import writing
from protocol.errors import InputError

WRITERS: dict[str, type[Writer]] = {
    name: import_module(f"hushlink.export.formats.{name.replace('-', '_')}").WRITER
    for name in FORMAT_NAMES
}
SUFFIXES = {suffix: name for name, writer in WRITERS.items() for suffix in writer.suffixes}


def format_of(path: Path | None, given: str | None = None) -> str:
    if given is not None:
        return given
    suffix = path.suffix.lower() if path else ""
    if suffix in SUFFIXES:
        return SUFFIXES[suffix]
    if suffix == ".json":
        raise InputError(f"{path} could mean JSON Lines or GeoJSON: end it in .jsonl or .geojson")
    if suffix in (".xlsx", ".xls", ".ods", ".parquet", ".kml"):
        *others, last = (writer.suffixes[0] for writer in WRITERS.values() if writer.suffixes)
        raise InputError(
            f"cannot write {suffix} files: end {path} in {', '.join(others)} or {last}"
        )
    return "csv"


def write_estimates(
    path: Path | None,
    kind: str,
    layouts: Sequence[Layout],
    blocks: Iterable[Block],
    *,
    unread: bool = True,
) -> None:
    """`layouts` are those of all tracks in `blocks`, which come track by track."""
    check_fits(kind, layouts)
    with writing(path) as file:
        write_all(WRITERS[kind](file, layouts, unread=unread), blocks)


def write_all(writer: Writer, blocks: Iterable[Block]) -> None:
    """Write the blocks that the writer's format takes, and end its file."""
    for block in filter(writer.takes, blocks):
        writer.write(block)
    writer.finish()


def check_fits(kind: str, layouts: Sequence[Layout]) -> None:
    """Refuse a map format if it would hold none of the tracks."""
    if WRITERS[kind].needs_position and not any(layout.frame for layout in layouts):
        title = WRITERS[kind].title
        raise InputError(f"no track is geographic, so there is no {title}: write CSV or JSON Lines")
