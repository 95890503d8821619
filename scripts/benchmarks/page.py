"""Puts the figures of a run into the tables of docs/benchmarks.md."""

from collections.abc import Iterable
from pathlib import Path

from scripts.benchmarks.timing import Row

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"


def filled(page: str, rows: Iterable[Row]) -> tuple[str, list[str]]:
    """The page with these rows' figures, and the names of the rows for which it has no line.

    A row's line has its name in the first cell. A table's headings say which cells to fill.
    """
    unplaced, lines, headings = {row.name: row for row in rows}, [], list[str]()
    for line in page.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]] if line.startswith("|") else []
        headings = cells and (headings or cells)
        if cells and (row := unplaced.pop(cells[0], None)):
            target = row.shown_target + (" (missed)" if row.met is False else "")
            new = {"result": row.shown_ratio, "target": target, "measured": row.detail}
            line = "| " + " | ".join(map(new.get, headings, cells)) + " |"
        lines.append(line)
    return "\n".join(lines) + "\n", list(unplaced)
