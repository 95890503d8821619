"""GeoJSON with one point for each step, which keeps each status and deviation."""

import json

from fusion_center.tracks.estimates import Block
from hushlink.export.base import Writer
from hushlink.export.maps import COLLECTION_END, COLLECTION_START
from hushlink.export.rows import rows


class GeoJsonPoints(Writer):
    title = "GeoJSON"
    suffixes = (".geojson",)
    needs_position = True

    def begin(self) -> None:
        self.file.write(COLLECTION_START)
        self._separator = "\n"

    def write(self, block: Block) -> None:
        for row in rows(block):
            point = {"type": "Point", "coordinates": [row.pop("longitude"), row.pop("latitude")]}
            feature = {"type": "Feature", "geometry": point, "properties": row}
            self.file.write(self._separator + json.dumps(feature, ensure_ascii=False))
            self._separator = ",\n"

    def finish(self) -> None:
        self.file.write(COLLECTION_END)


WRITER = GeoJsonPoints
