"""The contract that a config states by itself, and configs that cannot serve a one-way link."""

import re

import numpy as np
import pytest

from hushlink import Sensor
from hushlink.config import Config
from hushlink.contracts import ContractFolder
from hushlink.sending.nodes import compare_with_file, plan_one_way
from hushlink.sending.plan import terms_for
from hushlink.sending.sources import load_log
from hushlink.sending.stated import disagreement, event_size, stated_contract
from protocol.encoding.one_way_packets import fingerprint, read_packet
from protocol.errors import InputError
from protocol.geo.frame import Frame
from tests.one_way import Center, position

PLANE, HOME = ("east", "north"), Frame(latitude=52, longitude=5)


def config_of(tolerance, period=1.0, columns=(), **sensor):
    source = {"period": period, "columns": columns}
    return Config.load(
        trigger={"tolerance": tolerance}, source=source, sensor={"link": "lorawan", **sensor}
    )


def contract_for(config, first):
    names, frame = (PLANE, HOME) if len(first) == 2 else (("level",), None)
    return terms_for(config, names, 1.0, 0.0, frame, np.array(first, float)).contract


@pytest.mark.parametrize(("tolerance", "size", "first"), [(10, 11, [0, 0]), (0.01, 8, [1e9])])
def test_a_first_event_that_cannot_fit_is_refused_with_a_tolerance_that_would(
    tolerance, size, first
):
    with pytest.raises(InputError, match=f"--max-payload is {size}") as refusal:
        contract_for(config_of(tolerance, max_payload=size), first)
    wider = float(re.search(r"--tolerance ([^ ,]+)", str(refusal.value))[1])
    assert event_size(contract_for(config_of(wider, max_payload=size), first)) <= size
    assert wider <= (100 if len(first) == 2 else 1000)
    roomier = int(re.search(r"raise --max-payload to (\d+)", str(refusal.value))[1])
    assert event_size(contract_for(config_of(tolerance, max_payload=roomier), first)) == roomier


def test_the_first_reading_is_no_part_of_what_the_ends_agree_on():
    config = config_of(0.5, columns=["level"])
    assert disagreement(config, contract_for(config, [1013.2])) is None


@pytest.mark.parametrize(
    ("config", "first", "lack"),
    [
        (config_of(10, columns=["y", "x"]), [0, 0], "sensor.geographic = true"),
        (config_of(1, None, ["level"]), [5], "source.period"),
        (config_of(1, 2.0, ["level"]), [5], "source.period = 1"),
        (config_of(1), [5], "the model"),
    ],
)
def test_a_config_that_tells_the_center_too_little_is_told_what_it_lacks(config, first, lack):
    assert lack in disagreement(config, contract_for(config, first))


@pytest.mark.parametrize(
    ("trigger", "reason"),
    [
        ({"alpha": 5, "beta": 2}, "deterministic trigger"),
        ({"tolerance": 10, "predictor": "sod"}, "sodp"),
        ({"tolerance": (10, 20)}, "one tolerance"),
        ({"tolerance": 0.005}, "too coarse"),
    ],
)
def test_what_a_one_way_link_cannot_carry_is_refused(trigger, reason):
    config = Config.load(trigger=trigger, source={"period": 1}, sensor={"geographic": True})
    with pytest.raises(InputError, match=reason):
        stated_contract(config)


def test_a_grid_bounds_the_cells_of_a_position():
    assert 0.5 < position(trigger={"grid": 1.0}).packing.grid[0] <= 1.0


def test_a_one_way_sensor_without_a_heartbeat_draws_a_warning(caplog):
    config = Config.load(trigger={"max_silence": 0})
    assert not caplog.records
    config.overridden(sensor={"connect": "-"})
    assert "looks calm" in caplog.text


def test_columns_that_name_a_position_have_a_tolerance_in_metres():
    assert stated_contract(config_of(10, columns=["Longitude", "lat"])).globe is not None
    assert stated_contract(config_of(10, columns=["lat", "lon"], geographic=False)).globe is None


def test_a_flag_that_the_center_must_know_of_draws_a_warning(caplog):
    filed = config_of(1, columns=["level"])
    compare_with_file(filed, filed.overridden(sensor={"repeat": 2, "max_payload": 11}))
    assert not caplog.records
    compare_with_file(filed, filed.overridden(trigger={"live_tolerance": 5}))
    assert "file in trigger.live_tolerance:" in caplog.text
    compare_with_file(filed, filed.overridden(source={"columns": ["level", "flow"]}))
    assert "file in source.columns:" in caplog.text


def test_columns_in_another_order_than_the_centers_are_refused():
    filed = config_of(1, columns=["temp", "hum"])
    with pytest.raises(InputError, match="order"):
        compare_with_file(filed, filed.overridden(source={"columns": ["hum", "temp"]}))
    with (
        pytest.raises(InputError, match="order"),
        Sensor(filed, send=len, names=["hum", "temp"]) as s,
    ):
        s.push([50, 20])


def first_estimate(config, reading):
    packets = []
    with Sensor(config, send=packets.append) as sensor:
        sensor.push(reading)
    (block,) = Center(stated_contract(config)).take(packets[0], 0)
    return next(iter(block.estimates()))


def test_a_mapping_goes_in_the_order_of_the_configs_columns(caplog):
    estimate = first_estimate(config_of(1, columns=["temp", "hum"]), {"hum": 50, "temp": 20})
    assert estimate.mean == pytest.approx([20, 50], abs=1) and not caplog.records


@pytest.mark.parametrize("stated", [{"geographic": True}, {"columns": ["lat", "lon"]}], ids=str)
def test_python_takes_a_position_where_the_center_does(stated, caplog):
    estimate = first_estimate(config_of(10, **stated), (52, 5))
    assert (estimate.latitude, estimate.longitude) == pytest.approx((52, 5), abs=1e-4)
    assert not caplog.records


FLEET = """
[trigger]
tolerance = 1
[source]
columns = ["level"]
period = 60
[sensors."c/d".model]
A = [[1]]
Q = [[7]]
H = [[1]]
R = [[0.01]]
"""


@pytest.mark.parametrize(
    ("name", "ids"),
    [
        (None, ["c/d", "e"]),
        ("van", ["c/d", "e"]),
        ("van", ["c/d"]),
        ("c/d", ["c/d"]),
        ("c/d", ["e"]),
    ],
)
def test_both_ends_take_the_same_table_of_a_fleets_config(tmp_path, name, ids):
    (tmp_path / "default.toml").write_text(FLEET)
    rows = (f"{1_700_000_000 + 60 * k},{own},{k}\n" for k in range(20) for own in ids)
    (tmp_path / "log.csv").write_text("time,id,level\n" + "".join(rows))
    flags = {"sensor": {"name": name, "connect": "-"}, "source": {"id_column": "id"}}
    config = Config.load(tmp_path / "default.toml", **flags)
    plans = plan_one_way(load_log(tmp_path / "log.csv", config), config)
    assert plans[0].terms.contract.model.Q == 7
    for plan in plans:
        stated = ContractFolder(tmp_path)(plan.name)
        assert fingerprint(stated.contract) == fingerprint(plan.terms.contract)
    with Sensor(config, name=plans[0].name, send=(packets := []).append) as sensor:
        sensor.push(3)
    assert read_packet(plans[0].terms.contract, packets[0]).first
