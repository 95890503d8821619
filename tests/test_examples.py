import re
import subprocess
import sys
from pathlib import Path

import pytest

import hushlink

EXAMPLES = Path(__file__).parents[1] / "examples"


def output(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_every_example_is_run_here():
    assert all(f'"{path.name}"' in Path(__file__).read_text() for path in EXAMPLES.glob("*.py"))


@pytest.mark.slow
def test_the_subscriber_example_reads_what_the_sensor_example_sent():
    with hushlink.Center(bind="127.0.0.1:0") as center:
        sent = re.fullmatch(r"sent (\d+) of 200 readings\n", output("sensor.py", center.address))
        lines = output("subscriber.py", center.publishes_on).splitlines()
    assert 5 < int(sent[1]) < 40
    assert len(lines) == 20 and all(line.startswith("greenhouse celsius = 1") for line in lines)


@pytest.mark.slow
def test_a_custom_model_saves_bytes_and_stays_honest():
    saved, anees = map(float, re.findall(r"\d[\d.]*", output("custom_model.py")))
    assert saved > 70 and 0.85 < anees < 1.15


@pytest.mark.slow
def test_a_custom_shape_and_estimator_run_in_a_study_and_on_the_link():
    *study, link = output("custom_estimator.py").splitlines()
    assert [line.split()[0] for line in study] == ["uniform", "sebkf", "keyframe"]
    assert link == "on the link: measured silent measured"  # (1.9, 1.9) is outside the ellipsoid


@pytest.mark.slow
def test_a_nonlinear_model_beats_periodic_sending_and_is_honest_on_the_link():
    lines = output("nonlinear_model.py").splitlines()
    (*_, ours, _), (*_, periodic, _), (_, anees) = (re.findall(r"\d[\d.]*", line) for line in lines)
    assert float(ours) < float(periodic) and 0.7 < float(anees) < 1.4
