"""One column of a sensor stops while another goes on. That must not look calm anywhere."""

import csv
import io
import json
from contextlib import closing

import jinja2
import numpy as np
import pytest

from fusion_center.links.journal import Journal
from fusion_center.network import topics
from fusion_center.storage.recording import Recording
from hushlink import read_recording, to_frame
from hushlink.export.exporting import export
from hushlink.export.mqtt.retained import Retained
from hushlink.export.watching import Printer
from hushlink.reader_settings import ExportSettings
from hushlink.sending.signal_models import default_model
from sensor_node.dropouts import DeadColumns
from tests.bench import Desk, contract, hello, transmit
from tests.hushlink.export.blocks import AWKWARD_NAME, car, room

BOTH = ("freezer", "room")
MODEL = default_model(BOTH, 0.25 * np.eye(2), 1.0, geographic=False)
TERMS = contract(0.25, max_silence=19, model=MODEL)


def readings(steps, dead):
    values = np.tile([-18.0, 21.0], (steps, 1))
    values[dead, 0] = np.nan
    return values


def desk_after(values, estimator="auto", **options):
    desk = Desk(estimator)
    desk.send([hello(TERMS), *transmit(TERMS, values, **options)])
    return desk


def confirmed(desk, track="s"):
    return [estimate for block in desk.blocks[track] for estimate in block.estimates()]


def block_of(states=BOTH, unread=("freezer",)):
    block = room(states=states)
    return block._replace(layout=block.layout._replace(several_columns=True), unread=unread)


def printed(kind, block):
    out = io.StringIO()
    Printer(kind, out).print(block)
    return out.getvalue()


@pytest.mark.parametrize("estimator", ["keyframe", "sebkf"])
def test_each_confirmed_step_names_what_was_not_read(estimator):
    values = readings(80, [0, 1, *range(30, 50)])
    values[60] = np.nan
    desk = desk_after(values, estimator)
    wanted = [tuple(np.array(BOTH)[np.isnan(row)]) for row in values]
    assert [estimate.unread for estimate in confirmed(desk)] == wanted
    assert [e.step for e in confirmed(desk) if e.status == "unknown"] == [60]
    assert [e.unread for block in desk.history().blocks() for e in block.estimates()] == wanted


def test_the_live_band_of_a_dead_column_grows_as_the_confirmed_one_will():
    values = readings(70, slice(25, None))
    live = desk_after(values[:41], finish=False).live(15.0)
    later = confirmed(desk_after(values))
    assert (live.step, live.status, live.unread) == (55, "assumed", ("freezer",))
    assert live.std == pytest.approx(later[55].std)
    assert live.std["freezer"] > 2 * later[15].std["freezer"]


def test_a_heartbeat_with_no_reading_does_not_revive_a_column():
    values = readings(41, slice(25, None))
    values[40] = np.nan
    live = desk_after(values, finish=False).live(3.0)
    assert (live.status, live.unread) == ("assumed", ("freezer",))


def test_a_column_that_is_back_is_live_again():
    live = desk_after(readings(41, slice(25, 35)), finish=False).live(3.0)
    assert (live.status, live.unread) == ("assumed", ())


def test_a_column_is_read_while_any_sensor_of_the_track_reads_it():
    desk, dead = Desk(), {"a": slice(10, 30), "b": slice(20, 40)}
    for name in dead:
        desk.send([hello(TERMS, name, "t")], peer=name.encode())
    sent = [(m, name) for name in dead for m in transmit(TERMS, readings(50, dead[name]))]
    for message, name in sorted(sent, key=lambda pair: pair[0].step):
        desk.send([message], peer=name.encode())
    assert [e.step for e in confirmed(desk, "t") if e.unread] == list(range(20, 30))


def test_the_stream_has_the_key_only_where_there_are_several_columns():
    for block in (block_of(), block_of(unread=()), room(), car()):
        body = topics.unpack(next(topics.pack_block(block)))
        assert ("unread" in body) == block.layout.several_columns
        read = topics.unpack_block(body)
        assert (read.layout, read.unread) == (block.layout, block.unread)


def test_every_format_lists_them_as_text():
    names = ("=a", 'b "c"')
    block = block_of((*names, "d"), names)
    assert json.loads(printed("jsonl", block))["unread"] == list(names)
    (row,) = csv.DictReader(printed("csv", block).splitlines())
    assert list(row.items())[-1] == ("unread", '\'=a;b "c"')
    assert r',unread="=a;b \"c\"",' in printed("influx", block)
    assert to_frame(block.estimates())["unread"].tolist() == ['=a;b "c"']


@pytest.mark.parametrize(
    ("settings", "flagged"),
    [({}, 10), ({"smooth": True}, 10), ({"since": 55.0}, 5), ({"until": 45.0}, None)],
)
def test_a_csv_export_gains_its_column_of_text_only_where_a_column_died(
    tmp_path, settings, flagged
):
    values = readings(80, slice(50, 60))
    values[20] = np.nan  # `unknown` says it all
    desk = Desk(journal=Journal())
    desk.send([hello(TERMS), *transmit(TERMS, values)])
    with closing(Recording(tmp_path / "r.db", write=True)) as recording:
        recording.save(desk.receiver.journal)
    export(tmp_path / "r.db", tmp_path / "r.csv", "csv", [], "auto", 0, ExportSettings(**settings))
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    if flagged is None:
        assert "unread" not in rows[0]
    else:
        assert sum(row["unread"] == "freezer" for row in rows) == flagged
    assert list(to_frame(read_recording(tmp_path / "r.db", **settings))) == list(rows[0])


def test_a_state_called_unread_keeps_its_key():
    row = json.loads(printed("jsonl", block_of(("unread", "sent"), ("sent",))))
    assert (row["unread"], row["unread_"]) == (21.5, ["sent"])


@pytest.mark.parametrize(
    ("states", "dead", "offline"),
    [
        (("a", "a_rate", "b", "b_rate"), "a", ["a", "a_rate"]),
        (("a", "a_rate_", "a_rate", "a_rate_rate"), "a", ["a", "a_rate_"]),
        ((AWKWARD_NAME, "b"), AWKWARD_NAME, [AWKWARD_NAME]),
    ],
)
def test_home_assistant_loses_the_dead_column_alone(states, dead, offline):
    messages = dict(Retained("p", "ha").update(block_of(states, (dead,)), True, 0.0))
    state, found = json.loads(messages["p/room/state"]), {}
    for entity in (json.loads(text) for topic, text in messages.items() if topic[:3] == "ha/"):
        *shared, own = entity["availability"]
        assert [each["topic"] for each in shared] == ["p/status", "p/room/availability"]
        assert own["topic"] == "p/room/state"
        found[entity["name"]] = jinja2.Template(own["value_template"]).render(value_json=state)
    assert found == {name: "offline" if name in offline else "online" for name in states}


def test_the_sensor_warns_once_and_not_of_a_short_gap_or_a_whole_dropout(caplog):
    values = readings(40, [1, 2, *range(20, 30), *range(32, 40)])
    values[5:15] = np.nan
    columns, warnings = DeadColumns("s", BOTH, 3), []
    for reading in values:
        columns.take(reading)
        warnings.append(len(caplog.messages))
    assert warnings == [0] * 22 + [1] * 18
    assert caplog.messages[0].startswith("s: no reading of 'freezer' for 3 steps")
