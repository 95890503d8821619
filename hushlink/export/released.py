"""Functions of earlier releases that programs may call, in terms of today's writers."""

from collections.abc import Iterable
from functools import partial
from typing import TextIO

from fusion_center.tracks.estimates import Block
from hushlink.export.writers import WRITERS, write_all


def _write_map(kind: str, file: TextIO, blocks: Iterable[Block]) -> None:
    write_all(WRITERS[kind](file, []), blocks)


geojson_lines = partial(_write_map, "geojson-line")
geojson_points = partial(_write_map, "geojson")
gpx = partial(_write_map, "gpx")
