import math

import numpy as np
import pytest

import hushlink
from hushlink.config import Config
from hushlink.sending.plan import plan_simulation
from hushlink.sending.sources import load_log
from hushlink.tuning.planning import plan_log
from hushlink.tuning.replay import sent
from protocol.errors import InputError
from tests.hushlink.tuning.logs import config_of, wandering, written


@pytest.fixture
def log(tmp_path):
    return written(tmp_path / "log.csv", level=wandering(400))


def tuned(tmp_path, trigger, **columns):
    return hushlink.tune(written(tmp_path / "log.csv", **columns), config_of(**trigger)).as_dict()


def best_rival(facts):
    return min(facts["deadband_messages"], facts["dead_reckoning_messages"])


def replayed(path, config):
    return [sent(plan) for plan in plan_log(load_log(path, config), config)]


@pytest.mark.slow
def test_a_noisy_drifting_signal_beats_both_rivals_on_held_out_blocks(tmp_path):
    facts = tuned(tmp_path, {"tolerance": 1}, level=wandering(2000, noise=0.15))
    assert facts["motions"] == {"level": "damped velocity"}
    assert facts["messages"] <= facts["held_out"]["messages"] < 0.7 * best_rival(facts)
    assert 0.9 <= facts["coverage"] < 0.995 and facts["region_reach"] < 1.2


def test_on_white_noise_the_search_is_not_flattered_by_luck(tmp_path):
    facts = tuned(tmp_path, {"tolerance": 1}, level=np.random.default_rng(0).normal(size=300))
    assert facts["messages"] == pytest.approx(facts["held_out"]["messages"], rel=0.03)


def test_quantised_readings_are_not_behind_the_deadband(tmp_path):
    flicker = 20.1 + 0.1 * np.random.default_rng(0).integers(-1, 2, 150)
    flicker[0] = 20.1
    facts = tuned(tmp_path, {"tolerance": 0.1}, level=flicker)
    assert facts["messages"] == facts["deadband_messages"] == 1
    assert facts["tolerance"]["level"] == pytest.approx(0.1001)


def test_straight_legs_are_not_behind_dead_reckoning(tmp_path):
    legs = np.repeat([1.3, -0.7, 2.9, 0.0, -1.1], 40).cumsum()
    facts = tuned(tmp_path, {"tolerance": 1}, level=legs)
    assert facts["messages"] <= facts["dead_reckoning_messages"] == 6


@pytest.mark.parametrize("value", [0.0, 21.3, 1e9 + 0.1])
def test_a_constant_signal_sends_one_message(tmp_path, value):
    assert tuned(tmp_path, {}, level=np.full(60, value))["messages"] == 1


@pytest.mark.parametrize("readings", [[5.0], [1.0, 9.0], [1.0, 9.0, 2.0]])
def test_a_log_of_a_few_readings_is_tuned(tmp_path, readings):
    facts = tuned(tmp_path, {"tolerance": 1}, level=readings)
    assert facts["messages"] == len(readings) and math.isnan(facts["coverage"])


def test_values_near_1e9_behave_as_near_0(tmp_path):
    near, far = (tuned(tmp_path, {"tolerance": 1}, level=wandering(300) + x) for x in (0, 1e9))
    assert far["messages"] == pytest.approx(near["messages"], abs=1)
    assert far["coverage"] == pytest.approx(near["coverage"], abs=0.02)


def test_a_column_that_is_always_missing_costs_nothing(tmp_path):
    path = written(tmp_path / "log.csv", a=np.arange(60), b=np.full(60, -200))
    config = config_of(tolerance=1.5).overridden(source={"missing": "-200", "columns": ["a", "b"]})
    facts = hushlink.tune(path, config).as_dict()
    assert facts["messages"] == 2 and facts["predicted_mse"] < 10


def test_each_column_gets_its_own_motion_and_tolerance(tmp_path):
    noise = np.random.default_rng(0).normal(size=200)
    facts = tuned(tmp_path, {"tolerance": [5, 0.01]}, flow=noise, flow_rate=np.arange(200) / 10)
    assert facts["alpha"] is None and facts["tolerance"] == {"flow": 5, "flow_rate": 0.01}
    # One motion cannot both average the noise and follow the ramp from its second reading.
    assert facts["messages"] == 2 < best_rival(facts)


def test_without_a_tolerance_it_is_a_twentieth_of_the_spread(tmp_path):
    facts = tuned(tmp_path, {}, level=np.linspace(0, 1000, 101))
    assert facts["tolerance"] == {"level": 49.0}


def test_ordinary_gaps_are_not_announced_but_an_outage_is(tmp_path):
    level = np.full(1500, np.nan)
    level[np.r_[0:300, 300:900:20, 1400:1500]] = 7.0
    facts = tuned(tmp_path, {"tolerance": 1}, level=level)
    assert (facts["events"], facts["messages"]) == (2, 3)


@pytest.mark.parametrize(
    "trigger",
    [{"alpha": 0.5, "beta": 2.0}, {"tolerance": 1, "predictor": "sod", "max_silence": 5}],
)
def test_the_written_config_keeps_the_trigger_and_sends_what_was_counted(tmp_path, trigger):
    log, config = written(tmp_path / "log.csv", level=wandering(120)), config_of(**trigger)
    tuning = hushlink.tune(log, config)
    (tmp_path / "out.toml").write_text(tuning.config.to_toml())
    loaded = Config.load(tmp_path / "out.toml")
    assert {key: np.ravel(getattr(loaded.trigger, key))[0] for key in trigger} == trigger
    assert (loaded.source.period, loaded.source.columns) == (10, ("level",))
    assert loaded == tuning.config
    assert replayed(log, loaded) == replayed(log, config)
    assert replayed(log, loaded)[0].messages == tuning.facts["messages"]


def test_each_sensor_of_a_fleet_keeps_its_period_and_new_ids_get_the_busiests(tmp_path):
    rows = [(2 * i, "quick", v) for i, v in enumerate(wandering(150, 1)[:, 0])]
    rows += [(7 * i, "slow", v) for i, v in enumerate(wandering(40, 2)[:, 0])]
    path = tmp_path / "fleet.csv"
    path.write_text("time,sensor,v\n" + "".join(f"{t},{i},{v:.3f}\n" for t, i, v in sorted(rows)))
    tuning = hushlink.tune(path, tolerance=1)
    (tmp_path / "out.toml").write_text(tuning.config.to_toml())
    config = Config.load(tmp_path / "out.toml")
    assert [one.period for one in load_log(path, config).series] == [2, 7]
    assert (config.source.period, config.model) == (2, config.sensors["quick"].model)
    assert sum(each.messages for each in replayed(path, config)) == tuning.facts["messages"]


def test_a_rate_is_met_with_little_to_spare(log):
    (real,) = replayed(log, hushlink.tune(log, rate=0.1).config)
    assert 34 <= real.messages <= 40


@pytest.mark.slow
def test_a_budget_of_bytes_is_met_with_little_to_spare(log):
    (real,) = replayed(log, hushlink.tune(log, bytes_per_hour=9000).config)
    assert 0.85 * 10_000 <= real.wire_bytes <= 10_000  # the log lasts 4,000 s


@pytest.mark.parametrize("rate", [0.005, 0.0, -1.0, 1.5, math.nan])
def test_a_rate_that_cannot_be_met_is_refused_with_the_range(log, rate):
    with pytest.raises(InputError, match=r"from 0\.01 to 1"):  # 4 heartbeats in 400 steps
        hushlink.tune(log, rate=rate)


@pytest.mark.slow
def test_without_a_source_the_config_for_a_rate_sends_at_that_rate():
    config = hushlink.tune(rate=0.3).config
    assert sent(plan_simulation(config, 10_000)).events == pytest.approx(3000, rel=0.04)


@pytest.mark.slow
def test_without_any_target_it_is_the_papers_z_star():
    facts = hushlink.tune().as_dict()
    assert facts["alpha"] == pytest.approx(20, rel=0.3)
    assert facts["predicted_rate"] == pytest.approx(0.1, abs=0.04)


def test_without_a_source_a_given_trigger_is_forecast():
    # An independent simulation of the paper's model: rate 0.177 and MSE 4.96.
    facts = hushlink.tune(config=config_of(alpha=10)).as_dict()
    assert (facts["predicted_rate"], facts["predicted_mse"]) == pytest.approx((0.177, 4.96), 0.02)


@pytest.mark.slow
def test_rows_between_hundreds_of_empty_steps_are_tuned_as_well_as_on_steps_of_their_own(tmp_path):
    log = written(tmp_path / "log.csv", period=500, level=wandering(600))
    fine, own = (hushlink.tune(log, tolerance=0.5, period=p, max_silence=0).facts for p in (1, 500))
    assert fine["steps"] == 299_501 and fine["withheld"] > 200 and fine["coverage"] > 0.85
    assert fine["messages"] <= 1.1 * own["messages"] < 0.7 * own["deadband_messages"]
