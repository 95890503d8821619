import csv
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import hushlink
from fusion_center.links.journal import Journal
from fusion_center.storage.recording import FORMAT, Recording
from hushlink.export.exporting import export
from protocol.encoding.messages import Resume
from protocol.errors import InputError, LinkError
from protocol.geo.frame import Frame
from protocol.model import Model
from tests import bench
from tests.bench import Desk, hello

FIXTURES = Path(__file__).parents[2] / "fixtures"
TERMS = bench.contract()
MESSAGES = bench.transmit(TERMS, bench.target(900)[1])


def record(path, *sensors):
    desk = Desk(journal=Journal())
    for i, messages in enumerate(sensors):
        desk.send(messages, peer=b"%d" % i)
    with closing(Recording(path, write=True)) as recording:
        recording.save(desk.receiver.journal)
    return desk


@pytest.mark.parametrize("estimator", ["keyframe", "sebkf"])
def test_a_restarted_center_asks_for_the_rest_and_goes_on_where_it_was(tmp_path, estimator):
    record(tmp_path / "r.db", [hello(), *MESSAGES[:70]])
    desk = Desk(estimator, journal=Journal())
    with closing(Recording(tmp_path / "r.db", write=True)) as recording:
        recording.restore(desk.receiver, 0.0)
    desk.work(0.0)
    assert desk.live(5.0).status == "unknown"
    assert desk.send([hello()]) == [(b"p", Resume(next_seq=70))]
    desk.send(MESSAGES[70:])
    clean, since = bench.run(TERMS, bench.target(900)[1], estimator), MESSAGES[69].step + 1
    assert desk.blocks["s"][0].first == since
    np.testing.assert_allclose(desk.history().mean, clean.mean[since:], atol=1e-6)
    np.testing.assert_allclose(desk.history().cov, clean.cov[since:], atol=1e-6)


def test_a_restarted_center_does_not_pass_off_what_it_rebuilds_as_the_live_estimate(tmp_path):
    sent = {n: bench.transmit(TERMS, bench.target(400, sensor=n)[1], finish=False) for n in "abc"}
    record(tmp_path / "r.db", *([hello(name=n, track="t"), *sent[n]] for n in sent))
    desk = Desk()
    with closing(Recording(tmp_path / "r.db", write=True)) as recording:
        recording.restore(desk.receiver, 0.0)
    steps = []
    while desk.receiver.busy:
        if live := desk.receiver.advance(0.0)[0].live(0.0):
            steps.append(live.first)
    assert min(steps) >= max(messages[-1].step for messages in sent.values())


def test_the_export_can_use_another_estimator(tmp_path):
    record(tmp_path / "r.db", [hello(), *MESSAGES])
    means = [e.mean for e in hushlink.read_recording(tmp_path / "r.db", estimator="sebkf")]
    np.testing.assert_allclose(means, bench.run(TERMS, bench.target(900)[1], "sebkf").mean)


def test_events_beyond_a_gap_that_was_never_filled_are_exported(tmp_path):
    record(tmp_path / "r.db", [hello(), MESSAGES[0], *MESSAGES[3:]])
    status = [e.status for e in hushlink.read_recording(tmp_path / "r.db")]
    assert len(status) == 900 and set(status[1 : MESSAGES[3].step]) == {"unknown"}


def test_a_tracks_only_sensor_may_return_with_a_new_model_also_across_a_restart(tmp_path):
    level = bench.contract(model=Model(A=[[1]], Q=[[1]], H=[[1]], R=[[1]]), period=60.0)
    retuned, messages = hello(level, session=1, start=5e3), bench.transmit(level, np.ones((9, 1)))
    record(tmp_path / "r.db", [hello(), *MESSAGES], [retuned, messages[0]])
    desk = Desk(journal=Journal())
    with closing(Recording(tmp_path / "r.db", write=True)) as recording:
        recording.restore(desk.receiver, 0.0)
        assert desk.send([retuned, messages[1]])[0] == (b"p", Resume(next_seq=1))
        recording.save(desk.receiver.journal)
    export(tmp_path / "r.db", tmp_path / "e.csv", "csv", [], "auto", 0)
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))
    assert [int(row["step"]) for row in rows] == list(range(909))
    assert (rows[899]["x1"], rows[900]["x"], rows[901]["time"]) == ("", "", "5060.0")
    assert (desk.blocks["s"][0].first, desk.blocks["s"][-1].last) == (901, 908)


def test_years_between_two_sessions_make_no_rows(tmp_path):
    record(tmp_path / "r.db", [hello(), *MESSAGES], [hello(session=1, start=1.7e9), *MESSAGES])
    assert sum(1 for _ in hushlink.read_recording(tmp_path / "r.db")) == 1800


def test_each_format_holds_the_same_estimates_and_names_stay_text(tmp_path):
    name, frame = "=1+1'; DROP TABLE messages;--", Frame(latitude=10, longitude=20)
    terms = bench.contract(model=bench.PAPER.replace(states=("@x", "time", "y", "y_std")))
    messages = bench.transmit(terms, np.zeros((3, 2)))
    record(tmp_path / "r.db", [hello(terms, name, start=1.7e9, frame=frame), *messages])
    for kind in ("csv", "jsonl", "geojson"):
        export(tmp_path / "r.db", tmp_path / kind, kind, [], "auto", 0)
    rows = list(csv.DictReader((tmp_path / "csv").read_text().splitlines()))
    lines = list(map(json.loads, (tmp_path / "jsonl").read_text().splitlines()))
    features = json.loads((tmp_path / "geojson").read_text())["features"]
    assert list(rows[0])[:8] == ["track", "step", "time", "status", "'@x", "time_", "y", "y_std"]
    assert rows[2]["track"] == "'" + name and lines[2]["track"] == name
    assert rows[2]["time"] == lines[2]["time"] == "2023-11-14T22:13:22.000Z"
    assert float(rows[2]["y_std_"]) == lines[2]["y_std_"] == features[2]["properties"]["y_std_"]
    assert features[2]["geometry"]["coordinates"] == pytest.approx([20, 10])


def newer(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute(f"PRAGMA user_version = {FORMAT + 1}")


def foreign(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE theirs (x)")


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (newer, f"has format {FORMAT + 1}.*upgrade"),
        (foreign, "is not a hushlink recording"),
        (lambda path: path.write_text("time,value\n" * 500), "not a hushlink recording"),
        (lambda path: path.write_bytes(path.read_bytes()[:4096] + b"\xff" * 8192), "damaged"),
    ],
)
def test_a_file_that_cannot_be_used_is_named_and_left_as_it_was(tmp_path, harm, message):
    path = tmp_path / "r.db"
    record(path, [hello(), *MESSAGES])
    harm(path)
    (tmp_path / "old.csv").write_text("precious")
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        hushlink.Center(bind="127.0.0.1:0", record=path)
    with pytest.raises(InputError, match=message):
        export(path, tmp_path / "old.csv", "csv", [], "auto", 0)
    assert path.read_bytes() == before and (tmp_path / "old.csv").read_text() == "precious"


def test_a_full_disk_is_named_and_what_was_stored_stays(tmp_path):
    record(tmp_path / "r.db", [hello(), *MESSAGES[:10]])
    desk = Desk(journal=Journal())
    with closing(Recording(tmp_path / "r.db", write=True)) as recording:
        recording.restore(desk.receiver, 0.0)
        recording._db.execute("PRAGMA max_page_count = 1")  # SQLite's stand-in for a full disk
        for name in "abcdefgh":
            desk.send([hello(name=name), *MESSAGES], peer=name.encode())
        with pytest.raises(LinkError, match="disk is full"):
            recording.save(desk.receiver.journal)
    assert sum(1 for _ in hushlink.read_recording(tmp_path / "r.db")) == MESSAGES[9].step + 1


def test_a_second_center_cannot_record_to_the_same_file(tmp_path):
    first = Recording(tmp_path / "r.db", write=True)
    with closing(first), pytest.raises(InputError, match="another center"):
        Recording(tmp_path / "r.db", write=True)


def test_the_export_never_overwrites_its_recording(tmp_path):
    record(tmp_path / "r.db", [hello()])
    with pytest.raises(InputError, match="is the input too"):
        export(tmp_path / "r.db", tmp_path / "r.db", "csv", [], "auto", 0)


def assert_as_released(estimates):
    released = json.loads((FIXTURES / "estimates_v1.json").read_text())
    assert [[e.track, e.step, e.status] for e in estimates] == [row[:3] for row in released]
    means = np.array([row[3] for row in released])
    for mean, (track, *_) in zip(means, released, strict=True):
        if track == "rover":  # the file has its rates on the map's axes
            mean[1::2] = Frame(latitude=52.1, longitude=11.6).to_ground(*mean[::2]) @ mean[1::2]
    np.testing.assert_allclose([e.mean for e in estimates], means, atol=1e-6)


def test_a_recording_of_format_1_still_opens(tmp_path):
    (tmp_path / "r.db").write_bytes((FIXTURES / "recording_v1.db").read_bytes())
    assert_as_released(list(hushlink.read_recording(tmp_path / "r.db", estimator="sebkf")))
    with hushlink.Center(bind="127.0.0.1:0", record=tmp_path / "r.db"):
        pass


def test_a_captured_session_of_protocol_1_is_still_understood():
    desk = Desk("sebkf")
    for line in (FIXTURES / "session_v1.txt").read_text().splitlines()[1:]:
        peer, payload, *answers = line.split()
        replies = desk.send([bytes.fromhex(payload)], peer=peer.encode())
        assert [bench.encode(reply).hex() for _, reply in replies] == answers
    assert_as_released(
        [e for t in sorted(desk.blocks) for b in desk.blocks[t] for e in b.estimates()]
    )
