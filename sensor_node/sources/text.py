"""Bytes to lines, as they arrive, whatever the encoding and the line ends."""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import Protocol

from sensor_node.sources.options import is_encoding
from sensor_node.sources.scan import MAX_LINE, Line, Scan

_CHUNK = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_UNDECODED = re.compile("[\udc80-\udcff]+")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PADDING = re.compile(r"(?<=[\w.,])\0++(?=[,\n])")  # of cells, to a fixed width
_LINE_END = re.compile("\r?\r?\n|\r")


class Readable(Protocol):
    def read(self, size: int, /) -> bytes | None: ...


def decode(file: Readable, scan: Scan) -> Iterator[str]:
    """The text, in pieces as large as have arrived."""
    # A buffered file's read() would wait until it had a whole chunk.
    read_some = getattr(file, "read1", file.read)

    def read(size: int) -> bytes | None:
        try:
            return read_some(size)
        except OSError as error:
            raise scan.error(f"cannot be read ({error.strerror}); check the source") from None

    data = b""
    while len(data) < 4 and b"\n" not in data and (more := read(_CHUNK)):
        data += more
    for magic, what in _ARCHIVES.items():
        if data.startswith(magic):
            raise scan.error(f"is a binary file: {what}")
    encoding = _encoding(data, scan.options.encoding)
    errors = "replace" if encoding else "surrogateescape"
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors)
    while True:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError:
            raise scan.error(f"is not {encoding} text; correct or drop --encoding") from None
        if not text.isascii():
            text = _UNDECODED.sub(lambda run: _western(run[0], scan), text).replace("\ufeff", "")
        if text:
            yield text
        if not data:
            return
        data = read(_CHUNK) or b""


def _encoding(start: bytes, given: str | None) -> str | None:
    """None if nothing says: then it is UTF-8, as far as it can be."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if given:
        return given
    if re.match(rb"([^\0]\0){2}", start):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}", start):
        return "utf-16-be"
    declared = _DECLARED.match(start)
    name = declared[1].decode() if declared else "utf-8"
    # A declaration that can be read as ASCII is not in UTF-16, whatever it claims.
    return name if not name.lower().startswith("utf") and is_encoding(name) else None


def _western(undecoded: str, scan: Scan) -> str:
    # Numbers and times are ASCII in every code page, so a wrong guess garbles only names.
    if scan.format != "NMEA":
        scan.warn(
            "the text is not UTF-8 and was read as cp1252; if names look wrong, give --encoding"
        )
    return undecoded.encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def is_binary(text: str) -> bool:
    text = text.rstrip("\0") or text  # a logger that loses power leaves a tail of zeros
    text = _PADDING.sub("", text)
    return len(_CONTROL.findall(text)) > max(1, 0.03 * len(text))


def split_lines(pieces: Iterable[str], scan: Scan) -> Iterator[Line]:
    """Every line that is not blank, the moment its end has arrived."""
    number, rest, after_return = 0, "", False
    for piece in pieces:
        *ended, tail = _LINE_END.split(piece.removeprefix("\n") if after_return else piece)
        after_return = piece.endswith("\r")
        for text in ended:
            number += 1
            yield from _checked(number, rest + text, scan)
            rest = ""
        if len(rest) <= MAX_LINE:
            rest += tail
        elif not scan.live:
            break
    yield from _checked(number + 1, rest, scan)


def _checked(number: int, text: str, scan: Scan) -> Iterator[Line]:
    if len(text) <= MAX_LINE:
        text = text.strip("\0\x1a")
        if text.strip():
            yield number, text
    elif scan.live:
        scan.skip("line too long", number)
    else:
        what = "this is a binary file" if is_binary(text[:_CHUNK]) else "put one row on each line"
        raise scan.error(f"is longer than the limit of {MAX_LINE:,} characters; {what}", number)
