import math

import numpy as np
import pytest
from pytest import approx

from hushlink import InputError, Model, constant_velocity, study
from hushlink.budget import for_rate, forecast, rate_for_bytes, z_star
from protocol.contract import Contract
from protocol.encoding.codec import encode
from protocol.transport.costs import wire_bytes
from protocol.trigger import Trigger
from sensor_node.simulation import simulate
from sensor_node.transmitter import Transmitter

PAPER = constant_velocity()
# Readings of this model are N(0, 4 I) and independent, so the gap between events is geometric.
WHITE = Model.of(A=np.zeros((2, 2)), Q=3 * np.eye(2), H=np.eye(2), R=np.eye(2))
MODELS = {
    "paper": PAPER,
    "stable level": Model.of(A=[[0.95]], Q=[[1]], H=[[1]], R=[[0.5]]),
    "singular Q": Model.of(A=[[1, 1], [0, 0.9]], Q=[[0.25, 0.5], [0.5, 1]], H=[[1, 0]], R=[[4]]),
}


def test_a_geometric_gap_gives_its_closed_forms():
    found = forecast(WHITE, Trigger.of(Z=12 * np.eye(2), beta=2), 0, 1.0)
    # In silence z has variance 3 on each axis, and the sensor's gain is 3/4.
    assert (found.alpha, found.rate, found.silent_zz) == approx((12, 0.25, 6), rel=0.01)
    assert found.mse == approx(1.5 + 0.75 * 0.75**2 * 6, rel=0.01)


def test_heartbeats_alone_send_one_step_in_max_silence_plus_one():
    walk = Model.of(A=[[1]], Q=[[1]], H=[[1]], R=[[2]])  # variances 1, 2, 3, 4 and 5
    found = forecast(walk, Trigger.of(Z=[[1e12]]), 4, 1.0)
    assert (found.rate, found.mse) == (approx(0.2), approx(3, rel=0.01))


def test_a_gap_longer_than_the_table_is_extrapolated():
    wide = Model.of(A=np.zeros((64, 64)), Q=3 * np.eye(64), H=np.eye(1, 64), R=[[1]])  # 256 rows
    found = forecast(wide, Trigger.of(Z=[[2000]], beta=2), 0, 1.0)
    assert found.rate == approx(1 - math.sqrt(2000 / 2004), rel=0.02)


@pytest.mark.parametrize("rate", [0.2, 0.9])
def test_the_alpha_for_a_rate_has_its_closed_form(rate):
    found = for_rate(WHITE, rate, beta=math.inf, max_silence=0, period=1.0, Z=2 * np.eye(2))
    assert math.exp(-2 * found.alpha / 8) == approx(rate, rel=0.01)


@pytest.mark.parametrize("rate", [1.0, 0.25])
def test_both_ends_of_the_range_can_be_met(rate):
    found = for_rate(PAPER, rate, beta=math.inf, max_silence=3, period=0.3)
    assert found.rate == approx(rate, rel=0.01)


@pytest.mark.parametrize("rate", [0, -1, 1.01, 0.019, math.nan, math.inf])
def test_a_rate_that_cannot_be_met_is_refused_with_the_range(rate):
    with pytest.raises(InputError, match=r"from 0\.02 to 1, which is [\d,]+ to [\d,]+ wire bytes"):
        for_rate(PAPER, rate, beta=2, max_silence=49, period=0.3)


def test_a_tiny_z_sends_everything_and_reports_its_fallbacks():
    found = forecast(PAPER, Trigger.of(Z=1e-12 * np.eye(2)), 100, 0.3)
    assert found.rate == 1 and found.fallbacks > 0


def test_the_bytes_of_a_real_hour_give_back_its_rate():
    contract = Contract.drawn_up(PAPER, Trigger.of(Z=20 * np.eye(2)))
    transmitter, spent = Transmitter(contract, np.random.default_rng(0)), 0
    for _, (_, reading) in zip(range(12_000), simulate(PAPER, seed=0), strict=False):
        spent += sum(wire_bytes(len(encode(event))) for event in transmitter.push(reading))
    assert rate_for_bytes(PAPER, spent, 0.3) == approx(transmitter.events / 12_000, rel=0.05)


def test_the_papers_rule_gives_about_20_i_and_a_rate_near_a_tenth():
    found = z_star(PAPER, beta=1000, period=0.3)
    assert (found.alpha, found.rate) == approx((20, 0.1), rel=0.15)


def test_the_papers_rule_sets_no_limit_at_beta_2():
    with pytest.raises(InputError, match="exact for every Z"):
        z_star(PAPER, beta=2, period=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.03, 0.3])
@pytest.mark.parametrize("beta", [2, 3.5, math.inf])
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_rate_and_mse_are_within_3_percent_of_a_long_simulation(model, beta, rate):
    found = for_rate(model, rate, beta=beta, max_silence=100, period=1.0)
    (long,) = study(
        model=model, alpha=found.alpha, beta=beta, max_silence=100, steps=4000, warm_up=100
    )
    assert (rate, found.rate) == approx((long.event_rate, long.event_rate), rel=0.03)
    assert found.mse == approx(long.mse, rel=0.03)
