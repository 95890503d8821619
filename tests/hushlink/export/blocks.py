from functools import partial

import numpy as np
import pytest

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block, Layout
from protocol.columns import Column, NamedColumns
from protocol.geo.frame import Frame

TEN = 1_741_946_400  # 2025-03-14T10:00:00Z
AWKWARD_NAME = 'a/b+c#d, e=f "g" {{ 7*7 }} é😀\\'


def room(track="room", states=("celsius",), step=3, status="assumed", value=21.5):
    n = len(states)
    layout = Layout(track, states, 0.5, None)
    return Block(layout, step, TEN, Status(status), np.full((1, n), value), 4 * np.eye(n)[None])


def car():
    states = ("east", "east_rate", "north", "north_rate")
    layout = Layout("car", states, 1.0, Frame(latitude=47.0, longitude=8.0))
    cov = np.diag([9.0, 1.0, 100.0, 1.0])[None]
    return Block(layout, 0, TEN, Status.MEASURED, np.zeros((1, 4)), cov)


def device(*readings, track="barn", step=0, status="silent", unread=(), position=False):
    """A step of named columns, each given as (its description, its value), with no rates."""
    columns = [Column(**fields) for fields, _ in readings]
    numbers = [column.number(value) for column, (_, value) in zip(columns, readings, strict=True)]
    states, frame = [column.name for column in columns], None
    if position:
        columns.insert(0, Column(name="position", kind="position", tolerance=10.0))
        states, numbers, frame = ["east", "north", *states], [0, 0, *numbers], car().layout.frame
    n = len(states)
    named = NamedColumns(columns), tuple(range(n))
    layout = Layout(track, tuple(states), 1.0, frame, (), len(columns) > 1, *named)
    mean, cov = np.array([numbers], dtype=float), 0.01 * np.eye(n)[None]
    return Block(layout, step, TEN, Status(status), mean, cov, unread)


def state(name, *labels, **more):
    return {"name": name, "kind": "state", "labels": labels or None, **more}


def about(row):
    """Equal to a row whose floats differ only as two replays from different starts may."""
    close = partial(pytest.approx, rel=1e-7, abs=1e-8)
    return {key: close(value) if type(value) is float else value for key, value in row.items()}
