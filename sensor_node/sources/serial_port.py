"""A serial port, read in whole lines. While it is unplugged, it only has nothing to say."""

import os
import re
import termios
import time
from contextlib import suppress

import serial

from protocol.errors import InputError
from sensor_node.sources.scan import MAX_LINE, logger

RETRY = 0.25  # seconds between attempts to open a port that is gone
_QUIET = 0.05  # seconds without a byte that show that no line is under way, at a usual speed
_SAMPLE = 256  # bytes that show whether the speed is right
_LINE_END = re.compile(rb"[\r\n]")
_NOT_TEXT = re.compile(rb"[^\t\r\n -~]")
_SPEEDS = {code: int(name[1:]) for name, code in vars(termios).items() if re.match(r"B\d+$", name)}
_FAILURES = (OSError, termios.error)  # pyserial's own exception is an OSError


def is_serial_port(descriptor: int) -> bool:
    """A terminal, but not the one at which the user is typing."""
    if not os.isatty(descriptor):
        return False
    try:
        return os.tcgetpgrp(descriptor) <= 0
    except OSError:
        return True


class SerialPort:
    """`descriptor` is the port, opened: its framing is kept, and without `baud` its speed too."""

    def __init__(self, path: str, descriptor: int, baud: int | None) -> None:
        self._path = path
        self._unfinished = b""
        self._mid_line = False
        self._sample = b""
        try:
            self._port = _configured_like(descriptor, baud)
            self._port.port = path
            self._open()
        except (*_FAILURES, ValueError) as error:
            raise InputError(f"cannot open {path}: {error}; check the port and --baud") from None
        logger.info("%s: a serial port at %d baud", path, self._port.baudrate)

    def read(self, size: int, /) -> bytes:
        """Wait for at least one whole line. A port has no end."""
        while True:
            try:
                data = self._port.read(min(size, self._port.in_waiting or 1))
            except _FAILURES:
                self._reopen()
                continue
            self._check_speed(data)
            if lines := self._whole_lines(data):
                return lines

    def close(self) -> None:
        self._port.close()

    def _open(self) -> None:
        self._port.open()
        # The tail of 21.5 reads as 1.5, so a line that may have begun before is dropped.
        time.sleep(_QUIET + 20 / self._port.baudrate)
        self._unfinished, self._mid_line = b"", self._port.in_waiting > 0

    def _reopen(self) -> None:
        logger.warning("%s is gone; waiting for it to come back", self._path)
        while True:
            # Closed at once, or the system would give the device another name when it returns.
            with suppress(*_FAILURES):
                self._port.close()
            time.sleep(RETRY)
            with suppress(*_FAILURES):
                self._open()
                logger.info("%s is back", self._path)
                return

    def _whole_lines(self, data: bytes) -> bytes:
        if self._mid_line:
            end = _LINE_END.search(data)
            if not end:
                return b""
            self._mid_line, data = False, data[end.end() :]
        whole = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        if not whole:
            if len(self._unfinished) <= MAX_LINE:  # beyond it, the reader skips the line
                self._unfinished += data
            return b""
        lines, self._unfinished = self._unfinished + data[:whole], data[whole:]
        return lines

    def _check_speed(self, data: bytes) -> None:
        if len(self._sample) >= _SAMPLE:
            return
        self._sample += data
        garbled = len(_NOT_TEXT.findall(self._sample))
        if len(self._sample) >= _SAMPLE and 3 * garbled > len(self._sample):
            logger.warning(
                "%s sends no text at %d baud; check --baud", self._path, self._port.baudrate
            )


def _configured_like(descriptor: int, baud: int | None) -> serial.Serial:
    """A closed port with the settings that `stty` gave this one. pyserial turns echo off."""
    _, _, control, _, speed, _, _ = termios.tcgetattr(descriptor)
    baud = baud or _SPEEDS.get(speed)
    if not baud:
        raise ValueError("its speed is not set")
    parity = serial.PARITY_ODD if control & termios.PARODD else serial.PARITY_EVEN
    return serial.Serial(
        baudrate=baud,
        bytesize=7 if control & termios.CSIZE == termios.CS7 else 8,
        parity=parity if control & termios.PARENB else serial.PARITY_NONE,
        stopbits=2 if control & termios.CSTOPB else 1,
    )
