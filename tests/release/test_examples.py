"""The release's examples, run on today's package."""

import re

import hushlink
from tests.release.running import MARKS, python, side_by_side

pytestmark = MARKS


def test_every_released_example_runs_and_prints_what_it_should(release, today):
    folder = release.source / "examples"
    with hushlink.Center(bind="127.0.0.1:0") as center:
        arguments = {"sensor": [center.address], "subscriber": [center.publishes_on]}
        names = [path.stem for path in folder.glob("*.py")]
        outputs = side_by_side(
            lambda name: python(today, folder / f"{name}.py", *arguments.get(name, [])), *names
        )
    said = dict(zip(names, outputs, strict=True))

    assert 5 < int(re.fullmatch(r"sent (\d+) of 200 readings\n", said["sensor"])[1]) < 40
    assert said["subscriber"].count("greenhouse celsius = ") == 20
    saved, anees = map(float, re.findall(r"\d[\d.]*", said["custom_model"]))
    assert saved > 70 and 0.85 < anees < 1.15
    *study, link = said["custom_estimator"].splitlines()
    assert [line.split()[0] for line in study] == ["uniform", "sebkf", "keyframe"]
    assert link == "on the link: measured silent measured"
