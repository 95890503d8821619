"""The ESPHome component, with the real `esphome` command, Mosquitto and a center.

PlatformIO would download its tools, so ESPHome only generates the code, and g++ builds it.
"""

import json
import re
import subprocess
from itertools import groupby

import pytest

import hushlink
from hushlink.config import Config
from hushlink.firmware import esphome
from hushlink.firmware.folder import write_folder
from tests.commands import until
from tests.firmware import call
from tests.servers import Mosquitto, installed

pytestmark = pytest.mark.slow

NAME, PERIOD = 'barn "${x}"', 0.25
COLUMNS = {
    "temp °C": {"tolerance": 0.3, "limits": [2.1]},
    "door": {"kind": "state", "labels": [True, False]},
    "mode": {"kind": "state", "labels": ["idle", "${run}"]},
}
# What each template sensor of the YAML returns, `ms` after the start. The thermometer then dies.
CLOCK = "static const uint32_t start = millis(); const uint32_t ms = millis() - start; "
LAMBDAS = {
    "my_temp_c": "if (ms > 4000) return {}; return ms < 2000 ? 2.1f : 7.0f;",
    "my_door": "return ms > 3000 && ms < 3100;",  # open for less than a step
    "my_mode": 'return std::string(ms < 1000 ? "idle" : "\\x24{run}");',
}


@pytest.fixture
def folder(tmp_path):
    installed("esphome")
    (contracts := tmp_path / "contracts").mkdir()
    config = Config.load(source={"period": PERIOD}, trigger={"max_silence": 4}, columns=COLUMNS)
    (contracts / "default.toml").write_text(config.to_toml())
    write_folder(contracts / "default.toml", tmp_path / "out", NAME, for_esphome=True)
    return tmp_path / "out"


def test_esphome_accepts_the_yaml_for_an_esp32_and_generates_its_code(folder):
    call("esphome", "compile", "--only-generate", folder / esphome.DEVICE_YAML)
    (main,) = folder.rglob("src/main.cpp")
    assert main.read_text().count("->add_column(") == len(COLUMNS)
    assert (main.parent / "esphome/components/hushlink/hushlink.c").exists()


def test_a_yaml_without_a_broker_is_refused_with_the_cure(folder):
    yaml = folder / esphome.DEVICE_YAML
    yaml.write_text(re.sub(r"\nmqtt:\n(  .*\n)+", "\n", yaml.read_text()))
    done = subprocess.run(["esphome", "config", yaml], capture_output=True, text=True)
    assert done.returncode and "add an `mqtt:` block" in done.stdout


def built_for_the_host(yaml):
    call("esphome", "compile", "--only-generate", yaml)
    (main,) = yaml.parent.rglob("src/main.cpp")
    source, flags = main.parent, ["-DUSE_HOST", "-DESPHOME_LOG_LEVEL=3", f"-I{main.parent}"]
    library = source / "esphome/components/hushlink/hushlink.c"
    call(installed("cc"), "-c", library, "-o", source / "library.o")

    # Most of the time goes into the headers, so they are compiled once.
    compiler = [installed("c++"), "-std=gnu++20", *flags]
    (common := source / "common.h").write_text('#include "esphome/core/application.h"\n')
    call(*compiler, common)
    call(
        *compiler,
        "-include",
        common,
        *source.rglob("*.cpp"),
        source / "library.o",
        "-o",
        source / "program",
    )
    return source / "program"


def test_on_the_host_it_reaches_a_center_through_mosquitto(folder, launch, tmp_path):
    broker = Mosquitto(launch, tmp_path, "allow_anonymous true")
    yaml = folder / esphome.HOST_YAML
    text = yaml.read_text().replace("1883", str(broker.port))
    for entity, code in LAMBDAS.items():
        before, _, after = text.partition(f"id: {entity}\n")
        text = f"{before}id: {entity}\n" + after.replace(
            '"return {};"', json.dumps(CLOCK + code), 1
        )
    yaml.write_text(text)
    program = built_for_the_host(yaml)

    broker.start()
    confirmed, address = [], f"mqtt://127.0.0.1:{broker.port}"
    center = hushlink.Center(
        bind="127.0.0.1:0",
        listen=address,
        contracts=tmp_path / "contracts",
        on_confirmed=confirmed.append,
    )
    with (
        center,
        subprocess.Popen([program], env={"ESPHOME_PREFDIR": tmp_path, "HOME": tmp_path}) as device,
    ):
        try:
            until(lambda: sum(e.unread == ("temp °C",) for e in confirmed[8:]) >= 3)
        finally:
            device.kill()
    assert not center.dropped and {e.track for e in confirmed} == {NAME}

    def course(column):
        read = [e for e in confirmed if e.status != "unknown" and column not in e.unread]
        return [e.values[column] for e in read]

    assert [value for value, _ in groupby(course("door"))] == [False, True, False]
    assert [value for value, _ in groupby(course("mode"))] == ["idle", "${run}"]
    temperatures = course("temp °C")
    assert temperatures[0] == 2.1 and abs(temperatures[-1] - 7) <= 0.3
    assert all(value == 2.1 or abs(value - 7) <= 0.3 for value in temperatures)
