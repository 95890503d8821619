"""JSON Lines: one object for each step."""

from fusion_center.tracks.estimates import Block
from hushlink.export.base import Writer
from hushlink.export.rows import json_line, rows


class JsonLines(Writer):
    title = "JSON Lines"
    suffixes = (".jsonl", ".ndjson")

    def write(self, block: Block) -> None:
        self.file.writelines(map(json_line, rows(block)))


WRITER = JsonLines
