"""Readings that a file holds and its series do not: few are a warning, and many an error."""

from sensor_node.sources.scan import Scan
from sensor_node.sources.steps.grid import BACKWARD, MERGED, MERGED_CURE, REPEATED, WILD

NO_TIME = "unreadable time"
NO_ID = "no usable id"
TOO_WIDE = "more cells than the header"

_MAX_LOST_SHARE = 0.1  # the share of a file's readings that may be lost
_ALWAYS_ALLOWED = 2  # readings that even the shortest file may lose
_UNTIMED = "give --time-column none and --period to read one row to a step"
_CURES = {
    REPEATED: f"give --id-column if there are several sensors, or else {_UNTIMED}",
    MERGED: MERGED_CURE,
    BACKWARD: "give --id-column if there are several sensors, or --timezone if this is local "
    f"time, or else {_UNTIMED}",
    WILD: f"name another --time-column, or {_UNTIMED}",
    NO_TIME: f"check --dates, name another --time-column, or {_UNTIMED}",
    NO_ID: "name another --id-column, or give --id-column none",
    TOO_WIDE: "name every column, and put cells that hold the separator in quotes",
}


def review_losses(kept: int, scan: Scan) -> None:
    """`kept` counts the readings that have a step."""
    lost = scan.lost - scan.thinned
    total = kept + scan.lost.total()
    if lost.total() > max(_ALWAYS_ALLOWED, _MAX_LOST_SHARE * total):
        cause, count = lost.most_common(1)[0]
        raise scan.error(
            f"{lost.total():,} of {total:,} readings would be lost ({cause}: {count:,}, the first "
            f"on this line); {_CURES[cause]}",
            scan.first_lines[cause],
        )
    for cause, line in scan.first_lines.items():
        strays = cause in (BACKWARD, WILD) and scan.lost[cause] <= _ALWAYS_ALLOWED
        cure = _CURES[cause] if scan.lost[cause] and not strays else ""
        scan.warn(
            f"{cause}: {scan.lost[cause] or scan.tally[cause]:,} of the rows, "
            f"the first on line {line}" + (f"; {cure}" if cure else "")
        )
