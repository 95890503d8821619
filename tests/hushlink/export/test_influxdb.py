"""`forward` and the manual's queries, against Debian's InfluxDB."""

import math
import random
import re
import threading
import time
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import pytest

import hushlink
from hushlink.export.formats.influx import lines
from hushlink.export.influx.database import Database
from tests.commands import free_address, run, until
from tests.hushlink.export.blocks import AWKWARD_NAME, TEN, about, device, room, state
from tests.release.test_stored import rows_of
from tests.servers import InfluxDB

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[3] / "docs" / "influxdb.md").read_text(encoding="utf-8")


@pytest.fixture
def influx(launch, tmp_path):
    server = InfluxDB(launch, tmp_path)
    server.start()
    server.query("CREATE DATABASE sensors")
    return server


def test_after_kills_at_random_moments_it_holds_exactly_the_rows_of_the_export(
    influx, start, tmp_path
):
    bind, publish, recording = free_address(), free_address(), tmp_path / "tracks.db"

    def start_influx():
        influx.start()
        return influx.process

    starts = {
        "forward": lambda: start(
            "forward", influx.url, "--connect", publish, "--record", recording
        ),
        "center": lambda: start("center --bind", bind, "--publish", publish, "--record", recording),
        "influx": start_influx,
    }
    running = {"influx": influx.process} | {name: starts[name]() for name in ("forward", "center")}
    rng, enough = random.Random(26), threading.Event()

    def read(sensors):
        """Two sensors share a track, and the third has a column that fails now and then."""
        step = 0
        while not enough.wait(0.01):
            wave, step = 5 * math.sin(step / 40), step + 1
            for sensor in sensors[:2]:
                sensor.push(None if step % 300 > 270 else 20 + wave, TEN + step)
            sensors[2].push({"a": wave, "b": None if step % 200 > 150 else -wave}, TEN + step)

    with ExitStack() as stack:
        common = {"connect": bind, "tolerance": 0.5, "period": 1}
        sensors = [
            stack.enter_context(hushlink.Sensor(name=name, track=track, **common))
            for name, track in (("left", "room"), ("right", "room"), ("pair", "pair"))
        ]
        reader = threading.Thread(target=read, args=[sensors])
        reader.start()
        stack.callback(reader.join)
        stack.callback(enough.set)
        until(lambda: influx.query("SELECT * FROM hushlink LIMIT 1"))
        for victim in rng.sample([*starts] * 3, 9):
            time.sleep(rng.uniform(0.2, 1.5))  # the random moment; nothing is waited for
            running[victim].kill()
            running[victim].wait()
            time.sleep(rng.uniform(0, 1))
            running[victim] = starts[victim]()
    running["center"].terminate()
    running["center"].wait()

    exported = rows_of("jsonl", run("export --format jsonl", recording).stdout)
    wanted = {}
    for row in exported:
        moment = round(datetime.fromisoformat(row.pop("time")).timestamp()) * 10**9
        row |= {"unread": ";".join(row["unread"])} if "unread" in row else {}
        del row["version"]
        wanted[row["track"], moment] = about(row | {"time": moment})
    assert len(wanted) == len(exported) > 1000
    assert {row["status"] for row in exported} == {"measured", "silent", "unknown"}

    def stored():
        rows = influx.query("SELECT * FROM hushlink")
        return {
            (r["track"], r["time"]): {k: v for k, v in r.items() if v is not None} for r in rows
        }

    until(lambda: stored() == wanted, 120)
    assert running["forward"].poll() is None


def test_without_a_recording_it_outlasts_a_restart_and_grafana_finds_any_column(influx, start):
    with (
        hushlink.Center(bind="127.0.0.1:0", publish="127.0.0.1:0") as center,
        hushlink.Sensor(connect=center.address, name="probe", tolerance=1, period=1) as probe,
    ):
        forward = start("forward", influx.url, "--connect", center.publishes_on)
        steps = iter(range(10**6))

        def is_writing():
            probe.push(5 * (step := next(steps)), TEN + step)
            return "writing to" in forward.log

        until(is_writing)
        influx.process.kill()
        influx.process.wait()
        with hushlink.Sensor(connect=center.address, name="room", tolerance=1, period=1) as sensor:
            for step in range(150):
                sensor.push({"celsius": None if 10 <= step % 50 < 20 else 21.5}, TEN + step)
        forward.says("cannot write to")
        influx.start()
        until(lambda: len(influx.query("SELECT celsius FROM hushlink")) == 150)
    within = f"time >= {TEN}s AND time < {TEN + 150}s"
    queries = re.findall(r"```sql\n(.*?)\n```", PAGE, re.DOTALL)
    assert len(queries) == 2
    for query in queries:
        rows = influx.query(query.replace("$timeFilter", within).replace("$__interval", "1s"))
        values = [row.get("mean_celsius", row.get("mean")) for row in rows]
        gaps = [step for step, value in enumerate(values) if value is None]
        assert gaps == [step for step in range(150) if 10 <= step % 50 < 20]


def test_names_and_labels_arrive_as_text_and_a_rejected_line_blocks_no_other(influx, caplog):
    label = 'a "b", c=d \\ é😀'
    blocks = [
        *(room(name) for name in ("a\\", "a%5C")),
        room(AWKWARD_NAME, (AWKWARD_NAME,)),
        device((state("mode", label), label), (state("door", True), True), (state("code"), 3)),
        room("clash", ("mode",)),
        room("last"),
    ]
    database = Database(influx.url)
    database.write([line for block in blocks[:4] for line in lines(block)], 0)
    database.write([line for block in blocks[4:] for line in lines(block)], 0)
    rows = {row["track"]: row for row in influx.query("SELECT * FROM hushlink")}
    odd = AWKWARD_NAME.replace("\\", "%5C")
    assert rows.keys() == {"a%5C", "a%255C", odd, "barn", "last"}
    assert rows[odd][odd] == 21.5
    assert rows["barn"]["time"] == TEN * 10**9
    assert [rows["barn"][key] for key in ("mode", "door", "code")] == [label, True, 3]
    (report,) = caplog.messages
    assert "track=clash" in report and "field type conflict" in report
