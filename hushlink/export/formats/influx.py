"""InfluxDB's line protocol: one point for each step."""

import json
import math
from collections.abc import Iterator

from fusion_center.tracks.estimates import Block
from hushlink.export.base import Writer
from hushlink.export.rows import listed, rows, unread_key

MEASUREMENT = "hushlink"
# The protocol cannot spell every backslash, and one before a separator would swallow it.
_ESCAPES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ ", "\\": "%5C"})


class LineProtocol(Writer):
    title = "line protocol"
    suffixes = (".lp",)

    def write(self, block: Block) -> None:
        self.file.writelines(f"{line}\n" for line in lines(block))


def lines(block: Block) -> Iterator[str]:
    """The status is a field, not a tag, so that a later estimate of a step replaces the earlier."""
    for row in rows(block):
        track, step, status, _ = (row.pop(key) for key in ("track", "step", "status", "time"))
        fields = [f"status={json.dumps(status)}", f"step={step}i"]
        if key := unread_key(block.layout):
            fields.append(f"{key}={json.dumps(listed(row.pop(key)), ensure_ascii=False)}")
        fields += [f"{_escaped(name)}={x!r}" for name, x in row.items() if math.isfinite(x)]
        microseconds = round((block.epoch + step * block.layout.period) * 1e6)
        yield f"{MEASUREMENT},track={_escaped(track)} {','.join(fields)} {microseconds * 1000}"


def _escaped(name: str) -> str:
    return name.translate(_ESCAPES)


WRITER = LineProtocol
