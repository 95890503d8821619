"""Shortens an event's polylines at their old end, when a packet has no room for all of them."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

from protocol.encoding.messages import Dropouts
from protocol.encoding.packets import Entry
from protocol.polyline import Line, Polyline


def vertex_backs(entry: Entry) -> list[int]:
    """The steps on which some polyline has a vertex, counted back from the event, oldest first."""
    return sorted({back for line in entry.polylines if line for back in line.backs}, reverse=True)


def trimmed(entry: Entry, lines: Sequence[Line], back: int) -> Entry:
    """The event as if its gap began `back` steps before it, which is one of its `vertex_backs`.

    Each polyline starts at its first vertex from there on. Before that vertex its column is given
    as unread, so a center vouches for nothing that has been cut.
    """
    kept = [polyline and _from(polyline, back) for polyline in entry.polylines]
    starts = [
        (line.mask, own.backs[0] if own else 0) for line, own in zip(lines, kept, strict=True)
    ]
    return entry._replace(dropouts=_dropouts(entry.dropouts, starts, back), polylines=tuple(kept))


def _from(polyline: Polyline, back: int) -> Polyline | None:
    first = bisect_left(polyline.backs, -back, key=lambda own: -own)
    backs, points, stretch = polyline
    return Polyline(backs[first:], points[first:], stretch) if backs[first:] else None


def _dropouts(dropouts: Dropouts, starts: list[tuple[int, int]], back: int) -> Dropouts:
    """Those from `back` on, where each mask in `starts` is also missing before its own step."""
    everything = sum(mask for mask, _ in starts)
    edges = {back, -1, *(start for _, start in starts)}
    edges.update(edge for first, length, _ in dropouts for edge in (first, first - length))
    runs: list[tuple[int, int, int]] = []
    for first, end in pairwise(sorted((edge for edge in edges if edge <= back), reverse=True)):
        present = next((p for at, n, p in dropouts if at - n < first <= at), everything)
        present &= sum(mask for mask, start in starts if first <= start)
        if runs and runs[-1][2] == present and runs[-1][0] - runs[-1][1] == first:
            runs[-1] = runs[-1][0], runs[-1][0] - end, present
        elif present != everything:
            runs.append((first, first - end, present))
    return tuple(runs)
