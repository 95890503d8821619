"""Under a tolerance, every reading is within it of its estimate, whether sent or withheld."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushlink import Config
from hushlink.sending.signal_models import Motion, signal_model
from hushlink.sending.sources import load_log
from hushlink.tuning.planning import plan_log
from hushlink.tuning.replay import expected
from protocol.encoding.codec import encode
from protocol.encoding.messages import Event
from protocol.model import Model, constant_velocity
from protocol.trigger import Trigger
from tests import bench

POWER = Path(__file__).parent / "awkward" / "noisy_power_sent_readings_off.csv"
MODELS = [
    bench.PAPER,
    constant_velocity(r=1e6),  # its own rounding would be far coarser than the tolerance
    signal_model([Motion(np.inf, 0.01, 9.0), Motion(0.1, 1.0, 30.0)], ["a", "b"], 1.0),
    Model.of(A=np.eye(2), Q=np.eye(2), H=[[1, 30], [0, 2]], R=[[4, 1], [1, 4]]),
]


def contract(model=bench.PAPER, **trigger):
    return Config.load(trigger=trigger).contract(model, 1.0)


def rough(seed, steps=40):
    """Noise, spikes and jumps, with steps and components missing."""
    rng = np.random.default_rng(seed)
    sudden = rng.normal(0, 40, (2, steps, 2)) * (rng.random((2, steps, 2)) < 0.08)
    readings = rng.normal(size=(steps, 2)) + sudden[0] + sudden[1].cumsum(axis=0)
    readings[rng.random((steps, 2)) < 0.15] = np.nan
    return readings


def test_every_reading_of_a_noisy_power_log_is_within_the_tolerance():
    config = Config.load(trigger={"tolerance": 20})
    (plan,) = plan_log(load_log(POWER, config), config)
    parts, H = list(expected(plan, config.center)), plan.terms.contract.model.H
    errors = np.concatenate([plan.readings[part.rows] - part.mean @ H.T for part in parts])
    assert len(errors) == len(plan.readings) and np.abs(errors).max() <= 20


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.sampled_from(MODELS), st.integers(0, 2**32))
def test_what_is_sent_and_what_is_shown_are_within_the_tolerance(model, seed):
    tolerance, readings = np.array([3.0, 1.5]), rough(seed)
    terms = contract(model, tolerance=tolerance.tolist())

    def distance(states, readings):
        return np.sqrt(np.nansum(((readings - states @ model.H.T) / tolerance) ** 2, axis=1))

    events = [m for m in bench.transmit(terms, readings) if isinstance(m, Event)]
    sent = np.array([terms.rounding.unpack(event.numbers)[2:] for event in events])
    assert distance(sent, readings[[event.step for event in events]]).max() <= 1
    assert distance(bench.run(terms, readings).mean, readings).max() <= 1


def test_under_alpha_the_sensor_sends_its_filters_own_estimate():
    terms, readings = contract(alpha=4.0), np.zeros((21, 2))
    readings[20] = 100
    sensor = bench.Transmitter(terms, np.random.default_rng(0))
    *_, event = (message for reading in readings for message in sensor.push(reading))
    assert terms.rounding.unpack(event.numbers)[2:] == pytest.approx(sensor.estimate, abs=0.02)
    assert sensor.estimate[0] < 50


def test_the_hello_of_a_tolerance_is_that_of_a_plain_trigger():
    terms = contract(tolerance=2.0)
    plain = terms.replace(trigger=Trigger.of(Z=4 * np.eye(2)))
    assert encode(bench.hello(terms)) == encode(bench.hello(plain))


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"trigger": {"predictor": "sod"}}, 'predictor="sod"'),
        ({"trigger": {"beta": 2.0}}, "beta=2"),
        ({"center": {"estimator": "sebkf"}}, 'estimator="sebkf"'),
        ({"center": {"estimator": "sampling"}}, 'estimator="sampling"'),
    ],
)
def test_settings_that_void_the_tolerance_are_warned_of_once(caplog, tmp_path, tables, cause):
    Config.load(trigger={"alpha": 4.0}).overridden(**tables)
    kept = Config.load(trigger={"tolerance": 2.0})
    assert not caplog.messages
    voided = kept.overridden(**tables).overridden(sensor={"seed": 1})
    (tmp_path / "c.toml").write_text(voided.to_toml())
    Config.load(tmp_path / "c.toml")
    assert [cause in message for message in caplog.messages] == [True, True]


@pytest.mark.parametrize(("H", "cause"), [([[1, 0]], "observe"), ([[1], [1]], "depend")])
def test_a_model_that_voids_the_tolerance_is_named(H, cause):
    m, n = np.shape(H)
    model = Model.of(A=np.eye(n), Q=np.eye(n), H=H, R=np.eye(m))
    assert cause in Config.load(trigger={"tolerance": 2.0}).replace(model=model).caveat


@pytest.mark.parametrize(("tolerance", "warned"), [([3.0, 1.0], True), (2.0, False)])
def test_a_tolerance_within_the_noise_of_a_reading_is_warned_of(caplog, tolerance, warned):
    Config(model=bench.PAPER).overridden(trigger={"tolerance": tolerance})
    assert ("its band is too narrow" in caplog.text) == warned
