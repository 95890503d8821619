"""What `hushlink firmware` writes and refuses. tests/sensor_node/c builds and runs it."""

import codecs
import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushlink.firmware import literals
from hushlink.firmware.constants import factors
from hushlink.firmware.folder import write_folder
from protocol.errors import InputError

LEVEL = '[source]\ncolumns = ["level"]\nperiod = 60\n[trigger]\ntolerance = 0.5\n'
GPS = "[sensor]\ngeographic = true\n{}\n[source]\nperiod = 1\n[trigger]\n{}\n"
MODEL = "[trigger]\ntolerance = 1\n[model]\nA = {A}\nQ = {Q}\nH = {H}\nR = {R}\n"
PLANE = [[1, 0], [0, 1]]


@pytest.fixture
def write(tmp_path):
    def write(text, name=None):
        (tmp_path / "tank.toml").write_text(text)
        write_folder(tmp_path / "tank.toml", tmp_path / "out", name)
        header = (tmp_path / "out/hushlink_config.h").read_text()
        return dict(re.findall(r"#define HUSHLINK_(\w+) (.*)", header))

    return write


def test_the_folder_has_the_library_and_what_each_build_tool_expects(write, tmp_path):
    macros = write(LEVEL + "max_silence = 20\nmin_interval = 90\n")
    assert (macros["NAME"], macros["PERIOD"], macros["MAX_PACKET"]) == ('"tank"', "60.0", "51")
    assert (macros["LONGEST_SILENCE"], macros["MIN_INTERVAL"]) == ("21", "2")
    files = {file.name: file.read_text() for file in (tmp_path / "out").iterdir()}
    assert {"hushlink.c", "hushlink.h", "main.c", "CMakeLists.txt"} < files.keys()
    arduino = dict(line.split("=", 1) for line in files["library.properties"].splitlines())
    assert {"name", "version", "author", "maintainer", "sentence", "paragraph", "url"} < set(
        arduino
    )
    platformio = json.loads(files["library.json"])
    assert platformio["version"] == arduino["version"]
    assert platformio["headers"] == [arduino["includes"]] == ["hushlink.h"]


def test_another_config_replaces_the_header_and_keeps_an_edited_example(write, tmp_path, caplog):
    before = write(LEVEL)
    (tmp_path / "out/main.c").write_text("mine")
    after = write(LEVEL + "[sensor]\nrepeat = 1\n")
    assert before["LAYOUT"] != after["LAYOUT"] and before["FINGERPRINT"] == after["FINGERPRINT"]
    assert (tmp_path / "out/main.c").read_text() == "mine"
    assert [record.message.split()[1] for record in caplog.records] == [f"{tmp_path}/out/main.c,"]


def test_a_name_chooses_its_own_table_of_a_file_for_many(write, caplog):
    text = LEVEL + "[sensors.north]\nperiod = 5\n"
    assert write(text, "north")["PERIOD"] == "5.0" and not caplog.records
    assert write(text)["PERIOD"] == "60.0" and "--name" in caplog.text


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "nothing says what the sensor reads"),
        ('[source]\ncolumns = ["a"]\n[trigger]\ntolerance = 1', "must state source.period"),
        (LEVEL + "beta = 2", "needs the deterministic trigger"),
        (LEVEL + 'predictor = "sod"', "needs .*predictor.*sodp"),
        (LEVEL + '[center]\nestimator = "sebkf"', "needs the readings"),
        (LEVEL.replace("60", "0.1") + "max_delay = 1e9", "trigger.max_delay is 10000000000 steps"),
        (GPS.format("max_payload = 11", "tolerance = 10"), "--max-payload is 11: give --tolerance"),
        (GPS.format("", "tolerance = [5, 10]"), "one tolerance for both east and north"),
        (GPS.format("", "tolerance = 0.001"), "too coarse"),
        (MODEL.format(A=PLANE, Q=PLANE, H=[[1, 0]], R=[[1]]), "must observe the whole state"),
        (MODEL.format(A=[[1]], Q=[[1]], H=[[1], [1]], R=PLANE), "rows of model.H depend"),
        (MODEL.format(A=[[1]], Q=[[1e20]], H=[[1]], R=[[1e-20]]), "float covariance"),
    ],
)
def test_a_config_that_cannot_be_served_is_refused_with_the_reason(write, tmp_path, text, reason):
    with pytest.raises(InputError, match=f"tank.toml: .*{reason}"):
        write(text)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["", "two\nlines", "x" * 129])
def test_a_name_that_no_line_could_carry_is_refused(write, name):
    with pytest.raises(InputError, match="printable characters: give another with --name"):
        write(LEVEL, name)


def test_a_file_in_the_place_of_the_folder_is_refused_and_kept(write, tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="cannot write to the folder"):
        write(LEVEL)
    assert (tmp_path / "out").read_text() == "mine"


@given(st.text('"\\?*/%\n\r\0a07é😀 '))
def test_any_text_stays_within_its_c_string(text):
    literal = literals.text(text)
    assert re.fullmatch(r'"([^"\\?*/\n\r]|\\[0-7]{3})*"', literal) and literal.isascii()
    assert codecs.escape_decode(literal[1:-1])[0] == text.encode()


@pytest.mark.parametrize("rank", [0, 2, 4])
def test_the_factors_multiply_to_the_covariance_even_if_it_is_singular(rank):
    root = np.random.default_rng(0).normal(size=(4, rank)) * [[1e5], [1], [1e-5], [1]]
    packed = np.zeros((4, 4))
    packed[np.tril_indices(4)] = factors(root @ root.T, 1e28)
    U, D = np.triu(packed.T, 1) + np.eye(4), packed.diagonal()
    assert (D >= 0).all()
    np.testing.assert_allclose(U * D @ U.T, root @ root.T, rtol=1e-4)
