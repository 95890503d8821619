"""The C sensor keeps every promise of a named column, with doubles and with floats."""

import subprocess
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hushlink.config import Config
from hushlink.sending.signal_models import signal_model
from tests import firmware as c
from tests.devices import FRAME, check_promises, crossings, devices
from tests.firmware import AS_ON_AVR, SANITISED, Firmware
from tests.one_way import START

pytestmark = pytest.mark.slow

HOLDINGS = [{}, {"max_delay": 30.0}, {"live": 4}, {"live": 4, "min_interval": 9.0}]
POLYLINES = [{"polyline": True, "max_delay": 60.0, **keys} for keys in HOLDINGS[1:]]


def config_for(drawn, live=None, repeat=0, **trigger):
    tables = {}
    for column in drawn.columns:
        tables[column.name] = column.model_dump(exclude={"name"}, exclude_none=True)
        if live and column.tolerance:
            tables[column.name]["live_tolerance"] = live * column.tolerance
    return Config.load(
        source={"period": 1.0},
        trigger={"max_silence": drawn.max_silence, **trigger},
        sensor={"link": "udp", "repeat": repeat, "geographic": drawn.frame is not None},
        columns=tables,
    ).replace(model=signal_model(drawn.motions, drawn.names, 1.0))


def in_degrees(drawn):
    """The rows as the C sensor takes them, and the device with its fixes rounded to match."""
    if drawn.frame is None:
        return drawn.rows, drawn
    given_rows, rounded = [], []
    for row in drawn.rows:
        fix = None if row[0] is None else np.round(FRAME.to_degrees(*row[:2]), 7)
        given_rows.append(row if fix is None else [*fix, *row[2:]])
        rounded.append(row if fix is None else [*FRAME.to_metres(*fix), *row[2:]])
    return given_rows, replace(drawn, rows=rounded)


def as_floats(drawn):
    """With six digits, as a float cannot tell a reading from a limit that differs beyond those."""

    def short(value):
        return float(f"{value:.6g}") if isinstance(value, float) else value

    columns = [
        column.replace(
            limits=list(map(short, column.limits)),
            minimum=short(column.minimum),
            maximum=short(column.maximum),
        )
        for column in drawn.columns
    ]
    rows = [list(map(short, row)) for row in drawn.rows]
    return replace(drawn, columns=type(drawn.columns)(columns), rows=rows)


def check_device(drawn, keys, repeat, flags, folder):
    rows, drawn = in_degrees(as_floats(drawn))
    sensor = Firmware(config_for(drawn, repeat=repeat, **keys), folder).build_driver(flags)
    packets, statuses = sensor.run_values(rows)
    assert set(statuses.values()) <= {c.OUT_OF_RANGE, c.UNKNOWN_LABEL}
    check_promises(drawn, sensor.estimates(packets), new_labels=False)
    rng = np.random.default_rng(0)
    arrived = [packet for packet in packets if rng.random() > 0.3]
    check_promises(drawn, sensor.estimates(arrived), new_labels=False, complete=False)
    steps = [step for step, _ in packets]
    if "min_interval" in keys:
        assert all(b - a >= keys["min_interval"] for a, b in pairwise(steps[:-1]))
    else:
        assert crossings(drawn) <= set(steps)


@pytest.mark.parametrize("flags", ["", AS_ON_AVR], ids=["doubles", "floats"])
def test_every_promise_holds_for_any_mix_of_columns(flags, tmp_path_factory):
    @settings(max_examples=12, phases=[Phase.generate])  # to shrink would compile for minutes
    @given(devices, st.sampled_from(HOLDINGS + POLYLINES), st.integers(0, 1))
    def check(drawn, keys, repeat):
        check_device(drawn, keys, repeat, flags, tmp_path_factory.mktemp("c"))

    check()


def named(tables, **trigger):
    return Config.load(source={"period": 1.0}, trigger=trigger, columns=tables)


def test_labels_that_try_to_leave_the_generated_code_stay_text(tmp_path):
    labels = ['"; exit(1); //', "*/ #error", "a,b", "back\\", "??/", "é 😀", "%s%n", "1", "x\ny"]
    tables = {'mode"*/': {"kind": "state", "labels": labels}, "t": {"tolerance": 1.0}}
    sensor = Firmware(named(tables), tmp_path).build(flags=SANITISED)
    said = [*labels[:-1], "0", "a", "back\\"]
    text = "".join('"{}",5\n'.format(label.replace('"', '""')) for label in said)
    done = subprocess.run([sensor.program, "s", "0"], input=text, capture_output=True, text=True)
    lines = [line.split() for line in done.stdout.splitlines()]
    estimates = sensor.estimates([(round(float(t)), bytes.fromhex(p)) for _, t, p in lines])
    assert [e.values['mode"*/'] for e in estimates] == [*labels[:-1], None, None, "back\\"]
    assert "line 9: not a value that the config lists" in done.stderr
    assert 'so mode"*/ counts as missing' in done.stderr


def test_a_state_is_set_by_its_own_value_and_never_shown_as_another(tmp_path):
    tables = {
        "on": {"kind": "state", "labels": [True, False]},
        "gear": {"kind": "state", "labels": [3, 0.5]},
        "code": {"kind": "state"},
    }
    sensor = Firmware(named(tables), tmp_path).build_driver(AS_ON_AVR)
    commands = [
        "start 0 set 0 1 set 1 0.5 whole 2 4000000001 step",
        "set 0 0 whole 1 3 set 2 -7 step",
        "set 0 2 set 1 1 set 2 404 step",
        "label 0 true label 1 3 set 2 0.5 step",
        "set 3 1 set 0 1 step finish",
    ]
    packets, statuses = sensor.drive(commands)
    assert statuses == {2: c.UNKNOWN_LABEL, 3: c.UNKNOWN_LABEL, 4: c.NO_COLUMN}
    assert [list(e.values.values()) for e in sensor.estimates(packets)] == [
        [True, 0.5, 4_000_000_001],
        [False, 3, -7],
        [None, None, 404],
        [True, 3, None],
        [True, None, None],
    ]


def test_noise_within_the_hysteresis_of_a_limit_sends_nothing(tmp_path):
    tables = {"t": {"tolerance": 0.5, "limits": [2.0], "hysteresis": 0.1}}
    sensor = Firmware(named(tables, max_delay=1000.0), tmp_path).build_driver()
    values = [2.2, *[1.95, 2.05] * 20, 1.85, 1.85]
    packets, _ = sensor.run_values([[value] for value in values])
    assert [step for step, _ in packets] == [0, 41, 42]
    assert sensor.estimates(packets)[41].values["t"] < 2


def test_a_reading_stands_for_its_time_and_a_refused_one_ends_that(tmp_path):
    tables = {"fast": {"tolerance": 1.0}, "slow": {"tolerance": 1.0, "stands_for": 3.5}}
    sensor = Firmware(named(tables), tmp_path).build_driver()
    slow = {0: 5.0, 7: 9.0, 9: np.nan}
    packets, _ = sensor.run_values([[1.0, slow.get(step)] for step in range(12)])
    read = [round(e.time - START) for e in sensor.estimates(packets) if not e.unread]
    assert read == [0, 1, 2, 3, 7, 8]
