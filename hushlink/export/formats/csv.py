"""CSV: one row for each step, under a header that has the columns of all tracks."""

import csv
from collections.abc import Sequence
from typing import Any

from fusion_center.tracks.estimates import Block, Layout
from hushlink.export.base import Writer
from hushlink.export.rows import FIXED, columns, listed, rows, unread_key
from protocol.errors import InputError


class Csv(Writer):
    title = "CSV"
    suffixes = (".csv",)
    has_header = True

    def begin(self) -> None:
        self._csv = csv.writer(self.file, lineterminator="\n")
        self._header: list[str] = []
        self._checked: Layout | None = None

    def write(self, block: Block) -> None:
        if not self._header:
            self._write_header(self.layouts or [block.layout])
        if block.layout != self._checked:
            self._check_columns(block.layout)
        self._csv.writerows(
            [_cell(row.get(key, "")) for key in self._header] for row in rows(block)
        )

    def finish(self) -> None:
        if not self._header:
            self._write_header(self.layouts)

    def _write_header(self, layouts: Sequence[Layout]) -> None:
        self._header = self._keys(layouts)
        self._csv.writerow(map(as_text, self._header))

    def _check_columns(self, layout: Layout) -> None:
        if new := [name for name in self._keys([layout]) if name not in self._header]:
            raise InputError(
                f"the track {layout.track!r} has come with the column {new[0]!r}, which the "
                "CSV header lacks: start again, choose a --track, or use --format jsonl"
            )
        self._checked = layout

    def _keys(self, layouts: Sequence[Layout]) -> list[str]:
        keys = [*FIXED[:4], *(name for layout in layouts for name in columns(layout))]
        if any(layout.frame for layout in layouts):
            keys += ["latitude", "longitude"]
        if self.unread:  # only where needed, as programs may read all after `status` as numbers
            keys += filter(None, map(unread_key, layouts))
        return list(dict.fromkeys(keys))


def _cell(value: Any) -> Any:
    if type(value) is tuple:
        value = listed(value)
    return as_text(value) if type(value) is str else value


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


WRITER = Csv
