"""Confirmed estimates as CSV, JSON Lines or GeoJSON, written as they come."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from fusion_center.tracks.estimates import Block, Layout
from hushlink.export.rows import FORMAT, as_text, csv_cells, csv_header, json_line, rows
from hushlink.runtime.output import writing
from protocol.errors import InputError

SUFFIXES = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".geojson": "geojson"}


def format_of(path: Path | None, given: str | None = None) -> str:
    if given is not None:
        return given
    suffix = path.suffix.lower() if path else ""
    if suffix == ".json":
        raise InputError(f"{path} could mean JSON Lines or GeoJSON: end it in .jsonl or .geojson")
    if suffix in (".xlsx", ".xls", ".ods", ".parquet", ".gpx", ".kml"):
        raise InputError(f"cannot write {suffix} files: end {path} in .csv, .jsonl or .geojson")
    return SUFFIXES.get(suffix, "csv")


def write_estimates(
    path: Path | None, kind: str, layouts: Sequence[Layout], blocks: Iterable[Block]
) -> None:
    """`layouts` are those of all tracks in `blocks`, which come track by track."""
    if kind == "geojson" and not any(layout.frame for layout in layouts):
        raise InputError("no track is geographic, so there is no GeoJSON: write CSV or JSON Lines")
    with writing(path) as file:
        if kind == "geojson":
            _geojson(file, (block for block in blocks if block.layout.frame))
        elif kind == "jsonl":
            file.writelines(map(json_line, rows(blocks)))
        else:
            _csv(file, layouts, blocks)


def _csv(file: TextIO, layouts: Sequence[Layout], blocks: Iterable[Block]) -> None:
    header, writer = csv_header(layouts), csv.writer(file, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows(csv_cells(row, header) for row in rows(blocks))


def _geojson(file: TextIO, blocks: Iterable[Block]) -> None:
    """One point a step, which needs no cutting at the antimeridian and keeps each status."""
    file.write(f'{{"type": "FeatureCollection", "version": {FORMAT}, "features": [')
    for count, row in enumerate(rows(blocks)):
        point = {"type": "Point", "coordinates": [row.pop("longitude"), row.pop("latitude")]}
        feature = {"type": "Feature", "geometry": point, "properties": row}
        file.write(("," if count else "") + "\n" + json.dumps(feature, ensure_ascii=False))
    file.write("\n]}\n")
