"""`hushlink watch`: a running center's estimates as lines of text."""

import csv
import logging
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import TextIO

from fusion_center.network import topics
from fusion_center.tracks.estimates import Block, Layout
from hushlink.export import line_protocol
from hushlink.export.following import CenterFollower
from hushlink.export.rows import as_text, csv_cells, csv_header, json_line, rows
from hushlink.reader_settings import WatchSettings
from protocol.errors import InputError, LinkError

log = logging.getLogger("hushlink")


def watch(settings: WatchSettings, out: TextIO, stopped: Callable[[], bool]) -> None:
    if settings.once and settings.confirmed:
        raise InputError(
            "--once gives the present estimate, which is not confirmed yet: leave out --confirmed, "
            "or read the history with `hushlink export`"
        )
    with closing(CenterFollower(settings)) as follower:
        if settings.once:
            _print_current(follower, settings.format, out)
        else:
            _print_on(follower, settings, out, stopped)


def _print_current(follower: CenterFollower, kind: str, out: TextIO) -> None:
    blocks = follower.current()
    printer = Printer(kind, out, [block.layout for block in blocks])
    for block in blocks:
        printer.print(block)
    if follower.absent:
        names = ", ".join(map(repr, follower.absent))
        raise LinkError(f"the center at {follower.address} has no estimate of the track {names}")
    if not blocks:
        log.warning("the center at %s has no estimate yet", follower.address)


def _print_on(
    follower: CenterFollower, settings: WatchSettings, out: TextIO, stopped: Callable[[], bool]
) -> None:
    wanted = topics.CONFIRMED if settings.confirmed else topics.LIVE
    present: list[Block] = []
    if settings.format == "csv":  # its header needs the columns of all tracks
        with suppress(LinkError):
            present = follower.current()
    printer = Printer(settings.format, out, [block.layout for block in present])
    if settings.confirmed:
        follower.unfollow(topics.LIVE)
    else:
        for block in present:
            printer.print(block)
    follower.follow(wanted)
    while not stopped():
        for kind, block in follower.read(0.1):
            if kind == wanted:
                printer.print(block)


class Printer:
    """Writes each estimate at once. A CSV header has the columns of `layouts`, or of the first."""

    def __init__(self, kind: str, out: TextIO, layouts: Sequence[Layout] = ()) -> None:
        self._kind, self._out, self._layouts = kind, out, layouts
        self._csv = csv.writer(out, lineterminator="\n")
        self._header: list[str] = []

    def print(self, block: Block) -> None:
        if self._kind == "csv":
            self._print_csv(block)
        elif self._kind == "influx":
            self._out.writelines(f"{line}\n" for line in line_protocol.lines(block))
        else:
            self._out.writelines(map(json_line, rows([block])))
        self._out.flush()

    def _print_csv(self, block: Block) -> None:
        if not self._header:
            self._header = csv_header(self._layouts or [block.layout])
            self._csv.writerow(map(as_text, self._header))
        if new := [name for name in csv_header([block.layout]) if name not in self._header]:
            raise InputError(
                f"the track {block.layout.track!r} has come with the column {new[0]!r}, which the "
                "CSV header lacks: start again, choose a --track, or use --format jsonl"
            )
        self._csv.writerows(csv_cells(row, self._header) for row in rows([block]))
