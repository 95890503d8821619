"""A study of sensors that hold their events, held equal to the live sensor and center."""

import json

import pytest
from numpy.testing import assert_allclose

import hushlink
from fusion_center.estimators.sebkf import Sebkf
from hushlink.studies.case import Case, Task
from hushlink.studies.live import Live
from hushlink.studies.receivers import receiver_for
from hushlink.studies.sensors import simulate
from tests import bench
from tests.commands import run
from tests.test_holding import held, watch

RULES = [
    {"live_tolerance": 12.0, "max_silence": 25},
    {"max_delay": 7.0},
    {"live_tolerance": 6.0, "min_interval": 12.0},
]


@pytest.mark.parametrize("keys", RULES, ids=str)
def test_the_history_and_the_live_estimate_are_those_of_the_link(keys):
    case = Case(held(**keys), bench.PAPER, sensors=1, runs=2, steps=90, seed=4, particles=100)
    steps = list(simulate(case, range(2)))
    desk, live = watch(case.contract, [step.readings[0, 1] for step in steps])
    history = desk.history()
    assert [step.fired[0, 1] for step in steps] == list(history.status == "measured")
    assert 3 < len({step.shown.last_packet[0, 1] for step in steps}) < 15
    batched, batched_live = receiver_for("keyframe", Task(case, range(2), range(2), ())), Live(case)
    for step in steps:
        mean, cov = batched.step(step)
        assert_allclose(mean[1], history.mean[step.number], atol=1e-7)
        assert_allclose(cov[1], history.cov[step.number], atol=1e-7)
        mean, cov = batched_live.step(step)
        assert_allclose(mean[1], live[step.number].mean, atol=1e-7)
        # A filter that is near its settled gain counts as settled here.
        assert_allclose(cov[1].diagonal(), live[step.number].cov.diagonal(), rtol=0.05)


@pytest.mark.parametrize("estimator", ["sebkf", "sampling", "intermittent", Sebkf])
def test_an_estimator_that_needs_the_readings_is_refused(estimator):
    with pytest.raises(hushlink.InputError, match="needs the readings"):
        hushlink.study(max_delay=3, estimator=estimator)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"live_tolerance": 20}, {"max_delay": 6}, {"min_interval": 6}], ids=str
)
def test_on_the_papers_model_the_live_estimate_is_honest(keys):
    (result,) = hushlink.study(tolerance=4, workers=1, **keys)
    assert 0.9 < result.live_anees < 1.1 and 0.9 < result.anees < 1.1
    assert result.packet_rate < result.event_rate / 2 and result.live_mse > 2 * result.mse


@pytest.mark.slow
def test_the_command_takes_the_flags_and_shows_the_live_row(tmp_path):
    flags = "--tolerance 4 --live-tolerance 20 --max-delay 9 --min-interval 3 --runs 5 --steps 99"
    done = run("study", flags, "--sensors 2 --out", tmp_path / "r.json")
    (row,) = json.loads((tmp_path / "r.json").read_text())
    assert " live " in done.stdout and 0.02 < row["packet_rate"] < 0.11
