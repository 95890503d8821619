"""What the release wrote opens whole. Its keys are the ones that test_link.py uses."""

import csv
import json
import shutil
import tomllib

import pytest

from hushlink import Config, read_recording
from tests.commands import Running
from tests.release.documents import lost_keys
from tests.release.running import MARKS, hushlink, side_by_side

pytestmark = MARKS


@pytest.fixture(scope="module")
def recording(release, send, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    command = ["center --bind 127.0.0.1:0 --json --record", folder / "tracks.db"]
    with Running(folder / "center.log", command, env=release.environment) as center:
        try:
            uplink, _ = center.addresses()
            side_by_side(lambda name: send(release, name, uplink), "room", "ride")
        finally:
            center.terminate()
        center.result()
    return folder / "tracks.db"


def rows_of(kind, text):
    if kind == "csv":
        return list(csv.DictReader(text.splitlines()))
    if kind == "jsonl":
        return list(map(json.loads, text.splitlines()))
    return [
        point["properties"] | dict(enumerate(point["geometry"]["coordinates"]))
        for point in json.loads(text)["features"]
    ]


def differ(key, old, new):
    # The release gives a geographic track's rates on the map, where today's are on the ground.
    margin = 1e-3 if old["track"] == "ride" and "rate" in str(key) else 1e-8
    try:
        return not abs(float(old[key]) - float(new[key])) <= margin
    except ValueError:
        return old[key] != new[key]


def test_a_recording_exports_in_every_format_as_the_release_exports_it(
    recording, release, today, surveys
):
    for kind in surveys[0]["flags"]["export --format"]:
        texts = side_by_side(
            lambda version, kind=kind: hushlink(version, "export --format", kind, recording),
            release,
            today,
        )
        if kind == "geojson":
            assert lost_keys(*map(json.loads, texts)) == []
        old, new = (rows_of(kind, text) for text in texts)
        assert len(old) == (200 if kind == "geojson" else 400)
        assert lost_keys(old, new) == []
        for was, row in zip(old, new, strict=True):
            assert [(key, was[key], row[key]) for key in was if differ(key, was, row)] == []


def test_todays_center_carries_on_with_a_recording_and_loses_none_of_it(
    recording, today, start, tmp_path
):
    def history(path):
        return [(e.track, e.time, e.status, e.values) for e in read_recording(path)]

    copy = shutil.copy(recording, tmp_path)
    center = start(
        "center --bind 127.0.0.1:0 --json --record", tmp_path / "tracks.db", env=today.environment
    )
    hushlink(today, "sensor --name third --steps 30 --speed 0 --connect", center.addresses()[0])
    center.terminate()
    center.result()
    before, after = history(recording), history(copy)
    assert [row for row in after if row[0] != "third"] == before
    assert (len(before), len(after)) == (400, 430)


@pytest.mark.parametrize("name", ["room", "ride"])
def test_a_tuned_config_loads_with_every_value(name, logs):
    written = tomllib.loads((logs / f"{name}.toml").read_text())
    loaded = json.loads(json.dumps(Config.load(logs / f"{name}.toml").model_dump()))
    assert written.pop("version") == 1 and {"model", "trigger"} <= written.keys()
    for table, values in written.items():
        assert {key: loaded[table][key] for key in values} == values
