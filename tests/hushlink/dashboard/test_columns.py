"""How the dashboard draws named columns, and the age of a track."""

import re

import numpy as np
from rich.cells import cell_len

from fusion_center.estimators.evidence import Status
from fusion_center.network import topics
from hushlink.dashboard.plain import status_line
from hushlink.dashboard.screen import Screen
from tests.hushlink.dashboard.test_screen import Scene, row
from tests.hushlink.export.blocks import device, state

TEMP = {"name": "temp", "tolerance": 0.3, "limits": (2.0,), "unit": "°C"}


def scene_of(blocks):
    scene = Scene()
    scene.report(row())
    for block in blocks:
        scene.publish("live", topics.unpack(next(topics.pack_block(block))))
    scene.turn(0)
    return scene


def farm(labels=("OFF", "ON"), **more):
    """The pump is on from step 100 on, and the temperature falls to 2.5."""
    for step in range(200):
        temp, pump = 2.5 + (199 - step) / 100, labels[step >= 100]
        readings = (TEMP, temp), (state("pump", *labels), pump)
        yield device(*readings, track="t", step=step, **(more if step >= 150 else {}))


def is_drawn(character):
    return "⠁" <= character <= "⣿"


def test_a_state_is_drawn_as_steps_between_its_labels():
    scene = scene_of(farm())
    scene.press("v")
    lines = scene.lines()
    on, off = (
        next(i for i, t in enumerate(lines) if t.startswith(f"│{w} ")) for w in ("ON", "OFF")
    )
    columns = [[c for c, mark in enumerate(line) if is_drawn(mark)] for line in lines[on : off + 1]]
    (change,) = columns[1]
    assert all(between == [change] for between in columns[1:-1])
    assert (columns[0][0], columns[0][-1], columns[-1][-1]) == (change, 78, change)
    assert re.search("pump ─+ ON ╮", lines[3]) and "uncertainty" not in scene.text()
    assert "temp=2.50 +-0.20 °C, pump=ON" in status_line(scene.watch)


def test_a_state_does_not_dilute_the_anees():
    block = next(farm())
    scene, std = scene_of([block]), np.sqrt(block.cov[0, 0, 0])
    truth = (block.mean[0] + [2 * std, 0]).tolist()
    scene.publish("truth", {"track": "t", "time": block.epoch, "state": truth})
    scene.turn()
    assert re.search(r"°C +4\.00 │", scene.text(100, 30))


def test_an_unread_state_has_no_label_and_no_line():
    scene = scene_of(farm(unread=("pump",)))
    scene.press("v")
    lines = scene.lines()
    assert re.search(r"pump ─+ \? ╮", lines[3]) and "pump=?" in status_line(scene.watch)
    assert not any(map(is_drawn, lines[4][-15:]))


def test_a_label_is_text_of_any_width():
    scene = scene_of(farm(("[/b]\x1b[2J", "運転中" * 9)))
    scene.press("v")
    assert {cell_len(line) for line in scene.lines()} == {80}
    assert r"│[/b]\x1b[2J" in scene.text() and "│運転中" in scene.text()


def test_a_limit_is_a_line_at_its_height():
    lines = [line[:50] for line in scene_of(farm()).lines(100, 30)]
    labelled = {i: float(m[1]) for i, t in enumerate(lines) if (m := re.match(r"│(\d\.\d)", t))}
    (top, highest), (bottom, lowest) = labelled.items()
    (drawn,) = [i for i, line in enumerate(lines) if all(map(is_drawn, line[5:45]))]
    assert abs(top + (highest - 2) / (highest - lowest) * (bottom - top) - drawn) <= 1
    assert "limit 2 °C" in "".join(lines)


def test_a_value_is_not_rounded_onto_its_limit():
    block = device((TEMP, 1.96), track="t")._replace(cov=np.ones((1, 1, 1)))
    assert "temp=1.96 +-2.0 °C" in status_line(scene_of([block]).watch)


def test_a_relative_tolerance_is_shown_at_the_latest_value():
    lux = {"name": "lux", "tolerance": 5.0, "relative": 0.1}
    assert "tolerance 120" in scene_of([device((lux, 1200), track="t")]).text()


def test_a_track_says_how_long_ago_it_was_heard():
    scene = scene_of(farm())
    scene.turn(2.5)  # the report said 1.5 s
    assert "heard 4.0 s ago" in scene.text(100, 30)
    scene.report(row()._replace(quiet=300.0))
    assert "heard 5 min ago" in status_line(scene.watch)


def test_a_tinted_band_is_whole_in_the_text_alone():
    scene = Scene()
    scene.screen = Screen(scene.watch, tinted=True)
    scene.report(row())
    for step in range(200):
        scene.estimate(step, Status.ASSUMED)
    assert sum("█" * 30 in line[40:] for line in scene.lines()) >= 4
