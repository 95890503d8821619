"""Confirmed estimates as a file in one of the formats, written as they come."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from fusion_center.tracks.estimates import Block, Layout
from hushlink.export import maps
from hushlink.export.rows import FORMAT as FORMAT
from hushlink.export.rows import as_text as as_text
from hushlink.export.rows import csv_cells, csv_header, json_line, rows
from hushlink.runtime.output import writing
from protocol.errors import InputError

SUFFIXES = {
    ".csv": "csv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".geojson": "geojson",
    ".gpx": "gpx",
}
_MAPS = {"geojson": maps.geojson_points, "geojson-line": maps.geojson_lines, "gpx": maps.gpx}


def format_of(path: Path | None, given: str | None = None) -> str:
    if given is not None:
        return given
    suffix = path.suffix.lower() if path else ""
    if suffix == ".json":
        raise InputError(f"{path} could mean JSON Lines or GeoJSON: end it in .jsonl or .geojson")
    if suffix in (".xlsx", ".xls", ".ods", ".parquet", ".kml"):
        raise InputError(
            f"cannot write {suffix} files: end {path} in .csv, .jsonl, .geojson or .gpx"
        )
    return SUFFIXES.get(suffix, "csv")


def write_estimates(
    path: Path | None,
    kind: str,
    layouts: Sequence[Layout],
    blocks: Iterable[Block],
    *,
    unread: bool = True,
) -> None:
    """`layouts` are those of all tracks in `blocks`, which come track by track.

    Without `unread` a CSV lacks that column, as programs may read all after `status` as numbers.
    """
    if kind in _MAPS and not any(layout.frame for layout in layouts):
        name = "GPX" if kind == "gpx" else "GeoJSON"
        raise InputError(f"no track is geographic, so there is no {name}: write CSV or JSON Lines")
    with writing(path) as file:
        if kind in _MAPS:
            _MAPS[kind](file, (block for block in blocks if block.layout.frame))
        elif kind == "jsonl":
            file.writelines(map(json_line, rows(blocks)))
        else:
            header = csv_header(layouts, unread=unread)
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(as_text, header))
            writer.writerows(csv_cells(row, header) for row in rows(blocks))
