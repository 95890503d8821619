"""The live error and the errors with hindsight that `measure` reports."""

import csv

import numpy as np
import pytest

import hushlink
from hushlink.harness.errors import live_errors, unknown_steps
from hushlink.harness.live import held_packets, live_beliefs, live_means
from hushlink.sending.plan import Plan, plan_simulation
from sensor_node.node import Terms
from sensor_node.settings import SensorSettings
from tests import bench
from tests.commands import run_json
from tests.test_holding import level


def test_the_live_error_of_a_ramp_grows_until_each_packet_leaves():
    contract, readings = level(max_delay=2.0), 2.0 * np.arange(7.0)[:, None]
    plan = Plan(SensorSettings(), Terms(contract), np.arange(7), readings, 7)
    history = bench.run(contract, readings)
    assert live_errors(plan, history, held_packets(plan))[:, 0] == pytest.approx(
        [0, 2, 4, 0, 2, 4, 0], abs=0.5
    )
    assert unknown_steps(plan, history) == 0


@pytest.mark.parametrize("keys", [{"live_tolerance": 12.0}, {"min_interval": 13.0}], ids=str)
def test_the_live_means_are_those_of_a_receiver_that_is_asked_at_each_step(keys):
    plan = plan_simulation(hushlink.Config.load(trigger={"tolerance": 4.0} | keys), 140)
    history = bench.run(plan.terms.contract, plan.readings)
    packets = held_packets(plan)
    means = live_means(plan, history, packets)
    assert np.abs(means - history.mean).max() > 4
    np.testing.assert_allclose(means, live_beliefs(plan, packets).mean, atol=1e-8)


@pytest.mark.slow
def test_measure_reports_both_tolerances_and_writes_the_history_with_hindsight(tmp_path):
    flags = "--tolerance 4 --live-tolerance 20 --max-silence 0 --steps 4000 --smooth --out"
    facts = run_json("measure", flags, tmp_path / "e.csv")
    assert 3.9 < facts["max_error"] <= 4 and 19 < facts["max_live_error"] <= 20
    assert facts["triggered"]["packets"] < facts["events"] / 3
    assert facts["every_reading"]["packets"] == 4000 + 2  # a hello and a last word
    assert 0.9 < facts["live_anees"] < 1.1 and facts["unknown"] == 0
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))
    silent = np.array([row["status"] == "silent" for row in rows])
    errors = bench.target(4000)[1] - [[float(row["x"]), float(row["y"])] for row in rows]
    rms = np.sqrt(np.square(errors[silent]).sum(axis=1).mean())
    assert facts["smoothed_rms_error"] == pytest.approx(rms, rel=1e-3)
    assert rms < 0.7 * facts["rms_error"]
