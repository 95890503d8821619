"""Where a geographic track stands on the map: its live position, or else its last known one."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block
from hushlink.export.mqtt.rounding import decimals
from hushlink.export.rows import FORMAT, shown_time

_RADIUS_95 = math.sqrt(-2 * math.log(0.05))  # in deviations, for two dimensions
_METRES_PER_DEGREE = 111_700  # at most


def accuracy(block: Block) -> float:
    """A radius in metres that holds the last step's position 95% of the time, or more often."""
    position = [0, block.layout.north]
    widest = np.linalg.eigvalsh(block.cov[-1][np.ix_(position, position)])[-1]
    return _RADIUS_95 * math.sqrt(abs(widest))


class MapMarker:
    """Of one track. An `unknown` estimate coasts on, so it is never shown on the map."""

    def __init__(self) -> None:
        self._live: dict[str, Any] | None = None
        self._certain: Block | None = None

    def note_certain(self, block: Block) -> None:
        if _has_fix(block):
            self._certain = block

    def recall(self, payload: bytes) -> None:
        """Take what an earlier run left on the broker, if we know nothing better."""
        try:
            left = json.loads(payload)
            found = {key: left[key] for key in ("latitude", "longitude", "gps_accuracy")}
            if left["version"] == FORMAT and self._live is None:
                self._live = found
        except (ValueError, LookupError, TypeError):
            pass  # another program's

    def message(
        self, block: Block | None, tolerances: Mapping[str, float]
    ) -> dict[str, Any] | None:
        """For the track's live estimate. None if no place has ever been known."""
        if block is not None and _has_fix(block):
            if block.status is not Status.ASSUMED:
                self._certain = block
            before, self._live = self._live, _position(block, tolerances)
            # The accuracy moves a little with each step, which is not worth a row in a history.
            if before and all(before[key] == self._live[key] for key in ("latitude", "longitude")):
                self._live["gps_accuracy"] = max(self._live["gps_accuracy"], before["gps_accuracy"])
            return {"version": FORMAT, **self._live, "old": False, "heard": None}
        # What was only assumed has turned out to be without ground, so go back to what is certain.
        last = _position(self._certain, tolerances) if self._certain else self._live
        heard = shown_time(round(block.heard), 0.0) if block and block.heard else None
        if last is None:
            return None
        return {"version": FORMAT, **last, "old": True, "heard": heard}


def _has_fix(block: Block) -> bool:
    read = block.status is not Status.UNKNOWN and block.layout.states[0] not in block.unread
    return read and block.layout.frame is not None and bool(np.isfinite(block.cov[-1]).all())


def _position(block: Block, tolerances: Mapping[str, float]) -> dict[str, Any]:
    degrees, radius, layout = block.degrees(), accuracy(block), block.layout
    assert degrees is not None
    tolerance = layout.columns[0].tolerance if layout.columns else tolerances.get(layout.states[0])
    places = decimals((tolerance or max(radius / 5, 1e-3)) / _METRES_PER_DEGREE)
    latitude, longitude = (round(float(part[-1]), places) for part in degrees)
    return {"latitude": latitude, "longitude": longitude, "gps_accuracy": math.ceil(radius)}
