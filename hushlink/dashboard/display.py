"""Runs the dashboard: full screen on a terminal, and in plain lines anywhere else."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Callable
from typing import TextIO

from rich.console import Console
from rich.control import Control
from rich.segment import Segment, Segments

from hushlink.dashboard import plain
from hushlink.dashboard.boxes import Line
from hushlink.dashboard.keyboard import keyboard
from hushlink.dashboard.screen import Action, Screen
from hushlink.dashboard.watch import Watch

FRAME = 0.125  # seconds
REDRAW = 5.0  # seconds after which unchanged lines are written again, in case of stray output
PLAIN_EVERY = 2.0


def is_screen(out: TextIO) -> bool:
    """Whether `out` is a terminal that can move its cursor and show braille."""
    console = Console(file=out)
    capable = not (console.is_dumb_terminal or console.legacy_windows or console.options.ascii_only)
    return out.isatty() and capable


class Display:
    """`run` returns after `q`, `stop` or its duration. `stop` is safe in a signal handler.

    `on_turn` is called with the time, several times a second.
    """

    def __init__(
        self,
        watch: Watch,
        out: TextIO,
        action: Action | None = None,
        on_turn: Callable[[float], None] = lambda now: None,
    ) -> None:
        self._watch, self._out, self._action, self._on_turn = watch, out, action, on_turn
        self._stopped = False
        self._end = math.inf

    def stop(self) -> None:
        self._stopped = True

    def run(self, duration: float | None) -> None:
        self._end = math.inf if duration is None else time.monotonic() + duration
        if is_screen(self._out):
            self._draw()
        else:
            self._print()

    def _turn(self) -> bool:
        now = time.monotonic()
        self._watch.update(now)
        self._on_turn(now)
        return not self._stopped and now < self._end

    def _draw(self) -> None:
        console = Console(file=self._out, force_terminal=True)
        tinted = console.color_system in ("256", "truecolor") and not console.no_color
        screen = Screen(self._watch, self._action, tinted=tinted)
        shown: list[Line] = []
        redraw_at = -math.inf
        with keyboard() as keys, console.screen():
            while self._turn() and not screen.quit:
                now, size = time.monotonic(), _size(self._out)
                if size != console.size or now > redraw_at:
                    console.size, shown, redraw_at = size, [], now + REDRAW
                frame = screen.frame(*size, now)
                console.print(Segments(_changes(shown, frame)), end="", crop=False)
                shown = frame
                for key in keys(max(FRAME / 2, now + FRAME - time.monotonic())):
                    screen.press(key)

    def _print(self) -> None:
        overview, told = self._watch.overview, 0
        printed, unknown = time.monotonic() - PLAIN_EVERY / 2, 0
        going = True
        while going:
            time.sleep(FRAME)
            going = self._turn()
            fresh, told = overview.news_count - told, overview.news_count
            lines = [plain.news_line(news) for news in list(overview.news)[-fresh:] if fresh]
            now, now_unknown = time.monotonic(), self._watch.summary.counts["unknown"]
            # A fault, and its end, are told sooner.
            if not going or now >= printed + PLAIN_EVERY / (1 if now_unknown == unknown else 4):
                printed, unknown = now, now_unknown
                lines.append(plain.status_line(self._watch))
            encoding = self._out.encoding or sys.getdefaultencoding()
            for line in lines:
                line = line.encode(encoding, "backslashreplace").decode(encoding)
                print(line, file=self._out, flush=True)


def _size(out: TextIO) -> tuple[int, int]:
    """Asked of the terminal itself, as COLUMNS and LINES do not follow a resize."""
    with contextlib.suppress(OSError):
        width, height = os.get_terminal_size(out.fileno())
        if width and height:
            return width, height
    return 80, 24


def _changes(shown: list[Line], frame: list[Line]) -> list[Segment]:
    """Only the lines that differ are written, which spares a slow connection."""
    segments = []
    for row, line in enumerate(frame):
        if row >= len(shown) or line != shown[row]:
            segments += [Control.move_to(0, row).segment, *Segment.simplify(line)]
    return segments
