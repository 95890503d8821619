import csv
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from pytest import approx

from hushlink import InputError, study
from hushlink.reproduction import deviations, experiments
from hushlink.reproduction.experiments import FULL, Numbers, Scale


def test_the_full_run_has_the_papers_runs_and_particles():
    work = experiments.entries(FULL, 0)
    sampled = {
        (case.trigger.beta, case.trigger.Z[0, 0]): case.particles
        for case, names in work
        if experiments.Sampling in names
    }
    assert {case.runs for case, _ in work} == {500}
    assert len(sampled) == 66
    assert (sampled[1000, 10], sampled[1000, 300], sampled[2, 300]) == (1000, 5000, 1000)


def test_estimators_are_scored_on_the_last_150_of_199_steps_and_the_trigger_on_all():
    work = experiments.entries(FULL, 0)
    scored = {(bool(names), case.steps, case.steps - case.warm_up) for case, names in work}
    assert scored == {(True, 199, 150), (False, 500, 500)}


def test_a_deviation_is_ours_over_theirs_and_ratios_use_the_same_runs():
    asked = {"alpha": 10, "beta": 2, "steps": 10, "particles": 50}
    sebkf, kf = study(estimator=["sebkf", "kf"], runs=20, **asked)
    few, sampling = study(estimator=["sebkf", "sampling"], runs=2, **asked)
    found = {d.quantity: d for d in deviations.compare(Numbers([sebkf, kf, few, sampling]))}
    assert found["event_rate"].deviation == approx(sebkf.event_rate / 0.229518 - 1)
    assert found["kf_relative_mse"].deviation == approx(kf.mse / sebkf.mse / 0.457219 - 1)
    assert found["sampling_relative_mse"].ours == sampling.mse / few.mse


def test_saved_numbers_load_as_they_were(tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "TRIGGER_STEPS", 2)
    monkeypatch.setattr(experiments, "ESTIMATOR_STEPS", 2)
    numbers = experiments.run(tmp_path / "new", Scale(3, 2, 50, (2,)), 0)
    assert repr(experiments.load(tmp_path / "new").results) == repr(numbers.results)


@pytest.mark.parametrize("text", [None, "", "[]", "{}", "[1]", '[{"version": 2}]'])
def test_only_a_reproduction_can_be_redrawn(tmp_path, text):
    if text is not None:
        (tmp_path / "results.json").write_text(text)
    with pytest.raises(InputError, match="without --redraw"):
        experiments.load(tmp_path)


def test_a_file_in_the_folders_place_is_refused_before_the_work(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="cannot make the folder"):
        experiments.run(tmp_path / "taken", FULL, 0)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_quick_run_draws_every_figure_and_can_draw_them_again(tmp_path):
    def reproduce(flag):
        command = [sys.executable, "-m", "hushlink", "reproduce", flag]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    first, folder = reproduce("--quick"), tmp_path / "figures"
    pictures = {path: path.read_bytes() for path in folder.glob("*.png")}
    assert len(pictures) == 6
    for path, picture in pictures.items():
        assert picture.startswith(b"\x89PNG")
        assert ElementTree.parse(path.with_suffix(".svg")).getroot().tag.endswith("svg")
        path.unlink()
    rows = csv.DictReader((folder / "deviations.csv").read_text().splitlines())
    rates = [abs(float(row["deviation"])) for row in rows if row["quantity"] == "event_rate"]
    assert len(rates) == 105 + 66 and max(rates) < 0.1
    assert reproduce("--redraw").stdout == first.stdout
    assert all(path.read_bytes() == picture for path, picture in pictures.items())
