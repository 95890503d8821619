"""`forward` to a stand-in for InfluxDB, which answers as each version's documentation says."""

import base64
import json
import math
import random
import shutil
import sqlite3
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hushlink
from fusion_center.links.journal import Journal
from fusion_center.links.one_way import Arrival
from fusion_center.links.receiver import Receiver
from fusion_center.storage.ranges import SessionSteps
from fusion_center.storage.recording import Recording
from hushlink.export import exporting
from hushlink.export.influx import recorded, sources
from hushlink.export.influx.database import Database, Unavailable
from hushlink.export.influx.forwarding import RetryingWriter
from hushlink.export.influx.progress import Progress, TrackProgress
from hushlink.export.influx.recorded import RecordingSource
from hushlink.export.influx.sources import StreamSource
from protocol.errors import InputError, LinkError
from protocol.transport.costs import Bare
from tests.clock_faults import PERIOD, Rows, Schedule
from tests.commands import free_address
from tests.hushlink.export.blocks import TEN, about, room
from tests.one_way import START

FIXTURES = Path(__file__).parents[2] / "fixtures"
LINES = [f"hushlink,track=t{i % 3} x={i} {i}" for i in range(20)]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        lines = self.rfile.read(int(self.headers["Content-Length"])).decode().splitlines()
        self.server.requests.append((self.path, self.headers["Authorization"], lines))
        status, body, headers = self.server.answer(lines)
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode() if body else b"")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    for variable in ("HUSHLINK_INFLUX_TOKEN", "INFLUX_TOKEN"):
        monkeypatch.delenv(variable, raising=False)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.answer = [], lambda lines: (204, None, {})
        server.host = f"127.0.0.1:{server.server_port}"
        server.url = f"http://{server.host}/write?db=d"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("given", "asked", "authorization"),
    [
        ("/write?db=a+b&precision=s", "/write?db=a+b&precision=ns", "Token s3cret"),
        (
            "/api/v2/write?org=o&bucket=b",
            "/api/v2/write?org=o&bucket=b&precision=ns",
            "Token s3cret",
        ),
        (
            "/x/api/v3/write_lp?db=d",
            "/x/api/v3/write_lp?db=d&precision=nanosecond",
            "Bearer s3cret",
        ),
    ],
)
def test_each_version_is_asked_in_its_own_words(server, tmp_path, given, asked, authorization):
    (tmp_path / "token").write_text("s3cret\r\n")
    Database(f"http://{server.host}{given}", tmp_path / "token").write(LINES, 0)
    assert server.requests == [(asked, authorization, LINES)]


def test_a_user_logs_in_with_the_password_from_the_environment(server, monkeypatch):
    monkeypatch.setenv("HUSHLINK_INFLUX_TOKEN", "pässword")
    Database(f"http://me@{server.host}/write?db=d").write(LINES, 0)
    assert server.requests[0][1] == "Basic " + base64.b64encode("me:pässword".encode()).decode()


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("http://me:s3cret@127.0.0.1/write?db=d", "--token-file"),
        ("http://127.0.0.1/write?db=d&u=me&p=s3cret", "--token-file"),
        ("http://me:s3cret/write?db=d", "bad host or port"),
        ("http://127.0.0.1:8086", "whole write URL"),
        ("http://127.0.0.1/api/v2/write?org=s3cret", "in quotes"),
    ],
)
def test_a_bad_address_is_refused_without_being_repeated(address, cause):
    with pytest.raises(InputError, match=cause) as caught:
        Database(address)
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("status", "message"),
    [(401, "bad token s3cret"), (404, "no such database"), (400, "org not found"), (307, "moved")],
)
def test_a_refusal_is_an_error_at_first_and_an_outage_later(server, monkeypatch, status, message):
    monkeypatch.setenv("INFLUX_TOKEN", "s3cret")
    working, fresh = Database(server.url), Database(server.url)
    working.write(LINES, 0)
    server.answer = lambda lines: (status, {"message": message}, {"Location": server.url})
    for database, kind in ((working, Unavailable), (fresh, InputError)):
        with pytest.raises(kind, match=f"answers {status}") as caught:
            database.write(LINES, 0)
        assert "s3cret" not in str(caught.value)
    assert len(server.requests) == 3


@pytest.mark.parametrize(
    ("status", "body", "partly"),
    [
        (400, {"error": "partial write: field type conflict dropped=1"}, True),
        (400, {"code": "invalid", "message": "unable to parse: bad conflict"}, False),
        (422, {"message": "failure writing points to database: partial write: conflict"}, True),
        (
            400,
            {"error": "partial write of line protocol", "data": [{"error_message": "conflict"}]},
            True,
        ),
    ],
)
def test_a_rejected_line_is_reported_and_blocks_no_other(server, caplog, status, body, partly):
    stored = set()

    def answer(lines):
        bad = LINES[7] in lines
        stored.update(set(lines) - {LINES[7]} if partly or not bad else ())
        return (status, body, {}) if bad else (204, None, {})

    server.answer = answer
    Database(server.url).write(LINES, 0)
    assert stored == set(LINES) - {LINES[7]}
    (report,) = caplog.messages
    assert "conflict" in report and ("track=t1" if partly else LINES[7]) in report


def test_a_request_that_is_too_long_is_halved(server):
    server.answer = lambda lines: (413 if len(lines) > 3 else 204, None, {})
    Database(server.url).write(LINES, 0)
    taken = [line for _, _, lines in server.requests if len(lines) <= 3 for line in lines]
    assert sorted(taken) == sorted(LINES)


def test_the_pause_doubles_in_an_outage_which_is_reported_once(server, caplog):
    away = RetryingWriter(Database(free_address().replace("tcp", "http") + "/write?db=d"))
    assert [(away.write(LINES), away.pause)[1] for _ in range(6)] == [1, 2, 4, 8, 15, 15]
    assert len(caplog.messages) == 1
    busy = RetryingWriter(Database(server.url))
    server.answer = lambda lines: (429, None, {"Retry-After": "40"})
    assert (busy.write(LINES), busy.pause) == (False, 40)
    server.answer = lambda lines: (204, None, {})
    assert (busy.write(LINES), busy.pause) == (True, 1)


def test_without_a_recording_an_outage_keeps_the_newest_lines_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr(sources, "MAX_QUEUED", 1000)
    waiting = [[("confirmed", room(step=step)) for step in range(100, 200)]]
    follower = SimpleNamespace(follow=bool, read=lambda _: waiting.pop() if waiting else [])
    source = StreamSource(follower)
    source.wait(0)
    kept = next(source.batches())
    assert next(source.batches()) == kept  # since it was not stored
    assert 900 < len("".join(kept)) <= 1000 and "step=199i" in kept[-1]
    assert f"dropped the oldest {100 - len(kept)} lines" in caplog.text
    with pytest.raises(LinkError, match=f"{len(kept)} lines did not reach InfluxDB: --record"):
        source.close(lambda batch: False)
    source.close(lambda batch: True)
    assert list(source.batches()) == []


def points(lines):
    """By series and time, as a database keeps them."""
    found = {}
    for line in lines:
        series, fields, time = line.rsplit(" ", 2)
        pairs = (field.split("=") for field in fields.split(","))
        found[series, time] = {k: v if v[-1] in 'i"' else float(v) for k, v in pairs}
    return found


def growth(whole, path, rng):
    """Fills `path` with the messages of a recording, some of them late. Yields now and then."""
    shutil.copy(whole, path)
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute("PRAGMA synchronous = OFF")
        sessions = {row[0]: row for row in db.execute("SELECT * FROM sessions")}
        messages = db.execute("SELECT * FROM messages").fetchall()
        db.executescript("DELETE FROM sessions; DELETE FROM messages")
        lengths = {number: 1 + max(m[1] for m in messages if m[0] == number) for number in sessions}
        # A sensor's sessions follow each other, while different sensors run side by side.
        due = [
            (sum(n < m[0] and s[1] == sessions[m[0]][1] for n, s in sessions.items()), m)
            for m in messages
        ]
        due.sort(key=lambda d: d[0] + d[1][1] / lengths[d[1][0]] + 0.3 * (rng.random() < 0.1))
        have = {number: set() for number in sessions}
        for _, (number, seq, payload) in due:
            have[number].add(seq)
            unbroken = next(i for i in range(len(have[number]) + 1) if i not in have[number])
            row = sessions[number]
            done = len(have[number]) == sum(m[0] == number for m in messages)
            counts = (row[7] if done else unbroken, 0, len(have[number]))
            db.execute(f"REPLACE INTO sessions VALUES ({'?,' * 10}?)", (*row[:7], *counts, row[10]))
            db.execute("INSERT INTO messages VALUES (?, ?, ?)", (number, seq, payload))
            if rng.random() < 8 / len(due):
                yield


def fused(path):
    """A track with two sensors. The second begins earlier, and the first restarts after a gap."""
    with hushlink.Center(bind="127.0.0.1:0", publish="127.0.0.1:0", record=path) as center:
        settings = {"connect": center.address, "track": "room", "tolerance": 0.5, "period": 1}
        with hushlink.Sensor(name="b", **settings) as other:
            for steps in (range(20, 100), range(130, 200)):
                with hushlink.Sensor(name="a", **settings) as one:
                    for step in steps:
                        one.push(5 * math.sin(step / 9), TEN + step)
                    for step in range(steps.start - 20, steps.stop - 20):
                        other.push(5 * math.sin(step / 9), TEN + step)
    return path


@pytest.mark.parametrize("name", ["v1", "v1_clocks", "fused", "v2"])
def test_following_a_growing_recording_ends_in_its_export(name, tmp_path, monkeypatch):
    """Batches fail and `forward` restarts at random, and late messages change rows."""
    monkeypatch.setattr(recorded, "BATCH", 20)
    rng, path, stored = random.Random(1), tmp_path / "tracks.db", []

    whole = FIXTURES / f"recording_{name}.db" if name != "fused" else fused(tmp_path / "whole.db")

    def started():
        return RecordingSource(path, Progress(path, "db"), SimpleNamespace(), (), "auto", 0)

    source = started()
    for _ in growth(whole, path, rng):
        for batch in source.batches():
            stored += batch
            if rng.random() < 0.2:
                break
        if rng.random() < 0.3:
            source = started()
    stored += [line for batch in source.batches() for line in batch]
    source.close(bool)
    assert list(started().batches()) == []

    exporting.export(path, tmp_path / "all.lp", "influx", [], "auto", 0)
    wanted, found = points((tmp_path / "all.lp").read_text().splitlines()), points(stored)
    assert len(wanted) > 20 and found.keys() == wanted.keys()
    for key, fields in wanted.items():
        assert found[key] == about(fields), key


@pytest.mark.slow
@pytest.mark.parametrize("faults", [("drift",), ("drift", "wander", "buffering", "restarts")])
def test_rows_that_later_packets_move_in_time_are_written_once(faults, tmp_path, monkeypatch):
    schedule, receiver, stored = Schedule(3, faults), Receiver(journal=Journal()), []
    path = tmp_path / "tracks.db"
    source = RecordingSource(path, Progress(path, "db"), SimpleNamespace(), (), "auto", 0)
    with closing(Recording(path, write=True)) as recording:
        for i, uplink in enumerate(schedule.uplinks):
            facts = uplink.payload, uplink.stated, False, Bare(), uplink.frame, False
            receiver.receive_packet(
                Arrival("s", "s", schedule.contract, *facts), uplink.arrives - START
            )
            if i % 6 == 0 or uplink is schedule.uplinks[-1]:
                recording.save(receiver.journal)
                stored += [line for batch in source.batches() for line in batch]
    held = len(stored)
    monkeypatch.setattr(recorded, "RECHECK_EVERY", 0.0)  # as if the device had long been quiet
    source = RecordingSource(path, source._progress, SimpleNamespace(), (), "auto", 0)
    for _ in range(2):
        stored += [line for batch in source.batches() for line in batch]

    exported = list(hushlink.read_recording(path))
    assert 0.8 * len(exported) < held < len(stored) == len(exported)
    found = points(stored)
    times = np.array([int(time) / 1e9 for _, time in found])
    assert np.abs(times - [estimate.time for estimate in exported]).max() < PERIOD / 10
    values = np.array([list(fields.values())[2] for fields in found.values()])
    vouched = np.array([fields["status"] != '"unknown"' for fields in found.values()])
    assert vouched.tolist() == [estimate.status != "unknown" for estimate in exported]
    assert Rows(times, values, vouched).wrong(schedule.times, schedule.readings) == 0


def test_a_progress_file_of_version_1_is_read_and_a_damaged_one_starts_over(tmp_path, caplog):
    path = Progress(tmp_path / "tracks.db", "db").path
    shutil.copy(FIXTURES / "influx_progress_v1.json", path)
    track = Progress(tmp_path / "tracks.db", "db").tracks["room"]
    assert track.next_step == 120
    track.catch_up([SessionSteps(1, "0011223344556677", "keyframe", 0, 150, 150)])
    assert track.next_step == 100  # the gap after step 99 may have been filled
    path.write_text('{"version": 1, "tra')
    assert Progress(tmp_path / "tracks.db", "db").tracks == {} and "written again" in caplog.text


def test_another_recording_under_the_same_name_is_written_from_its_start():
    track = TrackProgress(next_step=100, coverage=[SessionSteps(1, "aa", "keyframe", 0, 99, 99)])
    track.catch_up([SessionSteps(1, "bb", "keyframe", 0, 99, 99)])
    assert track.next_step == 0
