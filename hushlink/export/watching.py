"""`hushlink watch`: a running center's estimates as lines of text."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import TextIO

from fusion_center.network import topics
from fusion_center.tracks.estimates import Block, Layout
from hushlink.export.following import CenterFollower
from hushlink.export.writers import WRITERS, check_fits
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
    if blocks:
        layouts = [block.layout for block in blocks]
        check_fits(kind, layouts)
        with closing(Printer(kind, out, layouts)) as printer:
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
    if WRITERS[settings.format].has_header:
        with suppress(LinkError):
            present = follower.current()
    with closing(Printer(settings.format, out, [block.layout for block in present])) as printer:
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
    """Writes each estimate at once, so that a program at the end of a pipe need not wait."""

    def __init__(self, kind: str, out: TextIO, layouts: Sequence[Layout] = ()) -> None:
        self._writer, self._out = WRITERS[kind](out, layouts), out

    def print(self, block: Block) -> None:
        if self._writer.takes(block):
            self._writer.write(block)
            self._out.flush()

    def close(self) -> None:
        self._writer.finish()
        self._out.flush()
