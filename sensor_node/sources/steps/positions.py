"""Which positions of a track to believe, and where to centre its map."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from protocol.frame import Frame
from protocol.values import Array
from sensor_node.sources.scan import logger
from sensor_node.sources.steps.placer import HostTime

_NEAR_ZERO = 1.0  # degrees; only a track that comes this near to 0, 0 can really be there
_MAX_HELD = 1000  # rows at 0, 0 that wait for a live source's first other fix

LiveRow = tuple[float | None, Array, HostTime]  # its time, its values and its arrival


def zero_fixes(degrees: Array) -> NDArray[np.bool_]:
    """Which of these rows (k, 2) say 0, 0 because the receiver has no fix."""
    reach = np.abs(degrees).max(axis=1)
    return np.asarray((reach == 0) & ~((reach > 0) & (reach <= _NEAR_ZERO)).any())


def frame_for(degrees: Array) -> Frame:
    """The map for a track that begins with these rows (k, 2). Without a fix, any map will do."""
    fixes = degrees[~np.isnan(degrees).any(axis=1)]
    latitude, longitude = fixes[0] if len(fixes) else (0.0, 0.0)
    return Frame(latitude=latitude, longitude=longitude)


class LiveFixes:
    """Blanks the positions of a live source that are impossible, or are 0, 0 for want of a fix.

    Rows at 0, 0 are judged by the fix before them. The first ones wait for the fix after them.
    """

    def __init__(self) -> None:
        self._last: Array | None = None  # the last position other than 0, 0
        self._held: deque[LiveRow] = deque(maxlen=_MAX_HELD)
        self._warned = False

    def take(self, row: LiveRow) -> list[LiveRow]:
        """The rows that can be judged by now. Their values are changed in place."""
        position = row[1][:2]
        latitude, longitude = position.tolist()
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            self._blank(position)
        elif latitude or longitude:
            if abs(longitude) > 180:
                position[1] = (longitude + 180) % 360 - 180
            self._last = position.copy()
            if not self._held:
                return [row]
        self._held.append(row)
        # A row that has other readings does not wait.
        in_doubt = self._last is None and len(row[1]) == 2 and self._held[0][1][0] == 0
        return [] if in_doubt else self.finish()

    def finish(self) -> list[LiveRow]:
        rows = list(self._held)
        self._held.clear()
        known = [] if self._last is None else [self._last]
        for _, values, _ in rows:
            if zero_fixes(np.array([values[:2], *known]))[0]:
                self._blank(values[:2])
        return rows

    def _blank(self, position: Array) -> None:
        if not self._warned and not np.isnan(position).any():
            self._warned = True
            logger.warning("(%g, %g) is taken for no fix, as is any like it", *position)
        position[:] = np.nan
