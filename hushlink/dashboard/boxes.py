"""Lines of an exact width, and boxes of them. A frame is laid out from these alone, which costs a
fraction of what rich's tables and layouts do. Text enters through `put`, and is never parsed.
"""

from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style

from hushlink.dashboard import theme
from hushlink.runtime.terminal import printable

Line = list[Segment]


def put(text: str, style: Style = theme.PLAIN, width: int | None = None) -> Segment:
    """With a `width`, the text is padded or cut to it."""
    text = printable(text)
    if width is not None:
        text = set_cell_size(clipped(text, width), width)
    return Segment(text, style)


def clipped(text: str, width: int) -> str:
    text = printable(text)
    return text if cell_len(text) <= width else set_cell_size(text, max(0, width - 1)) + "…"


def length(line: Line) -> int:
    return Segment.get_line_length(line)


def fitted(line: Line, width: int) -> Line:
    return Segment.adjust_line_length(line, width)


def spread(left: Line, right: Line, width: int, filler: Segment | None = None) -> Line:
    """`right` is left out where both do not fit."""
    filler = filler or put(" ")
    if length(left) + length(right) > width:
        right = []
    gap = max(0, width - length(left) - length(right))
    return fitted([*left, Segment(filler.text * gap, filler.style), *right], width)


def box(
    lines: list[Line],
    width: int,
    height: int,
    title: Line,
    note: Line | None = None,
    foot: Line | None = None,
    style: Style = theme.FRAME,
) -> list[Line]:
    """`title` and `note` stand in the top edge, `foot` in the bottom one."""

    def edge(corners: str, left: Line | None, right: Line | None) -> Line:
        left, right = ([put(" "), *part, put(" ")] if part else [] for part in (left, right))
        inner = spread(left, right, width - 2, Segment("─", style))
        return [Segment(corners[0], style), *inner, Segment(corners[1], style)]

    side, rows = Segment("│", style), (lines + [[]] * height)[: height - 2]
    body = [[side, *fitted(row, width - 2), side] for row in rows]
    return [edge("╭╮", title, note), *body, edge("╰╯", foot, None)]


def side_by_side(left: list[Line], right: list[Line]) -> list[Line]:
    return [a + b for a, b in zip(left, right, strict=True)]
