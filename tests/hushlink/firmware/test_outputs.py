"""The payload limit, the JSON, the sketch and the ESPHome folder of `hushlink firmware`."""

import json
import re
import zlib

import pytest

from hushlink.config import Config
from hushlink.firmware import literals
from hushlink.firmware.description import description
from hushlink.firmware.folder import load_target, next_steps, write_folder
from hushlink.sending.stated import stated_contract
from protocol.errors import InputError
from tests import commands
from tests.firmware import call
from tests.one_way import Center

LEVEL = '[source]\ncolumns = ["level"]\nperiod = 60\n[trigger]\ntolerance = 0.6\n'


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "tank.toml").write_text(text)
        return tmp_path / "tank.toml"

    return file


@pytest.mark.parametrize(
    ("sensor", "flag", "payload"),
    [
        ("", None, 51),
        ('link = "udp"', None, 1200),
        ('connect = "udp://center:5555"', None, 1200),
        ('link = "lorawan"\nmax_payload = 115', None, 115),
        ('link = "udp"', 64, 64),
    ],
)
def test_the_payload_limit_is_the_one_tuned_for(file, tmp_path, sensor, flag, payload):
    config = file(f"{LEVEL}[sensor]\n{sensor}\n")
    target = write_folder(config, tmp_path / "out", max_payload=flag)
    assert f"HUSHLINK_MAX_PACKET {payload}\n" in (tmp_path / "out/hushlink_config.h").read_text()
    assert f"up to {payload} bytes" in next_steps(target, config, tmp_path / "out")


def test_the_json_and_the_manual_are_enough_to_write_a_packet(file):
    config = file(LEVEL)
    facts = json.loads(json.dumps(description(load_target(config))))

    def golomb(count, order):
        digits = f"{count + 2**order:b}"
        return "0" * (len(digits) - 1 - order) + digits

    cells = round(21.5 / facts["packing"]["grid"][0]) - facts["one_way"]["base"][0]
    zigzag = f"{2 * cells:b}"
    bits = "0" * 11 + golomb(1, facts["packing"]["step_order"]) + golomb(len(zigzag), 3)
    bits += zigzag[1:] + "0"
    size = (len(bits) + 16 + 7) // 8
    bare = int(bits.ljust(8 * size, "0"), 2)
    check = zlib.crc32(bare.to_bytes(size)) ^ int(facts["fingerprint"], 16)
    center = Center(stated_contract(Config.load(config)))
    center.take((bare | check % 2 ** (8 * size - len(bits))).to_bytes(size), 0)
    assert center.rows[0][1] == pytest.approx([21.5])


@pytest.mark.slow
def test_json_alone_prints_one_document_and_writes_nothing(file, tmp_path):
    config = file(LEVEL + '[columns.pump]\nkind = "state"\nlabels = ["OFF", true]\n')
    facts = json.loads(call(*commands.COMMAND, "firmware", config, "--json", cwd=tmp_path).stdout)
    assert facts["columns"][1]["labels"] == ["OFF", True]
    assert [path.name for path in tmp_path.iterdir()] == ["tank.toml"]


def test_any_names_become_different_identifiers():
    names = ["temp °C", "temp_c", "TEMP-C", "温度", "湿度", "*/ x", "temp c 2"]
    words = literals.identifiers(names)
    assert len(set(words)) == len(names) and words[0] == "TEMP_C"
    assert all(re.fullmatch("[A-Z0-9_]+", word) for word in words)


def test_the_sketch_has_the_folders_name_and_is_kept_once_edited(file, tmp_path):
    write_folder(file(LEVEL), tmp_path / "barn")
    assert (
        "hushlink_set(&sensor, HUSHLINK_COLUMN_LEVEL," in (tmp_path / "barn/barn.ino").read_text()
    )
    (tmp_path / "barn/barn.ino").write_text("mine")
    write_folder(file(LEVEL), tmp_path / "barn")
    assert (tmp_path / "barn/barn.ino").read_text() == "mine"


@pytest.mark.parametrize("name", ["van/trailer", "a+", "#"])
def test_esphome_refuses_a_name_that_is_no_level_of_a_topic(file, tmp_path, name):
    with pytest.raises(InputError, match="give another with --name"):
        write_folder(file(LEVEL), tmp_path / "out", name, for_esphome=True)
    assert not (tmp_path / "out").exists()
