"""A mistake made in Python is an InputError that names the argument."""

import inspect
import io
import pickle
import tomllib
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from pydantic import ValidationError

import hushlink
from hushlink import Config, InputError, Model, Sensor
from hushlink.runtime.wording import as_arguments, command_line, python_entry
from protocol.encoding.codec import decode
from protocol.errors import PeerError

ONE = {"A": [[1]], "Q": [[1]], "H": [[1]], "R": [[1]]}
DOUBTFUL = "time,a\n01/02/2024 10:00,1\n01/02/2024 10:01,2\n"


@pytest.mark.parametrize(
    ("mistake", "named", "also"),
    [
        (lambda: Sensor(tolerance=-1), "`tolerance`", ValueError),
        (lambda: Sensor(max_silence="x"), "`max_silence`", ValueError),
        (lambda: Sensor(tolerence=1), "did you mean 'tolerance'", TypeError),
        (lambda: Sensor(names=5), "names is 5", TypeError),
        (lambda: Sensor().push(1, np.arange(2)), "one reading at a time", ValueError),
        (lambda: hushlink.Subscriber(5), "connect is 5: give a str", AttributeError),
        (lambda: hushlink.Subscriber(trak="a"), "'trak'", TypeError),
        (lambda: hushlink.z_star("m", beta=5, period=1), "give a Model", AttributeError),
        (lambda: next(hushlink.read_recording(5)), "path is 5", TypeError),
        (lambda: Sensor(5), "config is 5", TypeError),
        (lambda: Sensor().push(1, time="yesterday"), "time 'yesterday'", TypeError),
        (lambda: Sensor().push(1, time=np.datetime64("NaT")), "time is NaT", ValueError),
        (
            lambda: Sensor(names=["a"], tolerance=[1, 2], period=1).push(1),
            "`tolerance`",
            ValueError,
        ),
        (lambda: hushlink.Center(max_sensors=0), "`max_sensors`", ValueError),
        (
            lambda: hushlink.tune({"a": [1, 2]}, columns="b"),
            "no column fits `columns` 'b'",
            ValueError,
        ),
        (lambda: hushlink.tune(io.StringIO(DOUBTFUL)), 'dates="day-first"', ValueError),
        (lambda: hushlink.tune(rate="low"), "rate is 'low'", TypeError),
        (lambda: hushlink.measure(5), "source is 5", TypeError),
        (lambda: hushlink.study(runs=0), "`runs`", ValueError),
        (lambda: next(hushlink.read_recording("x", reselections=-1)), "`reselections`", ValueError),
        (lambda: Config.load(triger={"alpha": 1}), "did you mean 'trigger'", AttributeError),
        (lambda: Config.load(trigger=5), "trigger is 5", AttributeError),
        (lambda: Config.load(source={"period": -1}), "`period`", ValueError),
        (lambda: Config.load(source={"periode": 1}), "source.periode", ValueError),
        (lambda: Config(trigger={"alpha": -1}), "trigger.alpha", ValidationError),
        (lambda: Model(**ONE | {"R": [[-1]]}), "R is not positive definite", ValidationError),
        (lambda: Model(A=[[1]]), "Q is required", ValidationError),
    ],
)
def test_a_mistake_names_the_argument_and_is_caught_as_it_always_was(mistake, named, also):
    with pytest.raises(InputError) as caught:
        mistake()
    assert named in str(caught.value) and "--" not in str(caught.value)
    assert isinstance(caught.value, also)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_fault_of_our_own_is_not_blamed_on_sound_arguments():
    @python_entry
    def faulty(size: float, names: Sequence[str], place: str | Path | None, **settings: Any):
        return len(size)

    with pytest.raises(TypeError, match="has no len") as caught:
        faulty(np.float32(1), np.array(["a"]), None, other=1)
    assert not isinstance(caught.value, InputError)


def test_the_command_line_keeps_its_flags():
    with command_line(), pytest.raises(InputError, match="give --dates day-first"):
        hushlink.tune(io.StringIO(DOUBTFUL))


def test_a_warning_names_arguments_too(caplog, monkeypatch):
    monkeypatch.setattr(hushlink.config.log, "handlers", [caplog.handler])
    Sensor(tolerance=1, beta=2)
    assert "beta=2 leaves it to chance" in caplog.text


@pytest.mark.parametrize(
    "text", ["a--b.csv: empty", "--x.csv: empty", "column '--gain' or \"it's --on\"", "run `x --y`"]
)
def test_the_users_own_text_is_left_alone(text):
    assert as_arguments(f"the model's {text}; give --id-column none") == (
        f'the model\'s {text}; give id_column="none"'
    )


def test_every_way_into_the_product_rewords_its_errors():
    plain_maths = {"predict", "update", "constant_velocity"}
    for name in set(hushlink.__all__) - plain_maths:
        entry = getattr(hushlink, name)
        if inspect.isfunction(entry):
            assert hasattr(entry, "__wrapped__"), name


def test_a_peers_keys_are_never_taken_for_keyword_arguments():
    with pytest.raises(PeerError):
        decode(b"\x82\xa4type\xa4wait\xc4\x01k\x01")


def test_settings_take_numpy_scalars():
    config = Config.load(
        trigger={"tolerance": np.float32(0.1), "max_silence": np.int64(7)},
        source={"period": np.timedelta64(1_500_000_000, "ns"), "columns": np.array(["a"])},
        sensor={"give_up": timedelta(minutes=1), "wall_clock": np.True_},
    )
    assert (config.trigger.tolerance, config.trigger.max_silence) == ((0.1,), 7)
    assert (config.source.period, config.source.columns) == (1.5, ("a",))
    assert Config(trigger={"tolerance": np.array([1, 2])}).trigger.tolerance == (1, 2)


def test_the_version_is_the_projects():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    assert hushlink.__version__ == project["project"]["version"]
