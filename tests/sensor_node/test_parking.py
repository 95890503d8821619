"""A parked receiver stands still, and one that moves is left alone."""

from dataclasses import replace

import numpy as np
import pytest

import hushlink
from hushlink.config import Config
from hushlink.sending.plan import plan_series
from hushlink.sending.signal_models import Motion, signal_model
from hushlink.sending.sources import load_log
from hushlink.tuning import score
from hushlink.tuning.blocks import whole
from hushlink.tuning.replay import sent, transmitted
from hushlink.tuning.rivals import rivals, rules_of
from protocol.geo.frame import Frame
from sensor_node.node import transmitter_for
from tests import bench
from tests.hushlink.tuning.logs import series_of
from tests.site import AWKWARD

DRIVE, WALK = Motion(0.0, 1.0, 0.1), Motion(0.0, 0.003, 9.0)


def plan_of(positions, motion=DRIVE, **trigger):
    names, frame = ("east", "north"), Frame(latitude=48, longitude=11)
    config = Config.load(trigger={"tolerance": 10} | trigger)
    model = signal_model([motion] * 2, names, 1.0)
    series = replace(series_of(positions), names=names, frame=frame)
    return plan_series(series, config.replace(model=model)), series


def without_the_rule(plan):
    transmitter = transmitter_for(plan.terms, plan.settings)
    transmitter.parking = None
    return list(transmitted(plan, transmitter))


def parked():
    return load_log(AWKWARD / "parked.csv", Config()).series[0]


@pytest.fixture(scope="module")
def drive():
    return hushlink.tune(AWKWARD / "drive.csv", tolerance=10).config


@pytest.mark.parametrize(
    "settings",
    [{}, {"sensor": {"link": "udp"}}, {"columns": {"position": {"tolerance": 10}}}],
    ids=["tcp", "one-way", "named"],
)
def test_under_a_drives_config_a_parked_log_costs_no_more_than_a_deadband(drive, settings):
    plan = plan_series(parked(), drive.overridden(**settings))
    assert sent(plan).events <= rivals([plan]).deadband < len(without_the_rule(plan)) / 3


def test_a_vehicle_that_parks_and_drives_on_keeps_its_tolerance_and_shows_no_speed():
    wander = parked().readings[:400]
    positions = wander + np.outer((np.arange(400) - 300).clip(0) * 15.0, [1, 0])
    plan, _ = plan_of(positions)
    desk = bench.Desk()
    desk.send([bench.hello(plan.terms.contract, frame=plan.terms.frame), *transmitted(plan)])
    mean = desk.history().mean
    assert np.hypot(*(mean[:, [0, 2]] - positions).T).max() <= 10.001
    assert not mean[130:300, [1, 3]].any() and mean[-1, 1] == pytest.approx(15, abs=3)


def test_circles_are_not_taken_for_wander():
    angle = 2 * np.pi * np.arange(300) / 16
    plan, _ = plan_of(25 * np.column_stack([np.cos(angle), np.sin(angle)]))
    assert list(transmitted(plan)) == without_the_rule(plan)


def test_a_slow_walker_with_noisy_fixes_keeps_walking():
    noise = np.random.default_rng(0).normal(0, 1.5, (900, 2))
    plan, _ = plan_of(np.outer(np.arange(900), [0.8, 0]) + noise, WALK)
    assert list(transmitted(plan)) == without_the_rule(plan)


def test_the_papers_triggers_send_the_filters_own_estimate():
    plan, _ = plan_of(parked().readings[:200], tolerance=None, alpha=100.0)
    assert list(transmitted(plan)) == without_the_rule(plan)


def test_the_tuner_stands_still_on_the_same_rows_as_the_sensor_and_at_the_same_place():
    wander = parked().readings[:300] + np.outer((np.arange(300) - 200).clip(0) * 2.0, [1, 0])
    plan, series = plan_of(wander)
    sensor, filtered, expected = transmitter_for(plan.terms, plan.settings), [], []
    for step, reading in plan.pushes():
        sensor.push(reading)
        filtered.append(sensor.estimate)
        expected.append(sensor.parking.state_to_send(step, sensor.estimate))
    states = np.array(filtered).reshape(-1, 2, 2, 1).swapaxes(1, 2).copy()
    wander = score._wander(whole([series])[0], rules_of(plan))
    score._stand_still(states, wander, np.arange(300), np.ones((1, 2, 1)))
    np.testing.assert_allclose(states.swapaxes(1, 2).reshape(-1, 4), expected, atol=1e-9)
    assert 120 < (states[:, 1, 0] == 0).sum() < 250


def test_the_tuner_does_not_charge_a_drives_model_for_the_chasing_that_the_rule_prevents():
    plan, series = plan_of(parked().readings)
    expected = score.scores(whole([series]), np.array([DRIVE]).T, 2, rules_of(plan))[-1, 0]
    assert expected < len(without_the_rule(plan)) / 4


@pytest.mark.slow
def test_the_parked_part_of_the_van_costs_no_more_than_a_deadband(recordings):
    van = recordings.parent / "devices" / "van_munich_parked.csv"
    if not van.exists():
        pytest.skip("the van's recording is absent")
    config = hushlink.tune(recordings / "car_munich.csv", tolerance=10).config
    log = load_log(van, config.overridden(source={"columns": ["lat", "lon"]})).series[0]
    plan, first = plan_series(log, config), 1194
    rest = replace(plan, steps=plan.steps[first:] - first, readings=plan.readings[first:])
    deadband = rivals([replace(rest, length=plan.length - first)]).deadband
    assert sum(message.step >= first for message in transmitted(plan)) - 1 <= deadband
