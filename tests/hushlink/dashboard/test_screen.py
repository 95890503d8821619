"""What the dashboard draws, for a stream that is made up here."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

from fusion_center.estimators.evidence import Status
from fusion_center.network import topics
from fusion_center.network.subscription import Published
from fusion_center.tracks.estimates import Block, Layout
from hushlink.dashboard.keyboard import keys_in
from hushlink.dashboard.plain import news_line, status_line
from hushlink.dashboard.screen import Screen
from hushlink.dashboard.watch import Watch
from protocol.errors import InputError
from protocol.geo.frame import Frame
from tests import bench

HERE, THERE = "tcp://here:1", "tcp://there:1"
PLANE = ("x", "vx", "y", "vy")


class Scene:
    """Stands in for a subscription, and holds the dashboard that reads it."""

    def __init__(self, *addresses, wanted=None):
        self.links = [
            SimpleNamespace(address=address, connected=True, refused=False, trouble=None)
            for address in addresses or [HERE]
        ]
        self.topics, self.waiting, self.now = set(), [], 0.0
        self.watch = Watch(self, wanted)
        self.screen = Screen(self.watch, tinted=False)

    def subscribe(self, kind, track=None):
        self.topics.add((kind, track))

    def unsubscribe(self, kind, track=None):
        self.topics.remove((kind, track))

    def read(self, timeout):
        waiting, self.waiting = self.waiting, []
        return waiting

    def publish(self, kind, body, address=HERE):
        self.waiting.append(Published(address, kind, topics.unpack(topics.pack(body))))

    def report(self, *rows, news=(), center="c1", address=HERE):
        self.publish("center", {"center": center, "sensors": len(rows), "news": news}, address)
        self.publish("sensors", {"center": center, "rows": rows}, address)
        self.turn()

    def estimate(self, step, status, std=1.0, mean=0.0, kind="live", states=("level",), frame=None):
        n, layout = len(states), Layout("t", states, 0.1, frame)
        block = Block(layout, step, 0.0, status, np.full((1, n), mean), std**2 * np.eye(n)[None])
        self.publish(kind, topics.unpack(next(topics.pack_block(block))))

    def turn(self, seconds=0.5):
        self.now += seconds
        self.watch.update(self.now)

    def lines(self, width=80, height=24):
        self.turn(0.01)
        frame = self.screen.frame(width, height, self.now)
        return ["".join(segment.text for segment in line) for line in frame]

    def text(self, *size):
        return "\n".join(self.lines(*size))

    def press(self, typed):
        for key in keys_in(typed):
            self.screen.press(key)


def row(name="s", track="t", state="live", messages=10):
    """100 readings, and 100 bytes to a message."""
    return topics.SensorRow(name, track, state, 1.5, 100, messages, 0, 100 * messages, 10_000)


def with_a_fault(**layout):
    """80 steps of a steady band with an event every 20, then 40 unknown ones."""
    scene = Scene()
    scene.report(row())
    for step in range(80):
        scene.estimate(step, Status.ASSUMED if step % 20 else Status.MEASURED, **layout)
    for step in range(80, 120):
        scene.estimate(step, Status.UNKNOWN, std=1 + (step - 80) / 8, **layout)
    return scene


def test_totals_and_rows_are_the_sums_and_ratios_of_what_the_centers_report():
    scene = Scene(HERE, THERE)
    scene.report(row("a", messages=10))
    scene.report(row("a", messages=40), address=THERE)
    text = scene.text()
    assert "75.0% saved" in text and "2 live" in text
    assert "50 messages for 200 readings, 5.0 kB on the wire instead of 20.0 kB" in text
    assert re.search(r"a +t +live +1.5 s +40.0% +40 +4.0 kB +60.0%", text)


def test_without_colour_the_band_is_level_in_silence_and_grows_in_a_fault():
    lines = with_a_fault(states=PLANE).lines(100, 30)
    strip = next(line for line in lines if "???" in line)
    plot = lines[4 : lines.index(strip)]
    heights = [sum(line[c] in "░▒" for line in plot) for c in range(len(strip))]
    silent = {heights[c] for c, mark in enumerate(strip) if mark == "·"}
    fault = [heights[c] for c, mark in enumerate(strip) if mark == "?"]
    assert strip.count("●") == 4 and len(silent) == 1
    assert fault == sorted(fault) and fault[-1] >= 4 * silent.pop() > 0
    assert "unknown" in lines[2]


def test_a_replay_replaces_the_unknown_steps_and_leaves_a_mark():
    scene = with_a_fault()
    for step in range(80, 120):
        scene.estimate(step, Status.SILENT, kind="confirmed")
    scene.estimate(120, Status.ASSUMED)
    text = scene.text()
    assert "~~~" in text and "???" not in text and "▒" not in text


def test_error_and_anees_join_the_truth_by_its_time():
    scene = Scene()
    scene.report(row())
    for step in range(10):
        scene.estimate(step, Status.ASSUMED, std=2.0, mean=100.0 * step)
    for step in range(5, 15):
        scene.publish("truth", {"track": "t", "time": step / 10, "state": [100.0 * step + 3]})
    scene.turn()
    assert re.search(r"90.0% +3.0 +2.25", scene.text(100, 30))
    assert "ANEES" not in scene.text(80, 24)


def test_the_tables_error_is_the_plotted_one_in_its_unit():
    scene = Scene()
    scene.report(row())
    scene.estimate(0, Status.ASSUMED, states=PLANE)
    units = ["m", "m/s", "m", "m/s"]
    scene.publish("truth", {"track": "t", "time": 0, "state": [3, 50, 4, 50], "units": units})
    scene.turn()
    assert re.search(r"(?s)error in position.*90.0% +5.0 m", scene.text())


def test_only_a_one_way_sensor_shows_its_loss():
    scene = Scene()
    scene.report(row("radio"), row("wired"))
    assert "loss" not in scene.text()
    packets = {"radio": {"received": 44, "lost": 6}}
    scene.publish("sensors", {"center": "c1", "rows": [row("radio")], "packets": packets})
    head, radio, wired = (
        next(t for t in scene.lines() if n in t) for n in ("loss", "radio", "wired")
    )
    column = slice(head.index("loss") - 2, head.index("loss") + 4)
    assert radio[column].strip() == "12.0%" and not wired[column].strip()
    assert "loss: radio 12.0%" in status_line(scene.watch)


def test_the_tolerance_is_drawn_at_its_height():
    scene = Scene()
    scene.report(row())
    kept = topics.tolerances(bench.contract(9.0, math.inf))
    assert kept == {"x": 3, "y": 3} and topics.tolerances(bench.contract(9.0, 2.0)) == {}
    scene.publish("sensors", {"center": "c1", "rows": [row()], "tolerances": {"s": kept}})
    scene.estimate(0, Status.ASSUMED, states=PLANE)
    lines = [line[37:] for line in scene.lines()]
    top, bottom = (next(i for i, t in enumerate(lines) if t.startswith(n)) for n in ("4.0", "0.0"))
    (drawn,) = [i for i, line in enumerate(lines) if re.search(r"([⠁⠂⠄⡀])\1{20}", line)]
    assert abs((bottom - drawn) - 3 / 4 * (bottom - top)) <= 0.5  # rows
    assert "tolerance 3" in scene.text()


@pytest.mark.parametrize(("status", "named"), [(Status.ASSUMED, True), (Status.UNKNOWN, False)])
def test_a_dead_column_is_named_unless_the_whole_track_is_unknown(status, named):
    scene = Scene()
    scene.report(row())
    layout = Layout("t", ("freezer", "room"), 0.1, None, several_columns=True)
    block = Block(layout, 0, 0.0, status, np.zeros((1, 2)), np.eye(2)[None], ("freezer",))
    scene.publish("live", topics.unpack(next(topics.pack_block(block))))
    assert ("unread  no reading of freezer" in scene.text()) == named
    assert ("no reading of freezer" in status_line(scene.watch)) == named


def test_plain_lines_give_degrees_and_put_live_tracks_first():
    scene = Scene()
    ended = [row(f"a{i}", f"a{i}", "ended") for i in range(8)]
    scene.report(*ended)
    scene.report(*ended, row("s", "t"), row("z", "z"))
    assert {("live", "t"), ("live", "z")} <= scene.topics
    old = Block(Layout("a7", ("v",), 1, None), 0, 0, Status.UNKNOWN, np.eye(1), np.eye(1)[None])
    scene.watch.select(scene.watch.summary.tracks[7])
    scene.publish("live", topics.unpack(next(topics.pack_block(old))))
    states = ("east", "east_rate", "north", "north_rate")
    scene.estimate(0, Status.ASSUMED, states=states, frame=Frame(latitude=48.1, longitude=11.5))
    scene.turn()
    assert "| t: assumed, 48.10000, 11.50000 +-2.0 m | a7: unknown" in status_line(scene.watch)


def test_a_center_that_is_starting_is_no_trouble_until_it_has_reported():
    scene = Scene()
    scene.watch = Watch(scene, starting=True)
    scene.turn()
    assert scene.watch.troubles() == []
    scene.report(row())
    scene.turn(5.0)
    assert scene.watch.troubles() == [f"no center answers at {HERE}"]


@pytest.mark.parametrize("how", ["closes", "hangs"])
def test_a_center_that_stops_reporting_makes_its_sensors_unknown(how):
    scene = Scene()
    scene.report(row())
    scene.estimate(0, Status.ASSUMED)
    assert "assumed" in scene.text()
    scene.links[0].connected = how == "hangs"
    scene.turn(5.0 if how == "hangs" else 0.1)
    for text in (scene.text(), status_line(scene.watch)):
        assert "1 unknown" in text and f"no center answers at {HERE}" in text
        assert "assumed" not in text


def test_a_restarted_center_replaces_its_sensors_and_its_news_is_told_once():
    scene = Scene()
    for name, center in [("old", "c1"), ("old", "c1"), ("new", "c2")]:
        scene.report(row(name), news=[(1, 0.0, "joined", name, "")], center=center)
    assert [sensor.row.name for sensor in scene.watch.summary.sensors] == ["new"]
    assert [news.sensor for news in scene.watch.overview.news] == ["old", "new"]


def test_a_track_that_begins_anew_loses_its_old_picture():
    scene = with_a_fault()
    scene.estimate(0, Status.MEASURED)
    assert "???" not in scene.text()


def test_of_5000_sensors_the_worst_come_first_and_few_tracks_are_subscribed():
    rows = [row(f"s{i}", f"t{i}") for i in range(5000)]
    rows[4321], rows[77] = row("s4321", "t4321", "lost"), row("s77", "t77", messages=90)
    scene = Scene()
    scene.report(*rows)
    assert re.findall(r"│.(s\d+) ", scene.text())[:3] == ["s4321", "s0", "s77"]
    assert "1 unknown (s4321), 4,999 live" in status_line(scene.watch)
    scene.press("w")
    assert "[t4321]" in scene.text()
    scene.press("/S25\r" + "\x1b[C" * 10 + "\x1b[D" * 10)
    assert "[t25]" in scene.text() and ("live", "t25") in scene.topics
    assert sum(kind == "live" for kind, _ in scene.topics) <= 6


def test_the_wanted_track_is_selected_when_it_appears():
    scene = Scene(wanted="z")
    scene.report(row("a", "a"))
    assert "waiting for an estimate of track z" in scene.text()
    scene.report(row("z", "z"))
    assert "[z]" in scene.text()


def test_an_ended_track_gives_way_unless_the_user_chose_it():
    scene = Scene()
    scene.report(row("a", "a"), row("b", "b"))
    assert "[a]" in scene.text()
    scene.report(row("a", "a", "ended"), row("b", "b"))
    assert "[b]" in scene.text()
    scene.report(row("a", "a", "ended"), row("b", "b", "ended"))
    assert "[b]" in scene.text()
    scene.press("\t")
    scene.report(row("a", "a", "ended"), row("b", "b"))
    assert "[a]" in scene.text()


def test_a_paused_picture_holds_still_until_it_is_let_go():
    scene = with_a_fault()
    scene.press("p")
    paused = scene.text()
    scene.report(row(messages=50))
    assert scene.text() == paused and "PAUSED" in paused
    scene.press("p")
    assert "50.0% saved" in scene.text()


def test_help_fits_80_by_24_and_q_within_a_search_is_only_a_letter():
    scene = Scene()
    scene.press("?")
    assert "and the band grows." in scene.text() and "less is cautious" in scene.text()
    scene.press("x/q\r")
    assert not scene.screen.quit and "named like q" in scene.text()
    scene.press("\x1bOQ")
    assert not scene.screen.quit
    scene.press("q")
    assert scene.screen.quit


def test_a_geographic_track_has_a_map_with_its_position():
    origin = Frame(latitude=48.1, longitude=11.5)
    text = with_a_fault(states=("a", "b", "c", "d"), frame=origin).text()
    assert re.search(r"map ─+ 48.10000, 11.50000", text)


def test_names_are_never_markup_or_escape_codes():
    name, scene = "[/b]\x1b[2J:x:", Scene()
    scene.report(row(name, name, "lost"), news=[(1, 0.0, "lost", name, name)])
    for text in (
        scene.text(140, 40),
        status_line(scene.watch),
        news_line(scene.watch.overview.news[0]),
    ):
        assert "\x1b" not in text and r"[/b]\x1b[2J:x:" in text


@pytest.mark.parametrize("kind", ["center", "sensors", "truth", "live", "other"])
def test_a_malformed_message_changes_nothing(kind):
    scene = with_a_fault()
    before = scene.text()
    scene.publish(kind, {"center": "c2", "rows": [[1]], "track": "t", "time": "x"})
    scene.estimate(120, Status.MEASURED, mean=np.nan)
    assert scene.text() == before


def test_a_refused_key_is_the_users_mistake():
    scene = Scene()
    scene.links[0].refused, scene.links[0].trouble = True, "refused our key"
    with pytest.raises(InputError, match=r"refused our key.*--reader-keys"):
        scene.turn()


@settings(max_examples=60)
@given(
    size=st.tuples(st.integers(1, 200), st.integers(1, 60)) | st.sampled_from([(80, 24), (50, 16)]),
    name=st.text(min_size=1, max_size=128) | st.just("温度計" * 40),
    mean=st.floats(-1e15, 1e15),
    std=st.floats(0, 1e12),
    states=st.sampled_from([PLANE, ("level",)]),
    typed=st.text("v?p/\t", max_size=3),
)
def test_every_frame_fills_its_window_exactly(size, name, mean, std, states, typed):
    scene = Scene(wanted="t")
    scene.report(row(name), row("other", name), news=[(1, 0.0, "lost", name, name)])
    scene.estimate(0, Status.MEASURED, std, mean, states=states)
    scene.estimate(9, Status.UNKNOWN, 2 * std, mean + std, states=states)
    scene.press(typed)
    assert [cell_len(line) for line in scene.lines(*size)] == [size[0]] * size[1]
