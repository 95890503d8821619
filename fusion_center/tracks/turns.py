"""Unwraps the angles of a track's sensors alike, by adding whole turns of 360°.

Each session counts its angles on from its own first reading, so a sensor that started at 359 says
361 where one that started at 1 says 1.
"""

from collections.abc import Sequence

import numpy as np

from fusion_center.estimators.evidence import Keyframe, Span, Status
from protocol.geo.angles import turns_towards
from protocol.model import Model
from protocol.values import Array


def on_one_turn(spans: Sequence[Span], expected: Array) -> list[Span]:
    """The spans, each moved by whole turns. `expected` is the track's state at their first step.

    The first to read an angle goes nearest to what the track expects, and the others nearest to it.
    """
    targets: dict[int, float] = {}
    moved = []
    for span in spans:
        if span.keyframe is None or span.status is Status.UNKNOWN:
            moved.append(span)
            continue
        model = span.witness.contract.model
        values = span._replace(present=model.everything).values(1)[0]
        turns = np.zeros(model.m)
        for row, state in zip(model.angle_rows, model.angle_states, strict=True):
            turns[row] = turns_towards(np.array(targets.get(state, expected[state])), values[row])
            if span.present >> row & 1:
                targets.setdefault(state, values[row] + turns[row])
        if turns.any():
            previous = span.previous and _turned(span.previous, turns, model)
            span = span._replace(keyframe=_turned(span.keyframe, turns, model), previous=previous)
        moved.append(span)
    return moved


def _turned(keyframe: Keyframe, turns: Array, model: Model) -> Keyframe:
    state = keyframe.state + turns @ model.H if len(keyframe.state) else keyframe.state
    return keyframe._replace(reading=keyframe.reading + turns, state=state)
