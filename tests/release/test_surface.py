"""Both releases' names, flags and config keys are still there.

This is the check to run after a refactor: `pytest -m slow tests/release/test_surface.py`. It
installs nothing, and keeps the releases' surveys in pytest's cache, so it takes a few seconds.
"""

import hashlib
import json
from pathlib import Path

import pytest

from scripts import released
from tests.release import test_names as checks
from tests.release.running import MARKS, python

pytestmark = MARKS

SURVEY, PINNED = (Path(__file__).with_name(name) for name in ("survey.py", "pinned.py"))
FIND_LOST = """
import json, pkgutil, sys
for name in json.load(sys.stdin):
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError) as error:
        print(f"{name}: {error}")
"""


@pytest.fixture(scope="module")
def output_of(request, tmp_path_factory):
    """What a script prints under a release. That never changes, so it is kept between runs."""
    cache = getattr(request.config, "cache", None)
    digest = hashlib.sha256(SURVEY.read_bytes() + PINNED.read_bytes()).hexdigest()[:16]

    def output_of(commit, script):
        if not released.in_history(commit):
            pytest.skip(f"git history is absent, and with it the release, {commit:.7}")
        key = f"release/{commit}-{script.stem}-{digest}"
        if cache is None or (output := cache.get(key, None)) is None:
            version = released.unpack(tmp_path_factory.mktemp("release"), commit)
            output = json.loads(python(version, script, *[version.source] * (script == PINNED)))
            if cache is not None:
                cache.set(key, output)
        return output

    return output_of


@pytest.fixture(scope="module")
def survey_of_today(output_of, today, tmp_path_factory):
    file = tmp_path_factory.mktemp("survey") / "first.json"
    file.write_text(json.dumps(output_of(released.COMMIT, SURVEY)))
    return json.loads(python(today, SURVEY, file))


@pytest.fixture(params=[released.COMMIT, released.SECOND_COMMIT], ids=["first", "second"])
def pair(request, output_of, survey_of_today):
    return output_of(request.param, SURVEY), survey_of_today


def test_the_first_releases_modules_import_with_all_their_public_names(output_of, survey_of_today):
    pair = output_of(released.COMMIT, SURVEY), survey_of_today
    checks.test_every_module_imports_at_its_released_path_with_its_public_names(pair)


def test_the_second_releases_modules_and_listed_and_documented_names_import(
    output_of, today, tmp_path
):
    names = output_of(released.SECOND_COMMIT, PINNED)
    assert {
        "sensor_node.courier",
        "sensor_node.spool:Spool",
        "hushlink.sending.one_way.stated_contract",
        "fusion_center.estimators.sampling.Sampling.step",
        "hushlink.reproduction.experiments.Scale",
    } <= set(names)
    (script := tmp_path / "find_lost.py").write_text(FIND_LOST)
    assert python(today, script, input=json.dumps(names)).splitlines() == []


def test_every_command_flag_and_config_key_is_there_with_its_choices(pair):
    check = checks.test_every_command_flag_and_config_key_is_there_with_its_choices
    check(pair, "flags", "export --format", "geojson")
    check(pair, "config", "trigger.predictor", "sod")


def test_every_exported_name_keeps_its_members_and_accepts_every_call(pair):
    checks.test_every_exported_name_is_there_with_its_methods_and_attributes(pair)
    checks.test_every_call_of_an_exported_name_is_still_accepted(pair)
