"""Budgets and grids for a sensor that holds its events."""

import math
import re

import numpy as np
import pytest

import hushlink
from hushlink.config import Config
from hushlink.sending.plan import plan_simulation
from hushlink.sending.sources import load_log
from hushlink.tuning.planning import plan_log
from hushlink.tuning.replay import sent
from protocol.errors import InputError
from tests.hushlink.tuning.logs import wandering, written

HOURS = 400 * 10 / 3600


@pytest.fixture
def log(tmp_path):
    return written(tmp_path / "log.csv", level=wandering(400))


def replayed(log, tuning):
    """What the written config sends."""
    tuning.save(log.with_suffix(".toml"))
    config = Config.load(log.with_suffix(".toml"))
    (plan,) = plan_log(load_log(log, config), config)
    return sent(plan)


@pytest.mark.slow
@pytest.mark.parametrize("holding", [{"max_delay": 300}, {"min_interval": 300}])
def test_a_budget_of_bytes_is_met_and_buys_a_finer_tolerance_than_without_holding(log, holding):
    held = hushlink.tune(log, bytes_per_hour=2200, **holding)
    assert 0.9 * 2200 <= replayed(log, held).wire_bytes / HOURS <= 2200
    unheld = hushlink.tune(log, bytes_per_hour=2200)
    assert held.facts["tolerance"]["level"] < unheld.facts["tolerance"]["level"] / 3


@pytest.mark.slow
def test_a_rate_binds_the_events_and_the_live_tolerance_stays(log):
    tuning = hushlink.tune(log, rate=0.2, live_tolerance=4)
    assert 0.17 * 400 <= replayed(log, tuning).events <= 0.2 * 400
    assert tuning.config.trigger.live_tolerance == (4,)


@pytest.mark.slow
def test_a_budget_below_what_the_live_tolerance_costs_is_refused_with_one_that_is_met(log):
    with pytest.raises(InputError, match="larger `live_tolerance`") as refusal:
        hushlink.tune(log, bytes_per_hour=100, live_tolerance=1)
    least = int(re.search(r"at least ([\d,]+)", str(refusal.value))[1].replace(",", ""))
    tuning = hushlink.tune(log, bytes_per_hour=least, live_tolerance=1)
    assert replayed(log, tuning).wire_bytes / HOURS <= least


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.0, 1.5, math.nan])
def test_a_rate_that_is_none_is_refused(log, rate):
    with pytest.raises(InputError, match="out of range with this holding"):
        hushlink.tune(log, rate=rate, live_tolerance=4, steps=50)


@pytest.mark.slow
def test_without_a_source_the_config_for_a_budget_spends_it_on_another_seed():
    tuning = hushlink.tune(bytes_per_hour=25_000, max_delay=30)
    other = sent(plan_simulation(tuning.config.overridden(sensor={"seed": 7}), 10_000))
    assert other.wire_bytes / other.hours == pytest.approx(25_000, rel=0.05)
    assert 24_000 < tuning.facts["wire_bytes_per_hour"] <= 25_000


def test_readings_that_flicker_by_nearly_the_tolerance_get_the_fine_grid(tmp_path):
    log = written(tmp_path / "log.csv", level=20.07 + 0.95 * np.tile([0, 1, 0, -1], 30))
    tuning = hushlink.tune(log, tolerance=1, max_delay=0)
    assert tuning.config.trigger.grid == (0.05,)
    usual = tuning.config.replace(trigger=tuning.config.trigger.replace(grid=None))
    assert tuning.facts["events"] < sent(*plan_log(load_log(log, usual), usual)).events
