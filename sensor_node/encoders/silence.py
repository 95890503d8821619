"""How long a silence lasts while one reading repeats, as a standing reading does."""

import numpy as np

from protocol.coasting import REACH
from protocol.columns import NamedColumns
from protocol.predictor import Predictor
from protocol.trigger import Trigger
from protocol.values import Array


def silent_steps(
    reading: Array,
    anchor: Array,
    most: int,
    predictor: Predictor,
    trigger: Trigger | None,
    columns: NamedColumns | None,
) -> int:
    """Of the next `most` steps, how many in a row are sure to be silent, as the anchor's step was.

    The count may be too low: for example, it ends where a counter's reference moves.
    """
    if np.array_equal(predictor.advance(anchor), anchor):
        return most
    by_component = columns.by_component if columns else ()
    low, high = np.full((2, len(reading)), [[-np.inf], [np.inf]])
    for row, column in enumerate(by_component):
        if column.rules.never_falls:
            low[row] = high[row] = predictor.reference(anchor)[row]
        elif column.limits:
            low[row], high[row] = column.allowed(reading[row])
    count = 0
    while count < most:
        anchors = predictor.ahead(anchor, 1, min(most - count, REACH - 1))
        references = predictor.reference(anchors)
        doubtful = ((references < low) | (references > high)).any(axis=1)
        if trigger is not None:
            doubtful |= trigger.distance2(reading - references) > 1
        if doubtful.any():
            return count + int(doubtful.argmax())
        anchor, count = anchors[-1], count + len(anchors)
    return most
