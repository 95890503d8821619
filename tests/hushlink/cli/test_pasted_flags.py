"""A suggested flag, pasted onto the command that printed it, changes only what it speaks of."""

import io
import shlex

import numpy as np
import pytest

from hushlink.config import Config
from hushlink.sending.sources import load_log
from tests.sensor_node.sources.live import table

STEPS = np.arange(60)
COLUMNS = {
    "sun": np.maximum(0, 900 * np.sin(STEPS / 5)).round(1),
    "rain": 100 + STEPS // 2,
    "battery": [f"{3.3 + 0.1 * np.cos(k):.2f}" if k % 10 == 0 else "" for k in STEPS],
    "air temp": (20 + np.sin(STEPS)).round(2),
    "pump": ["ON"] * 30 + ["OFF"] * 30,
}
TEXT = table(STEPS, *COLUMNS.values(), header=",".join(["time", *COLUMNS]))
TOLERANCES = {"sun": 50, "rain": 2, "battery": 0.05, "air temp": 0.3}


def read(flags):
    keys = {"tolerance": list(TOLERANCES.values())}
    words = shlex.split(flags)
    for flag, value in zip(words[::2], words[1::2], strict=True):
        keys.setdefault(flag[2:].replace("-", "_").replace("column", "columns"), []).append(value)
    config = Config().with_settings(keys, "trigger", "source", "sensor")
    return config, load_log(io.StringIO(TEXT), config)


def suggested(flags, *wanted):
    advice = [line.partition(" give ")[2] for line in read(flags)[1].advice]
    return [next(line for line in advice if flag in line) for flag in wanted]


@pytest.mark.parametrize(
    "wanted",
    [
        ["--range"],
        ["--counter"],
        ["--state"],
        ["--stands-for"],
        ["--state", "--counter", "--stands-for", "--range"],
    ],
)
def test_each_column_is_still_sent_and_keeps_its_tolerance(wanted):
    config, log = read(" ".join(suggested("", *wanted)))
    keys = config.column_keys(log.series[0].names, geographic=False)
    assert {name: keys[name]["tolerance"] for name in keys if name != "pump"} == TOLERANCES
    assert ("pump" in keys) == ("--state" in wanted)


def test_columns_that_the_user_has_named_are_not_named_again():
    named = "--column temp --column battery --column rain --column sun"
    assert suggested(named, "--stands-for", "--counter") == [
        "--stands-for battery=11",
        "--counter rain",
    ]


def test_the_line_on_a_column_that_is_not_sent_says_how_to_keep_the_others():
    (line,) = (line for line in read("")[1].advice if line.startswith("not sent"))
    assert line.endswith("--column sun --column rain --column battery --column 'air temp'")
