"""CSV: one row for each step, under a header that has the columns of all tracks."""

import csv
import re
from collections.abc import Sequence
from typing import TextIO

from fusion_center.tracks.estimates import Block, Layout
from hushlink.export.base import Writer
from hushlink.export.rows import FIXED, keys_of, label_text, listed, rows
from protocol.columns import Label
from protocol.errors import InputError

_PLAIN_NUMBER = re.compile(r"[+-]\d+([.,]\d*)?")


class Csv(Writer):
    title = "CSV"
    suffixes = (".csv",)
    has_header = True

    def begin(self) -> None:
        self._csv = csv.writer(_UnixLines(self.file))
        self._header: list[str] = []
        self._checked: Layout | None = None

    def write(self, block: Block) -> None:
        if not self._header:
            self._write_header(self.layouts or [block.layout], live=block.heard is not None)
        if block.layout != self._checked:
            self._check_columns(block.layout)
        keys = keys_of(block.layout)
        if block.dead_columns and keys.unread not in self._header:
            raise _lacking(block.layout, str(keys.unread))
        labels = [key for state, key in keys.values.items() if state not in keys.deviations]
        track = as_text(block.layout.track)
        for row in rows(block):
            row["track"] = track
            if keys.unread:
                row[keys.unread] = as_text(listed(row[keys.unread]))
            for key in labels:
                row[key] = _label_cell(row[key])
            self._csv.writerow(map(row.get, self._header))  # None is written as an empty cell

    def finish(self) -> None:
        if not self._header:
            self._write_header(self.layouts, live=False)

    def _write_header(self, layouts: Sequence[Layout], *, live: bool) -> None:
        heard = [keys_of(layout).heard for layout in layouts if live]
        self._header = list(dict.fromkeys([*self._keys(layouts), *heard]))
        self._csv.writerow(map(as_text, self._header))

    def _check_columns(self, layout: Layout) -> None:
        # A track can gain `unread` when a sensor joins it. That matters once a column is unread.
        for key in self._keys([layout]):
            if key not in self._header and key != keys_of(layout).unread:
                raise _lacking(layout, key)
        self._checked = layout

    def _keys(self, layouts: Sequence[Layout]) -> list[str]:
        of_tracks = list(map(keys_of, layouts))
        header = [*FIXED[:4], *(key for keys in of_tracks for key in keys.of_states)]
        if any(layout.frame for layout in layouts):
            header += ["latitude", "longitude"]
        if self.unread:  # only where needed, as programs may read all after `status` as numbers
            header += [keys.unread for keys in of_tracks if keys.unread]
        return header


class _UnixLines:
    """Ends each row with a line feed alone.

    The csv module could do that itself, but before Python 3.13 it then does not quote a cell that
    holds a carriage return.
    """

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, row: str) -> None:
        self._file.write(row[:-2] + "\n")


def _lacking(layout: Layout, key: str) -> InputError:
    return InputError(
        f"the track {layout.track!r} has come with the column {key!r}, which the CSV header "
        "lacks: start again, choose a --track, or use --format jsonl"
    )


def _label_cell(label: Label | None) -> str:
    """A code such as -1 is no formula, and keeps its spelling."""
    text = "" if label is None else label_text(label)
    return text if not isinstance(label, str) or _PLAIN_NUMBER.fullmatch(text) else as_text(text)


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


WRITER = Csv
