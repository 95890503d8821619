"""`measure --link udp|lorawan`: one-way packets through the lossy relay."""

import csv
import json

import numpy as np
import pytest
from rich.console import Console

import hushlink
from hushlink.harness.airtime import airtimes
from hushlink.harness.live import live_beliefs
from hushlink.harness.lossy import Transmission
from hushlink.harness.plot import draw
from hushlink.harness.report import report
from hushlink.harness.summary import summary
from hushlink.runtime.lossy_relay import Losses
from hushlink.scores import nees
from hushlink.sending.plan import Plan, plan_simulation
from hushlink.sending.signal_models import default_model
from hushlink.tuning.replay import transmitted
from sensor_node.node import Terms
from sensor_node.settings import SensorSettings
from tests import one_way
from tests.commands import run, run_json
from tests.hushlink.tuning.logs import written

LEVEL = hushlink.Model.of(A=[[1]], Q=[[1]], H=[[1]], R=[[1e-4]], readings=["level"])


def seed_that_loses(pattern):
    """Of those for `--loss 0.5`, the first under which exactly the packets marked x are lost."""
    for seed in range(10_000):
        losses = Losses(0.5, seed=seed)
        if all(losses.next_is_lost() == (mark == "x") for mark in pattern):
            return seed
    raise AssertionError(pattern)


def stairs(tmp_path, pattern, **settings):
    """Five stairs of 10 steps, each 10 above the last: a packet for each, and the last word."""
    log = written(tmp_path / "log.csv", period=60, level=np.repeat(10.0 * np.arange(5), 10))
    settings = {"link": "udp", "loss": 0.5, "seed": seed_that_loses(pattern)} | settings
    return hushlink.measure(log, hushlink.Config(model=LEVEL), tolerance=1, **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "repeat", "unknown", "live_error"),
    [
        ("..x...", 0, range(11, 30), 10),
        ("..xx..", 1, range(11, 30), 20),
        ("..x...", 1, [], 10),
        ("x....x", 0, [*range(10), *range(41, 50)], 0),
        ("xxxxxx", 0, range(50), 0),
    ],
)
def test_a_lost_packet_leaves_its_steps_unknown(tmp_path, pattern, repeat, unknown, live_error):
    measurement = stairs(tmp_path, pattern, repeat=repeat)
    facts, (history,) = measurement.as_dict(), measurement.triggered.histories
    assert np.flatnonzero(history.status == "unknown").tolist() == list(unknown)
    assert (facts["unknown"], facts["lost_packets"]) == (len(unknown), pattern.count("x"))
    assert facts["max_error"] < 0.1 and facts["left_out"] == 0
    assert facts["max_live_error"] == pytest.approx(live_error, abs=0.1)
    ours = facts["triggered"]
    assert ours["packets"] == 6
    assert ours["wire_bytes"] == ours["payload_bytes"] + 6 * SensorSettings(
        link="udp"
    ).cost.message(0)
    assert facts["every_reading"]["payload_bytes"] == 50 * 4
    assert all(np.isfinite(estimate.mean).all() for estimate in measurement.estimates(smooth=True))
    json.dumps(facts, allow_nan=False)
    Console(quiet=True).print(summary(measurement), report(measurement))
    draw(measurement)


@pytest.mark.slow
def test_a_track_whose_first_packet_is_lost_is_compared_on_the_right_map_and_steps(tmp_path):
    angles = np.arange(400) / 40
    latitude, longitude = np.round([60 + 0.005 * np.sin(angles), 10 + 0.01 * np.cos(angles)], 4)
    log = written(tmp_path / "log.csv", period=1, lat=latitude, lon=longitude)
    flags = f"--tolerance 10 --link lorawan --loss 0.5 --seed {seed_that_loses('xx..')} --out"
    model = default_model(("east", "north"), 100 * np.eye(2), 1.0, geographic=True)
    (config := tmp_path / "c.toml").write_text(hushlink.Config(model=model).to_toml())
    facts = run_json("measure", log, "--config", config, flags, tmp_path / "e.csv")
    assert 5 < facts["max_error"] <= 10 and 0 < facts["unknown"] < 400
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))
    assert int(rows[0]["step"]) > 0
    for row in (row for row in rows if row["status"] != "unknown"):
        assert abs(float(row["latitude"]) - latitude[int(row["step"])]) * 111_400 <= 10
    assert facts["every_reading"]["wire_bytes"] == 400 * (11 + 13)
    assert list(facts["airtime"]["spreading_factors"]) == ["7", "8", "9", "10", "11", "12"]


@pytest.mark.slow
def test_the_table_gives_the_losses_and_the_airtime():
    done = run("measure --steps 300 --link lorawan --loss 0.2 --burst 3 --max-payload 8 --verbose")
    short, details = done.stdout.split("Next, ")
    for words in ("Packets lost", "Left unknown", "found no room", "Cayenne LPP", "a day at SF9"):
        assert words in short
    assert "live ANEES" in details and "LPP at our" in details


@pytest.mark.slow
def test_the_live_band_allows_for_the_losses():
    config = hushlink.Config.load(trigger={"alpha": 20}, sensor={"link": "udp"})
    plan, losses = plan_simulation(config, 12_000), Losses(0.3)
    packets = [
        Transmission(p.step, p.step, p.bits, losses.next_is_lost()) for p in transmitted(plan)
    ]
    live = live_beliefs(plan, packets)
    assert 0.9 < nees(live.mean[50:] - plan.truth[50:], live.cov[50:]).mean() < 1.1


def test_airtime_is_scaled_to_a_day_and_set_beside_readings_sent_at_a_fixed_pace():
    steps = np.arange(720)  # half a day of a ramp
    plan = Plan(SensorSettings(), Terms(one_way.scalar()), steps, 1.0 * steps[:, None], 720)
    packets = [Transmission(step, step, bytes(12)) for step in (0, 1, 400)]
    slow = airtimes([plan], [[*packets, Transmission(700, 700, bytes(52))]])["spreading_factors"]
    assert [(row["too_long"], row["too_soon"]) for row in slow.values()] == [
        *[(0, 0)] * 3,
        (1, 0),
        *[(1, 1)] * 2,
    ]
    row = airtimes([plan], [packets])["spreading_factors"]["8"]
    assert row["airtime_per_day"] == pytest.approx(6 * 0.113152) and row["within_allowance"]
    assert row["cayenne_airtime_per_day"] == pytest.approx(1440 * 0.092672)
    assert (row["cayenne_stride"], row["cayenne_max_error"]) == (196, 195)
    assert row["busiest_day_airtime"] is None


def test_the_busiest_day_is_given_beside_the_mean():
    steps = np.arange(3 * 1440)
    plan = Plan(SensorSettings(), Terms(one_way.scalar()), steps, 1.0 * steps[:, None], len(steps))
    packets = [Transmission(step, step, bytes(12)) for step in (0, 2000, 2001, 2002, 2003, 4000)]
    row = airtimes([plan], [packets])["spreading_factors"]["8"]
    assert row["airtime_per_day"] == pytest.approx(2 * 0.113152)
    assert row["busiest_day_airtime"] == pytest.approx(4 * 0.113152)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"loss": 0.1}, 'needs link="udp" or link="lorawan"'),
        ({"link": "udp", "loss": 1}, "less than 1"),
        ({"link": "udp", "loss": 0.9, "burst": 2}, "give 9 or more"),
        ({"link": "udp", "burst": 2}, "their share"),
        ({"link": "udp", "beta": 2}, "deterministic"),
        ({"link": "udp", "period": 0.001}, "milliseconds"),
        ({"link": "lora"}, "lorawan"),
    ],
)
def test_a_link_that_cannot_be_is_refused(settings, reason):
    with pytest.raises(hushlink.InputError, match=reason):
        hushlink.measure(**settings)
