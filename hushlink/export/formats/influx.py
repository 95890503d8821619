"""InfluxDB's line protocol: one point for each step."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache

from fusion_center.tracks.estimates import Block
from hushlink.export.base import Writer
from hushlink.export.rows import keys_of, label_text, listed, rows
from protocol.columns import Column, Label

MEASUREMENT = "hushlink"
_NAME_ESCAPES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ ", "\\": "%5C"})
_LIKE_AN_ESCAPE = re.compile(r"%(?=(?:25)*5C)")
# InfluxDB cannot unescape a line break, so it stores the two characters that stand for one.
_TEXT_ESCAPES = str.maketrans({'"': r"\"", "\\": r"\\", "\n": r"\n", "\r": r"\r"})


class LineProtocol(Writer):
    title = "line protocol"
    suffixes = (".lp",)

    def write(self, block: Block) -> None:
        self.file.writelines(f"{line}\n" for line in lines(block))


def lines(block: Block) -> Iterator[str]:
    """The status is a field, not a tag, so that a later estimate of a step replaces the earlier."""
    layout, keys = block.layout, keys_of(block.layout)
    series = f"{MEASUREMENT},track={_name(layout.track)}"
    mixed = [keys.values[name] for name, column in layout.described.items() if _is_mixed(column)]
    for row in rows(block):
        _, step, status, _ = (row.pop(key) for key in ("track", "step", "status", "time"))
        fields = [f'status="{status}"', f"step={step}i"]
        if keys.unread:
            fields.append(f"{keys.unread}={_value(listed(row.pop(keys.unread)))}")
        row |= {key: label_text(row[key]) for key in mixed if row[key] is not None}
        fields += [f"{_name(key)}={text}" for key, x in row.items() if (text := _value(x))]
        microseconds = round((block.epoch + step * layout.period) * 1e6)
        yield f"{series} {','.join(fields)} {microseconds * 1000}"


def _is_mixed(column: Column) -> bool:
    """A field has one type, so labels of several types are all written as text."""
    types = {float if type(label) is int else type(label) for label in column.labels or ()}
    return len(types) > 1


def _value(value: Label | None) -> str | None:
    """Whole-number codes are floats too, as all tracks share a field and its type."""
    if type(value) is float:
        return repr(value) if math.isfinite(value) else None
    if isinstance(value, str):
        return f'"{value.translate(_TEXT_ESCAPES)}"'
    return None if value is None else label_text(value)


@lru_cache(maxsize=4096)
def _name(name: str) -> str:
    """The protocol cannot spell every backslash, so one becomes %5C, and %5C becomes %255C."""
    return _LIKE_AN_ESCAPE.sub("%25", name).translate(_NAME_ESCAPES)


WRITER = LineProtocol
