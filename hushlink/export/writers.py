"""Confirmed estimates as CSV, JSON Lines or GeoJSON, written as they come."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from fusion_center.tracks.estimates import Block, Layout
from hushlink.runtime.output import writing
from protocol.errors import InputError

FORMAT = 1
SUFFIXES = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".geojson": "geojson"}
FIXED = ("track", "step", "time", "status", "latitude", "longitude", "version")
CLOCKLESS = 1e7  # a track that starts this near 1970 counts seconds, not dates
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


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
            for row in _rows(blocks):
                file.write(json.dumps({"version": FORMAT, **row}, ensure_ascii=False) + "\n")
        else:
            _csv(file, layouts, blocks)


def _columns(layout: Layout) -> list[str]:
    """Each state and its deviation. A name that is taken gets an underscore."""
    columns: list[str] = []
    for name in [*layout.states, *(f"{state}_std" for state in layout.states)]:
        while name in FIXED or name in columns:
            name += "_"
        columns.append(name)
    return columns


def _rows(blocks: Iterable[Block]) -> Iterator[dict[str, Any]]:
    for layout, of_track in groupby(blocks, lambda block: block.layout):
        columns = _columns(layout) + (["latitude", "longitude"] if layout.frame else [])
        for block in of_track:
            mean, cov = block.for_users()
            std = np.sqrt(np.abs(np.diagonal(cov, axis1=1, axis2=2)))
            numbers = np.column_stack([mean, std, *(block.degrees() or ())])
            for step, values in enumerate(numbers.tolist(), block.first):
                time = _time(block.epoch, step * layout.period)
                row = {"track": layout.track, "step": step, "time": time, "status": block.status}
                yield row | dict(zip(columns, values, strict=True))


def _time(epoch: float, elapsed: float) -> str | float:
    seconds = round(epoch + elapsed, 6)
    if abs(epoch) < CLOCKLESS or not -6e10 < seconds < 2e11:
        return seconds
    moment = _EPOCH + timedelta(seconds=seconds)
    detail = "milliseconds" if moment.microsecond % 1000 == 0 else "microseconds"
    return moment.isoformat(timespec=detail).replace("+00:00", "Z")


def _csv(file: TextIO, layouts: Sequence[Layout], blocks: Iterable[Block]) -> None:
    header = [*FIXED[:4], *dict.fromkeys(c for layout in layouts for c in _columns(layout))]
    if any(layout.frame for layout in layouts):
        header += ["latitude", "longitude"]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(as_text, header))
    for row in _rows(blocks):
        row["track"] = as_text(row["track"])
        writer.writerow([row.get(column, "") for column in header])


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _geojson(file: TextIO, blocks: Iterable[Block]) -> None:
    """One point a step, which needs no cutting at the antimeridian and keeps each status."""
    file.write(f'{{"type": "FeatureCollection", "version": {FORMAT}, "features": [')
    for count, row in enumerate(_rows(blocks)):
        point = {"type": "Point", "coordinates": [row.pop("longitude"), row.pop("latitude")]}
        feature = {"type": "Feature", "geometry": point, "properties": row}
        file.write(("," if count else "") + "\n" + json.dumps(feature, ensure_ascii=False))
    file.write("\n]}\n")
