"""Tuning and measuring a sensor with named columns."""

import tomllib

import numpy as np
import pytest

import hushlink
from hushlink import Config, InputError
from hushlink.harness.columns import broken
from hushlink.sending.nodes import plan_one_way
from hushlink.sending.sources import load_log
from hushlink.tuning.planning import plan_log
from hushlink.tuning.rivals import deadbands_apart, rivals
from protocol.columns import Column
from tests.hushlink.tuning.logs import wandering

ROWS = 240
MODES = np.repeat(["idle", "heat", "idle", "defrost"], ROWS // 4)


def log_of(path, **columns):
    rows = zip(range(0, 10 * ROWS, 10), *columns.values(), strict=False)
    lines = [",".join(["time", *columns]), *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture
def log(tmp_path):
    noise = np.random.default_rng(0).normal(5, 0.05, ROWS)
    return log_of(tmp_path / "log.csv", ramp=np.arange(ROWS) / 2, flat=noise, mode=MODES)


def plan_of(log, **settings):
    config = Config().with_settings({"max_silence": 0} | settings, "trigger", "source")
    (plan,) = plan_log(load_log(log, config), config)
    return plan


def test_each_column_gets_the_model_that_suits_it_and_a_table(log):
    tuning = hushlink.tune(log, tolerance={"ram": 1, "flat": 1}, state="mode", max_silence=0)
    assert tuning.config.model.states == ("ramp", "ramp_rate", "flat", "mode")
    assert tuning.facts["events"] == 5  # two for the ramp, and the three changes of mode
    assert tomllib.loads(tuning.config.to_toml())["columns"] == {
        "ramp": {"tolerance": 1},
        "flat": {"tolerance": 1},
        "mode": {"kind": "state", "labels": ["idle", "heat", "defrost"]},
    }


def test_the_deadbands_judge_each_column_alone(tmp_path):
    near = np.tile([0, 0.9], ROWS // 2)  # together they would leave an ellipsoid on every step
    log = log_of(tmp_path / "log.csv", a=near, b=near, c=np.arange(ROWS) // 100, mode=MODES)
    plan = plan_of(log, tolerance={"a": 1, "b": 1, "c": 0.5}, state="mode")
    assert deadbands_apart([plan]) == [1, 1, 3, 4]
    assert rivals([plan]).deadband == 6


def test_labels_of_the_config_keep_their_codes_and_new_ones_follow(log):
    plan = plan_of(log, columns={"mode": {"kind": "state", "labels": ["defrost", "off"]}})
    (mode,) = plan.terms.contract.columns
    assert mode.labels == ("defrost", "off", "idle", "heat")
    assert [mode.label(code) for code in plan.readings[:, 0]] == MODES.tolist()


def test_on_a_one_way_link_a_label_that_the_config_lacks_is_missing(log, caplog):
    tables = {"flat": {"tolerance": 1}, "mode": {"kind": "state", "labels": ["heat", "idle"]}}
    config = Config.load(columns=tables, source={"period": 10}, sensor={"connect": "-"})
    (plan,) = plan_one_way(load_log(log, config), config)
    np.testing.assert_array_equal(plan.readings[::60, 1], [1, 0, 1, np.nan])
    assert "'mode': 60 of its values are not among the config's labels" in caplog.text


def test_on_a_one_way_link_a_text_state_without_labels_is_refused(log):
    tables = {"flat": {"tolerance": 1}, "mode": {"kind": "state"}}
    config = Config.load(columns=tables, source={"period": 10}, sensor={"connect": "-"})
    with pytest.raises(InputError, match=r"'mode' .* must list them as its labels"):
        plan_one_way(load_log(log, config), config)


def test_a_tolerance_that_serves_no_column_is_warned_of_once(log, caplog):
    plan_of(log, columns="flat", tolerance=1, state="mode")
    assert "serves no column" not in caplog.text
    plan_of(log, tolerance=1, state="mode")
    assert caplog.text.count("serves no column") == 1


def test_more_than_256_labels_are_refused(tmp_path):
    (log := tmp_path / "log.csv").write_text(
        "time,a\n" + "".join(f"{i},x{i}\n" for i in range(257))
    )
    with pytest.raises(InputError, match="256"):
        hushlink.tune(log, state="a")


def test_a_reading_just_outside_its_range_is_the_bound_and_one_far_out_is_missing(tmp_path, caplog):
    log = log_of(tmp_path / "log.csv", a=[5, -0.9, -1.1, 10.5, 99])
    plan = plan_of(log, tolerance=1, range="a=0:10")
    assert (plan.steps.tolist(), plan.readings[:, 0].tolist()) == ([0, 1, 3], [5, 0, 10])
    assert "'a': 2 of its values lie outside" in caplog.text


@pytest.mark.slow
def test_a_budget_scales_the_numeric_tolerances_alike_and_nothing_else(tmp_path):
    a, b = wandering(ROWS, columns=2).T
    log = log_of(tmp_path / "log.csv", a=a, b=100 * np.exp(b / 10), mode=MODES)
    sizes = {"a": 0.01, "b": [0.02, "0.1%"]}
    tuning = hushlink.tune(log, tolerance=sizes, limit="a=50", state="mode", rate=0.15)
    a, b, mode = (table.given for table in tuning.config.columns.values())
    assert 0.8 * 36 <= tuning.facts["messages"] <= 36
    assert a["tolerance"] > 0.1 and a["limits"] == (50,) and mode.keys() == {"kind", "labels"}
    assert b["tolerance"] / 2 == pytest.approx(a["tolerance"], rel=0.01)
    assert b["relative"] * 10 == pytest.approx(a["tolerance"], rel=0.01)


def test_a_budget_that_the_states_alone_exceed_is_refused(log):
    with pytest.raises(InputError, match="states have none"):
        hushlink.tune(log, state="mode", rate=0.01, max_silence=0)


def test_saving_keeps_a_columns_own_keys_and_drops_a_column_that_was_not_tuned(log, caplog):
    out = log.with_suffix(".toml")
    out.write_text(
        "[columns.flat]\n# by the tank\nrelative = 0.5\nunit = 'm'\nlimits = [9]\n"
        "[columns.gone]\ntolerance = 1\n"
    )
    hushlink.tune(log, tolerance={"flat": 1}).save(out)
    assert "# by the tank" in out.read_text()
    tables = tomllib.loads(out.read_text())["columns"]
    assert tables == {"flat": {"tolerance": 1, "unit": "m", "limits": [9]}}
    assert "kept limits of column 'flat'" in caplog.text and "column 'gone'" in caplog.text


@pytest.mark.parametrize(
    ("keys", "values", "shown", "wrong"),
    [
        ({"tolerance": 1}, [0, 0], [1, 1.01], [0, 1]),
        ({"tolerance": 1, "relative": 0.1}, [5, 100, 100], [6, 110, 111], [0, 0, 1]),
        ({"tolerance": 1, "limits": [2]}, [1.9, 1.9, 2.1], [1.2, 2.1, 1.9], [0, 1, 1]),
        ({"tolerance": 1, "limits": [2], "hysteresis": 0.2}, [1.9, 1.7], [2.1, 2.1], [0, 1]),
        ({"tolerance": 9, "kind": "counter"}, [5, 6, 1], [7, 6, 1], [0, 1, 0]),
        ({"kind": "state"}, [0, 1], [0, 2], [0, 1]),
    ],
)
def test_measure_notices_each_kind_of_broken_promise(keys, values, shown, wrong):
    values, shown = np.array(values, float), np.array(shown, float)
    found = broken(Column(name="a", **keys), values, shown, np.abs(values - shown))
    assert found.tolist() == wrong


@pytest.mark.slow
@pytest.mark.parametrize("link", [{}, {"link": "lorawan", "loss": 0.2, "max_delay": 60}])
def test_measure_reports_each_columns_error_in_the_sources_own_values(tmp_path, link):
    lux = np.round(1000 * np.exp(wandering(ROWS)[:, 0] / 5), 1)
    log = log_of(tmp_path / "log.csv", lux=lux, mode=MODES)
    measured = hushlink.measure(log, tolerance="lux=10%", state="mode", **link)
    vouched = [each for each in measured.estimates() if each.status != "unknown"]
    errors = [abs(each.values["lux"] - lux[each.step]) for each in vouched]
    assert [each.values["mode"] for each in vouched] == [MODES[each.step] for each in vouched]
    facts = measured.as_dict()["columns"]
    assert facts["lux"]["max_error"] == pytest.approx(max(errors)) and max(errors) > 20
    assert 0.5 < facts["lux"]["max_share_of_tolerance"] <= 1
    assert (facts["mode"]["readings"], facts["mode"]["broken"]) == (len(vouched), 0)
