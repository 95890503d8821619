"""A program in a pseudo-terminal, and its screen as a person would see it."""

import contextlib
import os
import re
import select
import struct
import subprocess
import sys

import pyte
import pytest

from tests.commands import until

fcntl, termios = pytest.importorskip("fcntl"), pytest.importorskip("termios")

# Makes the terminal the program's own, so that Ctrl-C and a hang-up reach it.
_ADOPT = (
    "import os, sys, fcntl, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0); "
    "os.execvp(sys.argv[1], sys.argv[1:])"
)


class Terminal:
    def __init__(self, command, environment=os.environ):
        self._near, self._far = os.openpty()
        self.screen, self.written = pyte.Screen(80, 24), b""
        self._stream = pyte.ByteStream(self.screen)
        self._poll = select.poll()
        self._poll.register(self._near, select.POLLIN)
        self.resize(80, 24)
        self._mode = termios.tcgetattr(self._far)
        self.process = subprocess.Popen(
            [sys.executable, "-S", "-c", _ADOPT, *command],
            env={**environment, "TERM": "xterm-256color", "LC_ALL": "C.UTF-8"},
            start_new_session=True,
            **dict.fromkeys(("stdin", "stdout", "stderr"), self._far),
        )

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.wait()
        os.close(self._near)
        os.close(self._far)

    def text(self):
        with contextlib.suppress(OSError):
            while self._poll.poll(20):
                data = os.read(self._near, 1 << 16)
                self.written += data
                self._stream.feed(data)
                if len(data) < 1024:
                    break
        return "\n".join(self.screen.display)

    def shows(self, pattern):
        try:
            return until(lambda: re.search(pattern, self.text()))
        except AssertionError:
            pytest.fail(f"{pattern!r} never appeared:\n{self.text()}")

    def press(self, keys):
        os.write(self._near, keys.encode())

    def resize(self, columns, rows):
        self.screen.resize(rows, columns)
        fcntl.ioctl(self._near, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def wait(self):
        until(lambda: self.text() and self.process.poll() is not None)
        self.text()
        return self.process.returncode

    @property
    def restored(self):
        """Whether echo, line editing, the cursor and the main screen are all back."""
        on_main_screen = (
            self.written.rfind(b"\x1b[?1049l") > self.written.rfind(b"\x1b[?1049h") >= 0
        )
        same_mode = termios.tcgetattr(self._far) == self._mode
        return on_main_screen and same_mode and not self.screen.cursor.hidden
