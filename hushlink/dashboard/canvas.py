"""A grid of character cells to draw on: bands behind, braille lines on them, marks on top."""

from functools import cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style

from hushlink.dashboard import theme
from protocol.values import Array

_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])  # of U+2800 braille
_BANDS = (None, theme.BAND, theme.FAULT_BAND)
_BAND_MARKS = (" ", theme.BAND_MARK, theme.FAULT_BAND_MARK)


class Canvas:
    """Coordinates run from 0 to 1, rightwards and upwards. What lies outside is left out.

    `tinted` shows bands as a background colour, for which a terminal needs 256 colours.
    """

    def __init__(self, width: int, height: int, *, tinted: bool) -> None:
        self.width, self.height, self._tinted = width, height, tinted
        # The centres of the half cells, which are about square. Bands are drawn in them.
        self.across = ((np.arange(width) + 0.5) / width)[None, :]
        self.up = (1 - (np.arange(2 * height) + 0.5) / (2 * height))[:, None]
        self._band = np.zeros((2 * height, width), int)
        self._dots = np.zeros((height, width), int)
        self._pens = np.zeros((height, width), int)
        self._styles = [theme.PLAIN]
        self._marks: dict[tuple[int, int], tuple[str, Style]] = {}

    def shade(self, inside: NDArray[np.bool_], *, fault: NDArray[np.bool_] | bool) -> None:
        """Both masks broadcast against `across` and `up`."""
        self._band = np.where(inside, np.where(fault, 2, 1), self._band)

    def dots(self, x: Array, y: Array, style: Style) -> None:
        inside = (x >= 0) & (x < 1) & (y > 0) & (y <= 1)
        column = np.minimum(x[inside] * 2 * self.width, 2 * self.width - 1).astype(int)
        row = np.minimum((1 - y[inside]) * 4 * self.height, 4 * self.height - 1).astype(int)
        np.bitwise_or.at(self._dots, (row // 4, column // 2), _DOTS[row % 4, column % 2])
        self._pens[row // 4, column // 2] = len(self._styles)
        self._styles.append(style)

    def line(self, x: Array, y: Array, style: Style) -> None:
        """Join the points in order. A NaN breaks the line."""
        reach = np.maximum(
            np.abs(np.diff(x)) * 2 * self.width, np.abs(np.diff(y)) * 4 * self.height
        )
        pieces = np.ceil(np.clip(np.nan_to_num(reach), 1, 400))
        knots = np.concatenate([[0], np.cumsum(pieces)])
        along = np.arange(knots[-1] + 1)
        if len(x):
            self.dots(np.interp(along, knots, x), np.interp(along, knots, y), style)

    def rule(self, y: float, style: Style) -> None:
        """A line across the whole width."""
        x = (np.arange(2 * self.width) + 0.5) / (2 * self.width)
        self.dots(x, np.full_like(x, y), style)

    def mark(self, x: float, y: float, mark: str, style: Style) -> None:
        if 0 <= x < 1 and 0 < y <= 1:
            self.write(int((1 - y) * self.height), int(x * self.width), mark, style)

    def write(self, row: int, column: int, text: str, style: Style) -> None:
        """A wide character takes two cells, of which the second stays empty."""
        for character in text:
            cells = [character, ""][: cell_len(character)]
            if 0 <= row < self.height and 0 <= column <= self.width - len(cells):
                for offset, content in enumerate(cells):
                    self._marks[row, column + offset] = content, style
            column += len(cells)

    def lines(self) -> list[list[Segment]]:
        cells = [[(" ", theme.PLAIN)] * self.width for _ in range(self.height)]
        upper, lower = self._band[::2], self._band[1::2]
        used = (upper | lower | self._dots) != 0
        for place in self._marks:
            used[place] = True
        layers = (*np.nonzero(used), upper[used], lower[used], self._dots[used], self._pens[used])
        for row, column, top, bottom, dots, pen in np.transpose(layers).tolist():
            ink = self._marks.get((row, column))
            if ink is None and dots:
                ink = chr(0x2800 + dots), self._styles[pen]
            cells[row][column] = _cell(ink, top, bottom, self._tinted)
        return [
            [
                Segment("".join(character for character, _ in run), style)
                for style, run in groupby(row, key=lambda cell: cell[1])
            ]
            for row in cells
        ]


@cache
def _cell(ink: tuple[str, Style] | None, top: int, bottom: int, tinted: bool) -> tuple[str, Style]:
    band = max(top, bottom)
    if not tinted:
        return ink or (_BAND_MARKS[band], theme.SHADES[band])
    if ink is not None:
        return ink[0], ink[1] + Style(bgcolor=_BANDS[band])
    if top and bottom:
        # A full block, so that the band is whole also where the text is copied without colours.
        return "█", Style(color=_BANDS[band], bgcolor=_BANDS[band])
    return "▀" if top else "▄", Style(color=_BANDS[band])
