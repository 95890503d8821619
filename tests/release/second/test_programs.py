"""Programs that were written for the second release run on today's code."""

import json
import re

import pytest

from tests.release.documents import lost_keys
from tests.release.running import MARKS, hushlink, python, side_by_side

# These checks hold for this release as they do for the first.
from tests.release.test_examples import (  # noqa: F401
    test_every_released_example_runs_and_prints_what_it_should,
)
from tests.release.test_json import (  # noqa: F401
    test_the_demo_keeps_its_keys,
    test_the_sensor_the_center_and_the_published_stream_keep_their_keys,
)
from tests.release.test_stored import test_a_tuned_config_loads_with_every_value  # noqa: F401

pytestmark = MARKS

# Holding, loss and hindsight each add keys.
JOBS = [
    "measure room.csv --config room.toml --max-delay 20",
    "measure ride.csv --config ride.toml --link lorawan --loss 0.1",
    "tune room.csv --tolerance 0.5 --live-tolerance 2",
    "tune --rate 0.2",
    "study --runs 4 --steps 20 --workers 1 --smooth",
]


def test_the_release_runs_from_its_own_tree(release, tmp_path):
    (script := tmp_path / "where.py").write_text("import hushlink; print(hushlink.__file__)")
    assert python(release, script).strip() == str(release.source / "hushlink" / "__init__.py")


@pytest.mark.parametrize("job", JOBS)
def test_a_command_keeps_its_keys(job, release, today, logs):
    def document(version):
        return json.loads(hushlink(version, job, "--json", cwd=logs))

    assert lost_keys(*side_by_side(document, release, today)) == []


def test_the_examples_of_the_released_python_page_run(release, today, tmp_path):
    page = (release.source / "docs" / "python.md").read_text()
    script = tmp_path / "page.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)))
    printed = python(today, script, cwd=tmp_path)
    assert int(re.match(r"(\d+)% saved", printed)[1]) > 90
    assert "celsius_std" in printed and "did you mean 'trigger'?" in printed
