"""Whatever a program could name in the release is still there."""

import pytest

from tests.release.running import MARKS

pytestmark = MARKS


def test_every_module_imports_at_its_released_path_with_its_public_names(surveys):
    old, new = (survey["names"] for survey in surveys)
    assert {"Gaussian", "predict"} <= set(old["protocol.kalman"])
    assert "FORMAT" in old["hushlink.config"]
    assert [module for module in old if module not in new] == []
    assert [f"{m}:{name}" for m in old for name in old[m] if name not in new[m]] == []


@pytest.mark.parametrize(
    ("part", "sample", "word"),
    [("flags", "export --format", "geojson"), ("config", "trigger.predictor", "sod")],
)
def test_every_command_flag_and_config_key_is_there_with_its_choices(surveys, part, sample, word):
    old, new = (survey[part] for survey in surveys)
    assert word in old[sample]
    assert [key for key in old if key not in new] == []
    limited = [key for key in old if old[key] and new[key]]
    assert [(key, word) for key in limited for word in old[key] if word not in new[key]] == []


def test_every_exported_name_is_there_with_its_methods_and_attributes(surveys):
    old, new = (survey["exports"] for survey in surveys)
    assert {"Sensor.push", "Center.address", "Estimate.step", "measure().saved"} <= set(old)
    assert [name for name in old if name not in new] == []


def test_every_call_of_an_exported_name_is_still_accepted(surveys):
    old, new = (survey["exports"] for survey in surveys)
    assert [p["name"] for p in old["Sensor.push"]] == ["self", "reading", "time"]
    calls = [name for name in old if old[name] is not None]
    assert [f"{name}: {b}" for name in calls for b in breaks(old[name], new.get(name))] == []


def breaks(old, new):
    """Why a call that fits the old parameters might not fit the new ones."""
    if new is None:
        yield "cannot be called"
        return
    places = [p["name"] for p in new if p["by_position"]]
    keywords = [p["name"] for p in new if p["by_name"]]
    for place, p in enumerate(old):
        if p["by_position"] and places[place : place + 1] != [p["name"]]:
            yield f"{p['name']} has lost its place"
        if p["by_name"] and p["name"] not in keywords:
            yield f"{p['name']} is no keyword"
    required = [p["name"] for p in old if p["required"]]
    for p in new:
        if p["required"] and p["name"] not in required:
            yield f"{p['name']} is required"
