import tomllib

import pytest

from hushlink import Config, InputError, constant_velocity
from hushlink.tuning import saving

TUNED = Config(
    model=constant_velocity(1.0),
    trigger={"tolerance": 0.5},
    source={"columns": ["x", "y"], "period": 1.0},
    sensors={'a.b "c"': {"model": constant_velocity(2.0), "period": 2.0}},
)
WRITTEN = """\
# The greenhouse.

[trigger]
alpha = 3
beta = 2
max_silence = 50  # the radio's limit

# Where it sends.
[sensor]
name    = 'north'  # on the door
key = "keys/north.key"

[model]
A = [[1]]  # by hand
Q = [[1]]
H = [[1]]
R = [[1]]
x0 = [5]

[sensors.gone]
period = 5

# The port.
[source]
baud = 9600

# The cellar.
[center]
record = "all.db"
# The end.
"""


@pytest.fixture
def warnings(monkeypatch):
    said = []
    monkeypatch.setattr(saving.log, "warning", lambda text, *values: said.append(text % values))
    return said


def saved(tmp_path, content):
    path = tmp_path / "sensor.toml"
    path.write_bytes(content)
    saving.save(TUNED, path)
    return path


def test_a_matrix_has_one_row_to_a_line():
    assert "H = [\n    [1, 0, 0, 0],\n    [0, 0, 1, 0],\n]\n" in TUNED.to_toml()
    assert Config.model_validate(tomllib.loads(TUNED.to_toml())) == TUNED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_what_a_person_wrote_stays_where_it_was(tmp_path, encoding, warnings):
    path = saved(tmp_path, WRITTEN.replace("\n", "\r\n").encode(encoding))
    text, config = path.read_text(), Config.load(path)
    for kept in (
        "# The greenhouse.\n",
        "max_silence = 50  # the radio's limit\n",
        "\n# Where it sends.\n[sensor]\nname    = 'north'  # on the door\nkey = \"keys/north.key\"",
        "\n# The port.\n[source]\nbaud = 9600\n",
        '\n# The cellar.\n[center]\nrecord = "all.db"\n',
        "# by hand\n",
        "# The end.\n",
    ):
        assert kept in text
    assert (config.model, config.sensors) == (TUNED.model, TUNED.sensors)
    assert config.trigger == TUNED.trigger.replace(max_silence=50)
    assert all(word in " ".join(warnings) for word in ("removed trigger.beta", "gone"))
    saving.save(TUNED, path)
    assert path.read_text() == text


@pytest.mark.parametrize(
    "text",
    [
        'sensor.name = "north"\ntrigger.alpha = 3\n',
        'sensor = { name = "north" }\ntrigger = { alpha = 3 }\nmodel = { A = [[1]] }',
        '[sensors.a]\nperiod = 1\n[sensor]\nname = "north"\n[sensors.b]\nperiod = 2\n',
        '[sensor]\nname = "north"',
    ],
)
def test_every_way_to_write_a_table_is_kept(tmp_path, text):
    config = Config.load(saved(tmp_path, text.encode()))
    assert config == TUNED.overridden(sensor={"name": "north"})


@pytest.mark.parametrize("content", [b"[sensor\nname = 1", b"version = 2", b"\xff\x00\xfe"])
def test_a_file_that_cannot_be_kept_is_left_alone(tmp_path, content):
    with pytest.raises(InputError, match="another file"):
        saved(tmp_path, content)
    assert (tmp_path / "sensor.toml").read_bytes() == content
