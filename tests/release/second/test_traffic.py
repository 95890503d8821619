"""Each version's sensors, on every link, reach the other's center, and its recording opens."""

import csv
import json
import re
import shutil
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from scripts.released import Version
from tests.commands import Running, free_address, run, until
from tests.firmware import call, compiled, in_space
from tests.release.documents import lost_keys
from tests.release.running import MARKS, hushlink, python, side_by_side
from tests.release.test_link import SUBSCRIBER
from tests.release.test_stored import differ, rows_of

pytestmark = MARKS

START = 1_777_888_800  # the first time of the logs
STEPS = [*range(100), *range(120, 200)]  # those with a reading
TRACKS = ["room-tcp", "ride-held", "room-udp", "ride-lines", "room-held-lines", "room-c", "ride-c"]


class Meeting(NamedTuple):
    """What one version's center made of the other's sensors."""

    server: Version
    recording: Path
    report: dict  # the center's JSON
    live: dict  # what a subscriber of the sensors' version got
    watched: dict  # what each version's `watch --once` printed
    rows: list  # the export of the center's own version


def lines_of_c_sensor(version, logs, log, name, folder):
    hushlink(version, "firmware", logs / f"{log}.toml", "--out", folder)
    program = compiled(folder, folder / "hushlink.c", folder / "main.c")
    rows = [row.partition(",")[2] for row in (logs / f"{log}.csv").read_text().splitlines()[1:]]
    readings = dict(zip(STEPS, rows, strict=True))
    text = "".join(f"{readings.get(step, '')}\n" for step in range(200))
    return call(program, name, START, input=text).stdout


@pytest.fixture(scope="module", params=["released sensors", "released center"])
def meeting(request, release, today, logs, tmp_path_factory):
    """A track is named after its log and its link."""
    clients, server = (release, today) if request.param == "released sensors" else (today, release)
    folder = tmp_path_factory.mktemp("meeting")
    (contracts := folder / "contracts").mkdir()
    for log in ("room", "ride"):
        shutil.copy(logs / f"{log}.toml", contracts / f"{log}-*.toml")
    held = (logs / "room.toml").read_text().replace("[trigger]", "[trigger]\nmax_delay = 8")
    (contracts / "room-held-lines.toml").write_text(held)

    def sensor(name, *flags):
        log = name.partition("-")[0]
        config = contracts / f"{name}.toml" if name == "room-held-lines" else logs / f"{log}.toml"
        source = ["sensor", logs / f"{log}.csv", "--config", config, "--speed 0 --name", name]
        return hushlink(clients, *source, *flags)

    recording = folder / "tracks.db"
    flags = ["--listen udp://127.0.0.1:0 --listen - --contracts", contracts, "--record", recording]
    command = ["center --bind 127.0.0.1:0 --json", *flags]
    with Running(folder / "center.log", command, env=server.environment) as center:
        try:
            tcp, publish = center.addresses()
            udp = center.says(r"taking packets from (udp\S+)")[1]
            sensor("room-tcp", "--connect", tcp)
            sensor("ride-held", "--max-delay 20 --connect", tcp)
            sensor("room-udp", "--repeat 1 --connect", udp)
            center.stdin.write(sensor("ride-lines", "--connect -"))
            center.stdin.write(sensor("room-held-lines", "--connect -"))
            for log in ("room", "ride"):
                center.stdin.write(lines_of_c_sensor(clients, logs, log, f"{log}-c", folder / log))
            center.stdin.flush()
            live = json.loads(python(clients, SUBSCRIBER, publish))

            def watch(version):
                text = hushlink(version, "watch --once --connect", publish)
                return text.count("\n") == len(TRACKS) and rows_of("jsonl", text)

            watched = {v: until(lambda v=v: watch(v)) for v in (release, today)}
            report = center.result()  # it ends with its input
        finally:
            center.kill()
    rows = rows_of("jsonl", hushlink(server, "export --format jsonl", recording))
    return Meeting(server, recording, report, live, watched, rows)


def check_promise(rows, track, logs):
    """Every reading of the track's log has a vouched row, within the tolerance."""
    log = re.split("[-/]", track)[0]
    vouched = {
        datetime.fromisoformat(row["time"]): row
        for row in rows
        if row["track"] == track and row["status"] != "unknown"
    }
    readings = list(csv.DictReader((logs / f"{log}.csv").read_text().splitlines()))
    assert list(vouched) == [datetime.fromisoformat(reading["time"]) for reading in readings]
    columns = ["celsius"] if log == "room" else ["latitude", "longitude"]
    true, estimated = (
        np.array([[float(row[column]) for column in columns] for row in table])
        for table in (readings, vouched.values())
    )
    if log == "room":
        assert np.abs(true - estimated).max() <= 0.5
    else:
        assert np.linalg.norm(in_space(true) - in_space(estimated), axis=1).max() <= 5


@pytest.mark.parametrize("track", TRACKS)
def test_every_reading_arrives_within_its_tolerance(meeting, track, logs):
    assert meeting.report["dropped"] == {}
    check_promise(meeting.rows, track, logs)


def test_the_stream_is_read_by_either_version(meeting, release, today):
    assert meeting.live["track"] in TRACKS
    for old, new in zip(meeting.watched[release], meeting.watched[today], strict=True):
        assert old["track"] == new["track"] and lost_keys(old, new) == []


def test_the_other_version_exports_the_recording_alike(meeting, release, today):
    """The release may instead refuse a later format, if it says so."""
    other = today if meeting.server == release else release
    done = run("export --format jsonl", meeting.recording, env=other.environment)
    if other == release and done.returncode == 2:
        assert "has format" in done.stderr and not done.stdout
        return
    assert done.returncode == 0, done.stderr
    own, others = meeting.rows, rows_of("jsonl", done.stdout)
    check_alike(*((own, others) if other == today else (others, own)))


def check_alike(old, new):
    assert lost_keys(old, new) == []
    for was, row in zip(old, new, strict=True):
        assert [(key, was[key], row[key]) for key in was if differ(key, was, row)] == []


@pytest.mark.parametrize("meeting", ["released center"], indirect=True)
@pytest.mark.parametrize("kind", ["csv", "csv --smooth", "geojson", "geojson-line", "gpx"])
def test_the_releases_recording_exports_in_its_other_formats(meeting, kind, release, today):
    def export(version):
        return hushlink(version, "export --format", kind, meeting.recording)

    old, new = side_by_side(export, release, today)
    if kind == "geojson-line":
        assert lost_keys(json.loads(old), json.loads(new)) == []
    elif kind == "gpx":
        assert re.sub(r"\.\d{9}", "", old) == re.sub(r"\.\d{9}", "", new)
    elif kind == "csv --smooth":
        # The release's smoothed deviations were too wide, and have been corrected downwards.
        old, new = rows_of("csv", old), rows_of("csv", new)
        for was, row in zip(old, new, strict=True):
            for key in [key for key in was if key.endswith("_std") and was[key]]:
                assert 0 < float(row[key]) <= float(was.pop(key)) * (1 + 1e-6)
        check_alike(old, new)
    else:
        check_alike(rows_of(kind, old), rows_of(kind, new))


@pytest.mark.parametrize("meeting", ["released center"], indirect=True)
def test_todays_center_carries_on_with_the_releases_recording(meeting, today, start, tmp_path):
    copy = Path(shutil.copy(meeting.recording, tmp_path))
    center = start("center --bind 127.0.0.1:0 --json --record", copy, env=today.environment)
    hushlink(today, "sensor --name later --steps 30 --speed 0 --connect", center.addresses()[0])
    center.terminate()
    center.result()
    rows = rows_of("jsonl", hushlink(today, "export --format jsonl", copy))
    assert len(rows) == len(meeting.rows) + 30
    check_alike(meeting.rows, [row for row in rows if row["track"] != "later"])


@pytest.mark.parametrize(("first", "second"), [("release", "today"), ("today", "release")])
def test_with_keys_a_spool_tcp_and_sealed_datagrams_reach_the_other_versions_center(
    first, second, request, start, logs, keys, tmp_path
):
    """One version fills a spool with held events, and the other delivers them."""
    first, second = request.getfixturevalue(first), request.getfixturevalue(second)

    def sensor(log, source):
        own = ["--key", keys / f"{log}.key", "--center-key", keys / "center.pub"]
        return ["sensor", source, "--config", logs / f"{log}.toml", "--speed 0", *own]

    spool = ["--max-delay 20 --spool", tmp_path / "room.spool"]
    away = ["--give-up 0.1 --connect", free_address()]
    done = run(*sensor("room", logs / "room.csv"), *spool, *away, env=first.environment)
    assert done.returncode == 1, done.stderr

    admit = ["--key", keys / "center.key", "--sensor-keys", keys]
    flags = ["--listen udp://127.0.0.1:0 --contracts", logs, "--record", tmp_path / "tracks.db"]
    center = start("center --bind 127.0.0.1:0 --json", *admit, *flags, env=second.environment)
    tcp, udp = center.addresses()[0], center.says(r"taking packets from (udp\S+)")[1]
    hushlink(first, *sensor("ride", logs / "ride.csv"), "--connect", udp)
    hushlink(first, *sensor("room", logs / "room.csv"), "--name room/tcp --connect", tcp)
    (later := tmp_path / "later.csv").write_text(
        "time,celsius\n2026-05-04T10:05:00Z,20\n2026-05-04T10:05:01Z,20\n"
    )
    hushlink(second, *sensor("room", later), *spool, "--connect", tcp)
    center.terminate()
    assert center.result()["dropped"] == {}

    rows = rows_of("jsonl", hushlink(second, "export --format jsonl", tmp_path / "tracks.db"))
    for track in ("room", "room/tcp", "ride"):
        check_promise([row for row in rows if row["time"] < "2026-05-04T10:05"], track, logs)


def test_a_config_that_is_tuned_today_with_released_flags_works_in_the_release(
    release, today, logs, tmp_path
):
    config = tmp_path / "room.toml"
    hushlink(today, "tune", logs / "room.csv", "--tolerance 0.5 --out", config)
    report = json.loads(hushlink(release, "measure --json", logs / "room.csv", "--config", config))
    assert 0 < report["max_error"] <= 0.5
