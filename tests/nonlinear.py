"""Nonlinear models that several test files use."""

import numpy as np

import hushlink
from tests.bench import PAPER

# A target at 20 m/s in a turn of 0.03 rad/s, read each second to 5 m and 0.005 rad.
TURN_TABLE = {
    "motion": "turn",
    "q": 0.1,
    "turn_noise": 0.003,
    "sensing": "range-bearing",
    "stations": [[0, 0]],
    "noise": [5, float(np.degrees(0.005))],
    "x0": [2000, 0, 500, 20, 0.03],
    "P0": np.diag([100, 4, 100, 4, 1e-4]).tolist(),
}


def built_in(table=TURN_TABLE, **changes):
    return hushlink.Config(model=table | changes).model.at(1.0)


TURN = built_in()
# From the other side of the station, so that the bearing passes ±180° early in each run.
ACROSS = built_in(x0=[-2000, 0, -300, 20, -0.03])


def disguised(model=PAPER, batch=True, **fields):
    """A linear model, given as functions."""
    A, H = model.A, model.H
    f, h = (lambda x: x @ A.T, lambda x: x @ H.T) if batch else (A.dot, H.dot)
    names = {"states": model.states, "readings": model.readings}
    return hushlink.NonlinearModel(f, h, model.Q, model.R, **names | fields)


def contract(model, **trigger):
    return hushlink.Config.load(trigger=trigger).contract(model, 1.0)
