"""The sampling estimator's M, by every way in which it can be given."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import hushlink
from fusion_center.estimators import EstimatorOptions, choose
from fusion_center.estimators.sampling import Sampling, widest_selection
from fusion_center.settings import RESELECTIONS
from hushlink.cli.app import app
from hushlink.studies import report
from tests import bench

MANY = 20


class ManySelections(Sampling):
    reselections = MANY


def variances(estimates):
    return [np.trace(estimate.cov) for estimate in estimates]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A recording, and the estimates of its center, for which `auto` chose sampling."""
    path, estimates = tmp_path_factory.mktemp("reselections") / "r.db", []
    options = {"record": path, "reselections": MANY, "on_confirmed": estimates.append}
    config = hushlink.Config.load(trigger={"alpha": 300, "predictor": "sod"})
    with (
        hushlink.Center(bind="tcp://127.0.0.1:0", publish="tcp://127.0.0.1:0", **options) as center,
        hushlink.Sensor(config, model=bench.PAPER, connect=center.address) as sensor,
    ):
        for step, reading in enumerate(bench.target(15)[1]):
            sensor.push(reading, time=1.7e9 + step)
    return path, estimates


@pytest.mark.parametrize(("reselections", "expected"), [(0, 0.0), (1, 0.564), (5, 1.267)])
def test_a_selection_is_widened_as_the_largest_of_so_many_normal_draws(reselections, expected):
    """The expected maximum of 1 + M standard normals is 0, 1 / √π and 1.267."""
    rng = np.random.default_rng(0)
    pool = rng.normal(size=(1, 400))
    plain = [rng.choice(pool[0], 200, replace=False).var() for _ in range(2000)]
    widest = [widest_selection(pool, 200, rng, reselections).var() for _ in range(1000)]
    assert (np.mean(widest) - np.mean(plain)) / np.std(plain) == pytest.approx(expected, abs=0.12)


def test_only_the_sampling_estimator_takes_the_setting():
    options = EstimatorOptions("auto", MANY)
    assert choose(options, [bench.contract(predictor="sod")]).reselections == MANY
    assert choose(options, [bench.contract()]).name == "keyframe"


def test_equal_settings_give_one_class_so_that_a_joining_sensor_keeps_the_particles():
    first, second = (choose(EstimatorOptions("sampling", MANY), []) for _ in range(2))
    assert first is second


def test_a_center_and_a_reader_of_its_recording_use_the_setting(recorded):
    path, live = recorded
    expected = variances(hushlink.read_recording(path, estimator=ManySelections))
    assert variances(live) == pytest.approx(expected)
    assert variances(hushlink.read_recording(path, reselections=MANY)) == expected
    assert sum(variances(hushlink.read_recording(path))) < sum(expected)


def test_export_takes_it_as_a_flag_or_a_config_key(recorded, tmp_path):
    def export(*flags):
        out = tmp_path / "out.csv"
        done = CliRunner().invoke(app, ["export", str(recorded[0]), "--out", str(out), *flags])
        assert done.exit_code == 0, done.output
        return out.read_text()

    config = tmp_path / "c.toml"
    config.write_text(f"[center]\nreselections = {MANY}\n")
    assert export("--reselections", str(MANY)) == export("--config", str(config)) != export()
    assert export("--config", str(config), "--reselections", str(RESELECTIONS)) == export()


def test_a_study_uses_the_setting_and_reports_it():
    flags = f"--estimator sampling --estimator kf --runs 2 --steps 15 --reselections {MANY} --json"
    sampling, kf = json.loads(CliRunner().invoke(app, ["study", *flags.split()]).stdout)
    expected, default = hushlink.study(estimator=[ManySelections, "sampling"], runs=2, steps=15)
    assert sampling["anees"] == expected.anees != default.anees
    assert (sampling["reselections"], kf["reselections"]) == (MANY, None)


def test_results_saved_without_the_setting_still_load():
    (row,) = report.as_rows(hushlink.study(estimator="sampling", runs=2, steps=3))
    del row["reselections"]
    (loaded,) = report.from_rows([row])
    assert (loaded.mse, loaded.reselections) == (row["mse"], None)


@pytest.mark.parametrize("bad", [-1, 101, 1.5, True, "5"])
def test_a_bad_setting_is_refused_by_name(bad, recorded):
    for use in (
        lambda: hushlink.study(reselections=bad),
        lambda: hushlink.Center(reselections=bad),
        lambda: next(hushlink.read_recording(recorded[0], reselections=bad)),
    ):
        with pytest.raises(hushlink.InputError, match="`reselections`"):
            use()


@pytest.mark.slow
def test_measure_hands_the_setting_to_its_center():
    config = hushlink.Config.load(center={"estimator": "sampling", "reselections": MANY})
    (networked,) = hushlink.measure(config=config, steps=50).triggered.histories
    expected = bench.run(bench.contract(), bench.target(50)[1], ManySelections)
    np.testing.assert_allclose(networked.cov, expected.cov, atol=1e-9)
