"""Packets as lines of text on standard input."""

import codecs
import io
import sys
import threading
import time
from typing import NamedTuple, TextIO

from fusion_center.links.receiver import Receiver
from fusion_center.network.one_way.base import Contracts, Mailbox, OneWayIntake
from protocol.errors import InputError, PeerError
from protocol.transport.costs import Bare
from protocol.transport.lines import LINES, LONGEST_LINE, from_line


class _Line(NamedTuple):
    number: int
    text: str  # empty at the end of the input
    arrived: float


class LinesIntake(OneWayIntake):
    """Reads on a thread, as a pipe cannot be polled everywhere. It skips blank lines."""

    def __init__(self, receiver: Receiver, contracts: Contracts) -> None:
        super().__init__(receiver, contracts)
        self.address, self.cost = LINES, Bare()
        self._failure: Exception | None = None
        try:
            # A reader of its own: Python cannot exit while a thread waits within `sys.stdin`.
            raw = io.BufferedReader(io.FileIO(sys.stdin.fileno(), closefd=False))
        except (AttributeError, OSError, ValueError):
            raise InputError("--listen - reads standard input, but there is none") from None
        self._mailbox: Mailbox[_Line] = Mailbox()
        threading.Thread(target=self._read, args=(raw,), name="hushlink lines", daemon=True).start()

    @property
    def watched(self) -> list[object]:
        return [self._mailbox.descriptor]

    def close(self) -> None:
        self._mailbox.close()

    def _take_one(self, now: float) -> bool:
        line = self._mailbox.take()
        if line is None:
            return False
        if not line.text:
            self.ended = True
            if self._failure is not None:
                raise InputError(f"cannot read standard input: {self._failure}")
            return False
        try:
            parcel = from_line(line.text)
        except PeerError as error:
            raise PeerError(error.cause, f"line {line.number}: {error}") from None
        self._pass_on(parcel, line.arrived, now, self.cost)
        return True

    def _read(self, raw: io.BufferedReader) -> None:
        try:
            # PowerShell saves UTF-16. A byte that is no text spoils its own line alone.
            wide = raw.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            stream = io.TextIOWrapper(raw, "utf-16" if wide else "utf-8-sig", "surrogateescape")
            for number, text in enumerate(iter(lambda: _next_line(stream), ""), start=1):
                if text.strip() and not self._mailbox.put(_Line(number, text, time.time())):
                    return
        except (OSError, ValueError) as error:
            self._failure = error
        self._mailbox.put(_Line(0, "", 0.0))


def _next_line(stream: TextIO) -> str:
    """Of a line that is too long, only enough to tell so."""
    line = rest = stream.readline(LONGEST_LINE + 1)
    while len(rest) > LONGEST_LINE and not rest.endswith("\n"):
        rest = stream.readline(LONGEST_LINE + 1)
    return line
