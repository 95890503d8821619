"""From flags, keywords and `[columns.NAME]` tables to the columns of a contract."""

import shlex
import tomllib

import pytest
import typer
from typer.testing import CliRunner

from hushlink import Config, InputError
from hushlink.cli import flags
from hushlink.runtime.wording import command_line
from hushlink.sending.stated import stated_contract

TABLES = """
[columns.temp]
tolerance = 0.3
limits = [2.0, 30.0]
unit = "°C"

[columns.lux]
tolerance = 5
relative = 0.1
minimum = 0

[columns.pump]
kind = "state"

[columns.pulses]
kind = "counter"
tolerance = 10

[columns.batt]
tolerance = 0.05
stands_for = 3600
"""
FLAGS = (
    "--tolerance temp=0.3 --limit temp=2 --limit temp=30 --unit temp=°C --tolerance lux=5 "
    "--tolerance lux=10% --range lux=0: --state pump --counter pulses --tolerance pulses=10 "
    "--tolerance batt=0.05 --stands-for batt=3600"
)
KEYWORDS = {
    "tolerance": {"temp": 0.3, "lux": [5, "10%"], "pulses": 10, "batt": 0.05},
    "limit": {"temp": [2, 30]},
    "unit": {"temp": "°C"},
    "range": {"lux": (0, None)},
    "state": "pump",
    "counter": ["pulses"],
    "stands_for": {"batt": 3600},
}
KEYS_AS_KEYWORDS = {
    "tolerance": {"temp": 0.3, "lux": 5, "pulses": 10, "batt": 0.05},
    "relative": {"lux": 0.1},
    "limits": {"temp": [2, 30]},
    "unit": {"temp": "°C"},
    "minimum": {"lux": 0},
    "kind": {"pump": "state", "pulses": "counter"},
    "stands_for": {"batt": 3600},
}


def by_flags(line):
    loaded, alone = [], typer.Typer()

    @alone.command()
    @flags.with_settings("source", "columns", "trigger")
    def command(given):
        loaded.append(given.load())

    with command_line():
        CliRunner().invoke(alone, shlex.split(line), catch_exceptions=False)
    return loaded[0]


def columns(line, *readings):
    found = by_flags(line).named_columns(readings, geographic=readings[:2] == ("east", "north"))
    return {column.name: column for column in found}


@pytest.fixture
def file(tmp_path):
    (file := tmp_path / "c.toml").write_text(TABLES)
    return file


def test_tables_flags_and_keywords_describe_the_same_columns(file):
    tables = tomllib.loads(TABLES)["columns"]
    forms = [KEYWORDS, KEYS_AS_KEYWORDS, {"columns": tables}]
    configs = [Config().with_settings(form, "trigger", "source") for form in forms]
    for config in [Config.load(file), by_flags(FLAGS), *configs]:
        assert tomllib.loads(config.to_toml()) == {"version": 1, "columns": tables}


def test_describing_a_column_selects_it_after_those_of_column():
    assert by_flags("--state pump --column hum --unit hum=%").selected == ("hum", "pump")


@pytest.mark.parametrize("line", ["--tolerance 1 --tolerance 2", "--tolerance 1 --stands-for a=60"])
def test_without_a_promise_for_some_column_the_contract_is_a_plain_one(line):
    config = by_flags(f"--column a --column b --period 1 {line}")
    assert stated_contract(config).columns is None


def test_a_tolerance_for_all_serves_the_numeric_columns_that_have_none():
    found = columns("--tolerance 2 --tolerance b=10% --state s --counter c", "a", "b", "c", "s")
    sizes = [(column.tolerance, column.relative) for column in found.values()]
    assert sizes == [(2, None), (None, 0.1), (2, None), (None, None)]


@pytest.mark.parametrize(
    "line", ["1 --tolerance 10%", "1 --tolerance lux=10%", "lux=1 --tolerance 10%"]
)
def test_a_size_and_a_percentage_for_one_column_both_apply(line):
    lux = columns(f"--tolerance {line}", "lux")["lux"]
    assert (lux.tolerance, lux.relative) == (1, 0.1)


def test_a_list_of_tolerances_keeps_its_order_when_one_column_gets_its_own():
    found = columns("--tolerance 1 --tolerance 2 --tolerance 3 --tolerance b=9", "a", "b", "c")
    assert [column.tolerance for column in found.values()] == [1, 9, 3]


def test_a_flags_tolerance_replaces_both_of_the_files_and_leaves_the_other_keys(file):
    names = ("temp", "lux", "pump", "pulses", "batt")
    one = columns(f"--config {file} --tolerance lux=2", *names)
    assert (one["lux"].tolerance, one["lux"].relative, one["lux"].minimum) == (2, None, 0)
    assert one["temp"].tolerance == 0.3
    every = columns(f"--config {file} --tolerance 1", *names)
    assert [column.tolerance for column in every.values()] == [1, 1, None, 1, 1]
    assert every["temp"].limits == (2, 30)


def test_a_percentage_replaces_the_tolerance_that_a_file_has_for_that_column_alone(file):
    file.write_text("trigger.tolerance = 50\nsource.columns = ['lux']")
    assert columns(f"--config {file} --tolerance lux=10%", "lux")["lux"].tolerance is None
    file.write_text("trigger.tolerance = 50\nsource.columns = ['lux', 'co2']")
    found = columns(f"--config {file} --tolerance lux=10%", "lux", "co2")
    assert [column.tolerance for column in found.values()] == [None, 50]


def test_a_live_tolerance_for_all_replaces_the_files(file):
    file.write_text("source.period = 1\n[columns.a]\ntolerance = 1\nlive_tolerance = 9")
    contract = stated_contract(by_flags(f"--config {file} --live-tolerance 3"))
    assert contract.live_trigger.Z.tolist() == [[9]]


def test_a_column_is_found_by_a_part_of_its_name_which_may_hold_an_equals_sign():
    found = columns("--tolerance co2=5 --tolerance a=b=1", "CO2 (ppm)", "a=b")
    assert {name: column.tolerance for name, column in found.items()} == {"CO2 (ppm)": 5, "a=b": 1}


def test_position_is_the_track_where_there_is_one_and_else_a_column_like_any():
    assert columns("--tolerance position=5", "east", "north")["position"].kind == "position"
    assert columns("--tolerance position=5", "position")["position"].kind == "number"


def test_a_live_tolerance_widens_one_column_and_never_a_state():
    line = "--tolerance a=1 --tolerance b=10% --state s --live-tolerance a=4 --period 1"
    contract = stated_contract(by_flags(f"{line} --live-tolerance b=50%"))
    sizes = contract.live_trigger.Z.diagonal() ** 0.5
    assert sizes == pytest.approx([4, 0.405465, contract.columns[2].size])  # ln 1.5


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (
            "--state a --limit a=1",
            "'a': limits does not apply to a state: its values have no order",
        ),
        ("--state a --tolerance a=1", "it is always exact"),
        ("--state a --counter a", "two of kind: state and counter"),
        ("--tolerance a=1 --tolerance a=2", "two of tolerance: 1.0 and 2.0"),
        ("--tolerance a=100%", "'a': relative must be less than 1"),
        ("--tolerance a=0", "'a': tolerance must be greater"),
        ("--tolerance a=nan", "'a': tolerance must be"),
        ("--tolerance a=big", "--tolerance is 'a=big': give, for example, 0.3"),
        ("--tolerance =1", "--tolerance is '=1'"),
        ("--limit 2", "--limit is '2': give, for example, temp=2"),
        ("--range a=5", "--range is 'a=5'"),
        ("--range a=:", "--range is 'a=:'"),
        ("--tolerance 1 --range a=5:1", r"minimum \(5\) must be below the maximum"),
        ("--tolerance 1 --hysteresis a=0.1", "needs a limit"),
        ("--state a --alpha 3", "only under a tolerance"),
        ("--tolerance a=1 --beta 2", "only under a tolerance"),
        ("--tolerance a=1 --predictor sod", "named columns need .*sodp"),
        ("--tolerance z=1", "no column fits 'z'; the sensor has 'a'"),
    ],
)
def test_keys_that_cannot_hold_are_refused_with_the_reason(line, reason):
    with pytest.raises(InputError, match=reason):
        columns(line, "a")


@pytest.mark.parametrize("size", ["position=10%", "10%"])
def test_a_relative_tolerance_on_a_position_is_refused(size):
    with pytest.raises(InputError, match="no size to take a share of"):
        columns(f"--tolerance {size}", "east", "north")
