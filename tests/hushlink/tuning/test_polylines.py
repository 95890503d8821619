"""`--polyline` in the config, in `tune` and in `measure`."""

import numpy as np
import pytest

import hushlink
from hushlink import Config, InputError
from hushlink.harness.plot import draw
from hushlink.harness.polylines import with_polyline
from hushlink.sending.plan import plan_series
from hushlink.sending.stated import stated_contract
from hushlink.tuning import polylines
from hushlink.tuning.blocks import Piece
from hushlink.tuning.held_rivals import with_holding
from hushlink.tuning.progress import Steps
from protocol.encoding.one_way_packets import fingerprint
from protocol.polyline import USUAL_CODING
from sensor_node.sources import Series
from tests.one_way import START, walk


def config_of(columns=("level",), **trigger):
    trigger = {"tolerance": 0.5, "max_delay": 100, "max_silence": 500, "polyline": True} | trigger
    source = {"columns": columns, "period": 1}
    return Config.load(trigger=trigger, source=source, sensor={"link": "udp"})


def series_of(readings):
    return Series(
        None, ("level",), None, START, 1.0, np.arange(len(readings)), readings, len(readings)
    )


def log_of(folder, readings, period=60):
    rows = [f"{START + period * step:.0f},{level:.3f}" for step, (level,) in enumerate(readings)]
    (path := folder / "log.csv").write_text("\n".join(["time,level", *rows]))
    return path


def test_each_key_takes_one_value_for_all_lines_or_one_for_each():
    keys = {"polyline_lattice": [1, 9], "polyline_smooth": True, "polyline_order": [0, 4]}
    first, second = stated_contract(config_of(("a", "b"), **keys)).polyline
    assert (first.kind, second.kind, first.order, second.order) == ("smooth", "smooth", 0, 4)
    # Each gets 1/√2 of the tolerance, which is six cells; 9 tolerances count as 1.95.
    assert (first.spacing, second.spacing) == (int(96 / 2**0.5), int(1.95 * 96 / 2**0.5))


@pytest.mark.parametrize(
    "key",
    [
        {"polyline": False},
        {"polyline_lattice": 1.5},
        {"polyline_smooth": True},
        {"polyline_order": 2},
        {"polyline_gap_order": 2},
    ],
)
def test_a_center_with_other_codes_has_another_fingerprint(key):
    assert fingerprint(stated_contract(config_of(**key))) != fingerprint(
        stated_contract(config_of())
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"max_delay": None}, "needs a rule for holding"),
        ({"polyline_order": [1, 2]}, "2 values for 1 polylines"),
        ({"polyline_order": 17}, "polyline_order"),
        ({"polyline_lattice": 0}, "polyline_lattice"),
        ({"polyline": "yes"}, "polyline"),
        ({"beta": 2}, "deterministic trigger"),
    ],
)
def test_what_cannot_be_sent_as_polylines_is_refused_with_the_reason(keys, words):
    with pytest.raises(InputError, match=words):
        stated_contract(config_of(**keys))


def test_each_half_of_a_log_is_charged_under_the_codes_that_the_other_half_chose():
    wild, calm = walk(300, size=30), walk(300, size=0.4)
    series, folds = series_of(np.vstack([wild, calm - calm[0] + wild[-1]])), np.arange(600) // 300
    config, held_out = polylines.tuned([Piece(series, folds)], config_of(), 100, Steps())
    _, usual = polylines.tuned([Piece(series, folds)], config_of(polyline_lattice=1), 100, Steps())
    _, fitted = polylines.tuned([Piece(series, folds)], config, 100, Steps())
    assert config.trigger.polyline_order[0] > USUAL_CODING[1].order
    assert fitted.wire_bytes < min(usual.wire_bytes, held_out.wire_bytes)


@pytest.mark.parametrize(("delay", "recommended"), [(300, True), (2, False)])
def test_polylines_are_recommended_only_where_they_save(delay, recommended):
    plan = plan_series(series_of(walk(600, size=0.3)), config_of(polyline=False, max_delay=delay))
    facts = with_polyline([plan], with_holding([plan])["hushlink"])
    assert facts["recommended"] is recommended and (facts["share"] < 0.97) is recommended


@pytest.mark.slow
def test_measure_forecasts_what_the_flag_then_sends_and_draws_its_vertices(tmp_path):
    log = log_of(tmp_path, walk(700, size=0.3))
    config = hushlink.tune(log, tolerance=0.5, max_delay=18_000, max_silence=0, link="udp").config
    forecast = hushlink.measure(log, config).as_dict()["with_polyline"]
    measurement = hushlink.measure(log, config, polyline=True)
    facts = measurement.as_dict()
    assert facts["triggered"]["wire_bytes"] == forecast["wire_bytes"] and forecast["recommended"]
    assert facts["max_error"] <= 0.5 and facts["smoothed_rms_error"] == facts["rms_error"]
    lines = {line.get_label(): line for line in draw(measurement).axes[0].lines}
    (time, estimate), (at, values) = (lines[label].get_data() for label in ("estimate", "vertices"))
    silent = measurement.triggered.histories[0].status == "silent"
    before = silent & (time < at[-1])
    assert 20 < len(at) < 200 and np.allclose(np.interp(time[before], at, values), estimate[before])


@pytest.mark.slow
def test_an_allowance_of_airtime_buys_a_finer_tolerance_with_polylines(tmp_path):
    log = log_of(tmp_path, walk(1440, size=0.3))
    events, drawn = (
        hushlink.tune(log, link="lorawan", max_delay=86_400, airtime_per_day=4, polyline=polyline)
        for polyline in (False, True)
    )
    assert 3.4 < drawn.facts["airtime_per_day"] <= 4 and not drawn.facts["left_out"]
    assert drawn.facts["tolerance"]["level"] < 0.75 * events.facts["tolerance"]["level"]
    assert 0.92 <= drawn.facts["coverage"] <= 0.995
    drawn.save(path := tmp_path / "tuned.toml")
    assert stated_contract(Config.load(path)) == stated_contract(drawn.config)
