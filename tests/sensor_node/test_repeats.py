"""A reading that stands for many steps is passed in one go, and sends what each step would."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hushlink.config import Config
from hushlink.sending.plan import plan_series, pushes
from hushlink.sending.signal_models import Motion, signal_model
from protocol.geo.frame import Frame
from sensor_node.node import transmitter_for
from tests.hushlink.tuning.logs import series_of

MOTIONS = {"level": Motion(math.inf, 1.0, 0.1), "rate": Motion(0.02, 1e-3, 0.5)}
LIMITED = {"a": {"tolerance": 1, "limits": [0.5]}, "b": {"tolerance": 1, "kind": "counter"}}
SETTINGS = {
    "plain": {},
    "angle": {"source": {"angle": "a"}},
    "position": {"sensor": {"link": "udp"}},
    "delayed": {"trigger": {"max_delay": 70}},
    "live tolerance": {"trigger": {"live_tolerance": 3, "min_interval": 40}},
    "limit and counter": {"columns": LIMITED, "trigger": {"max_delay": 300}},
}


def staircase(settings, motion):
    rng = np.random.default_rng(0)
    levels = np.column_stack([rng.normal(0, 1.5, 12), rng.exponential(1.5, 12).cumsum()])
    if settings == "angle":
        levels[:, 0] %= 360
    levels[5, 1] = math.nan if settings != "position" else levels[5, 1]
    series = series_of(np.repeat(levels, rng.integers(1, 260, 12), axis=0))
    if settings == "position":
        series = replace(series, names=("east", "north"), frame=Frame(latitude=48, longitude=11))
    config = Config.load(trigger={"tolerance": 1, "max_silence": 500})
    model = signal_model([MOTIONS[motion]] * 2, series.names, 1.0)
    return plan_series(series, config.overridden(**SETTINGS[settings]).replace(model=model))


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("settings", SETTINGS)
def test_passing_repeats_sends_the_same_messages_in_far_fewer_pushes(settings, motion):
    plan = staircase(settings, motion)
    slow, quick = (transmitter_for(plan.terms, plan.settings) for _ in range(2))
    expected = [message for _, reading in plan.pushes() for message in slow.push(reading)]
    sent = [quick.push(reading) for _, reading in pushes(plan, quick.repeat)]
    assert [m for messages in sent for m in messages] + quick.finish() == expected + slow.finish()
    np.testing.assert_allclose(quick.estimate, slow.estimate, atol=1e-8)
    assert len(sent) < 0.6 * plan.length


def test_a_polyline_sees_every_reading():
    config = Config.load(trigger={"tolerance": 1, "max_delay": 500, "polyline": True})
    plan = plan_series(series_of(np.zeros(90)), config)
    sensor = transmitter_for(plan.terms, plan.settings)
    assert len([sensor.push(reading) for _, reading in pushes(plan, sensor.repeat)]) == 90


def test_a_step_whose_rows_differ_is_never_passed():
    plan = plan_series(series_of(np.zeros(90)), Config.load(trigger={"tolerance": 1}))
    plan = replace(plan, shared={50: np.array([[0.0], [0.5]])})
    assert [step for step, _ in pushes(plan, lambda reading, most: most)] == [0, 50, 51]
