"""The polylines of one event as bits. docs/polyline-packets.md specifies them.

All of it is whole numbers, so every machine reads the same vertices.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from protocol.contract import Contract
from protocol.encoding.bits import BitReader, BitWriter, unzigzag, zigzag
from protocol.encoding.messages import Dropouts
from protocol.errors import PeerError
from protocol.geo.globe import QUARTER
from protocol.packing import Cells
from protocol.polyline import (
    LARGEST_POINT,
    SUBCELLS,
    UNSTRETCHED,
    Line,
    Point,
    Polyline,
    Polylines,
)

OFFSET_ORDER = 1  # of the code for the last vertex, which lies near the event
LARGEST_STRETCH = 8192
_TO_THE_END = 0  # in place of the last segment's steps, which both ends know


def extent(line: Line, gap: int, dropouts: Dropouts) -> tuple[int, int] | None:
    """The first and the last step with a reading of the line's column, counted back from an entry.

    Only the steps between that entry and the one before, `gap` steps earlier, count.
    """
    first, last = gap - 1, 1
    unread = [(back, length) for back, length, present in dropouts if not present & line.mask]
    for back, length in unread:
        if back == first:
            first -= length
    for back, length in reversed(unread):
        if back - length < last <= back:
            last = back + 1
    return (first, last) if first >= last else None


def continuation(line: Line, difference: int, steps: int, next_steps: int) -> int:
    """The difference to expect over `next_steps`, after a segment of `steps` had this one."""
    return (2 * difference * next_steps + steps) // (2 * steps) if line.kind == "smooth" else 0


def event_point(contract: Contract, line: Line, cells: Cells, stretch: int) -> Point:
    """The point of the line's lattice that is nearest to an event."""
    own = [cells[contract.model.reads[reading]] for reading in line.readings]
    pairs = zip(own, line.spacings(stretch), strict=True)
    return tuple((2 * SUBCELLS * cell + spacing) // (2 * spacing) for cell, spacing in pairs)


def usual_stretch(contract: Contract, line: Line, cells: Cells) -> int | None:
    """For a position on the globe, the stretch that suits an event's latitude. Otherwise None."""
    if contract.globe is None or len(line.readings) == 1:
        return None
    return contract.globe.secant(cells[contract.globe.north]) * UNSTRETCHED // 256


def write_polylines(
    bits: BitWriter, contract: Contract, cells: Cells, polylines: Polylines
) -> None:
    """For an event with these cells. With no polylines, the steps before it are plain silence."""
    assert contract.polyline is not None
    bits.fixed(not polylines, 1)
    for line, polyline in zip(contract.polyline, polylines, strict=bool(polylines)):
        if polyline is None:
            continue
        if (usual := usual_stretch(contract, line, cells)) is not None:
            bits.golomb(zigzag(polyline.stretch - usual), 0)
        write_segments(bits, line, polyline)
        event = event_point(contract, line, cells, polyline.stretch)
        for own, nearest in zip(polyline.points[-1], event, strict=True):
            bits.golomb(zigzag(own - nearest), OFFSET_ORDER)


def write_segments(bits: BitWriter, line: Line, polyline: Polyline) -> None:
    for gap, *differences in segment_counts(line, polyline):
        bits.golomb(gap, line.gap_order)
        for count in differences:
            bits.golomb(count, line.order)


def segment_counts(line: Line, polyline: Polyline) -> Iterator[list[int]]:
    """For each segment, the counts that code it: one for its steps, and one for each axis."""
    backs, points, _ = polyline
    before, steps_before = [0] * len(line.readings), 1
    for (start, end), (source, target) in zip(pairwise(backs), pairwise(points), strict=True):
        steps = start - end
        counts = [_TO_THE_END if end == backs[-1] else steps]
        differences = [to - at for at, to in zip(source, target, strict=True)]
        for difference, earlier in zip(differences, before, strict=True):
            counts.append(zigzag(difference - continuation(line, earlier, steps_before, steps)))
        yield counts
        before, steps_before = differences, steps


def read_polylines(
    bits: BitReader, contract: Contract, cells: Cells, gap: int, dropouts: Dropouts
) -> Polylines:
    """Whatever the bits, it returns what a sensor could have sent, or raises `PeerError`.

    Each vertex takes at least two bits, so the work is bounded by the packet's length.
    """
    assert contract.polyline is not None
    if bits.fixed(1):
        return ()
    polylines = []
    for line in contract.polyline:
        ends = extent(line, gap, dropouts)
        polylines.append(ends and _read_polyline(bits, contract, line, cells, *ends))
    return tuple(polylines)


def _read_polyline(
    bits: BitReader, contract: Contract, line: Line, cells: Cells, first: int, last: int
) -> Polyline:
    usual = usual_stretch(contract, line, cells)
    stretch = UNSTRETCHED if usual is None else usual + unzigzag(bits.golomb(0))
    if not UNSTRETCHED <= stretch <= LARGEST_STRETCH:
        raise PeerError("bad packet", "a polyline's lattice has an impossible stretch")
    backs, segments = [first], []
    differences, steps_before = [0] * len(line.readings), 1
    while (left := backs[-1] - last) > 0:
        steps = bits.golomb(line.gap_order)
        if steps >= left:
            raise PeerError("bad packet", "a polyline's vertex lies beyond its last reading")
        steps = steps or left
        differences = [
            continuation(line, earlier, steps_before, steps) + unzigzag(bits.golomb(line.order))
            for earlier in differences
        ]
        _check_size(differences, 2 * LARGEST_POINT)
        backs.append(backs[-1] - steps)
        segments.append(differences)
        steps_before = steps
    event = event_point(contract, line, cells, stretch)
    points = [tuple([nearest + unzigzag(bits.golomb(OFFSET_ORDER)) for nearest in event])]
    for differences in reversed(segments):
        points.append(tuple([at - by for at, by in zip(points[-1], differences, strict=True)]))
    for axis, spacing in enumerate(line.spacings(stretch)):
        limit = LARGEST_POINT
        if contract.globe is not None and usual is not None:
            reach = (2 * QUARTER, QUARTER)[axis]  # of longitude and of latitude
            limit = reach * SUBCELLS // (spacing * contract.globe.cell) + 16
        _check_size([point[axis] for point in points], limit)
    return Polyline(tuple(backs), tuple(reversed(points)), stretch)


def _check_size(coordinates: Sequence[int], limit: int) -> None:
    if max(map(abs, coordinates)) >= limit:
        raise PeerError("bad packet", "a polyline's vertex is out of range")
