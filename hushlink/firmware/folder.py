"""Writes the library's folder."""

import logging
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

from hushlink.config import Config
from hushlink.firmware import esphome, manifests, precision, sketch
from hushlink.firmware.constants import against_floats
from hushlink.firmware.footprint import struct_bytes
from hushlink.firmware.header import header
from hushlink.firmware.target import FirmwareTarget, target_for
from hushlink.runtime.output import check_output, writing
from hushlink.runtime.terminal import printable
from protocol.errors import InputError

log = logging.getLogger("hushlink")

LIBRARY = ("hushlink.c", "hushlink.h")
EXAMPLE = ("main.c", "CMakeLists.txt")


def load_target(
    config_file: Path, name: str | None = None, max_payload: int | None = None
) -> FirmwareTarget:
    config = Config.load(config_file, sensor={"max_payload": max_payload})
    chosen = name if name is not None else config.sensor.name or config_file.stem
    with _about(config_file):
        target = target_for(config, chosen)
    if config.sensors and config.table_of(chosen) is None:
        log.warning("%r has no [sensors.ID] table, so it gets the shared model: see --name", chosen)
    return target


@contextmanager
def _about(config_file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{config_file}: {error}") from None


def write_folder(
    config_file: Path,
    out: Path,
    name: str | None = None,
    *,
    max_payload: int | None = None,
    for_esphome: bool = False,
) -> FirmwareTarget:
    """The library and its header are replaced. Examples stay, as the user may have edited them."""
    target = load_target(config_file, name, max_payload)
    with _about(config_file):
        library = {file: _source(file) for file in LIBRARY}
        library["hushlink_config.h"] = header(target, "".join(library.values()).encode())
        if for_esphome:
            own = library | esphome.component(target)
            replaced = {f"{esphome.COMPONENT}/{file}": text for file, text in own.items()}
    if for_esphome:
        _write(out, replaced, esphome.examples(target), config_file)
        return target
    if reason := against_floats(target.contract):
        log.warning("this will not build where a double has 32 bits, as on AVR: %s", reason)
    examples = {file: _source(file) for file in EXAMPLE} | {
        "library.properties": manifests.arduino(on_avr=not reason),
        "library.json": manifests.platformio(on_avr=not reason),
        sketch.sketch_file(out).name: sketch.sketch(target),
    }
    _write(out, library, examples, config_file)
    return target


def _write(out: Path, replaced: dict[str, str], kept: dict[str, str], config_file: Path) -> None:
    try:
        for file in replaced | kept:
            (out / file).parent.mkdir(parents=True, exist_ok=True)
            check_output(out / file, config_file)
        present = {file: (out / file).read_bytes() for file in kept if (out / file).exists()}
    except OSError as error:
        raise InputError(f"cannot write to the folder {out}: {error.strerror}") from None
    for file, text in (replaced | kept).items():
        if file not in present:
            with writing(out / file) as stream:
                stream.write(text)
        elif present[file] != text.encode():
            log.warning("kept %s, which differs from ours; delete it to get ours", out / file)


def next_steps(
    target: FirmwareTarget, config_file: Path, out: Path, *, for_esphome: bool = False
) -> str:
    """What was written, and the commands with which to try it."""
    folder, program = _word(out), _word(out / "sensor", program=True)
    named = config_file.stem == target.name and config_file.suffix == ".toml"
    copy = (
        []
        if named
        else [f"  mkdir -p contracts && cp -i {_word(config_file)} contracts/default.toml"]
    )
    center = f"--contracts {_word(config_file.parent) if named else 'contracts'} --record tracks.db"
    if for_esphome:
        trial = [
            f"Put your network, broker and sensors into {out / esphome.DEVICE_YAML}, and then:",
            "",
            *copy,
            f"  esphome run {_word(out / esphome.DEVICE_YAML)}",
            f"  hushlink center --listen mqtt://BROKER {center}",
        ]
    else:
        trial = [
            *_on_avr(target),
            f"The Arduino sketch is {sketch.sketch_file(out)}. To try the sensor on this machine:",
            "",
            f"  cc -o {program} {folder}/*.c -lm",
            *copy,
            f"  {program} < readings.txt | hushlink center --listen - {center}",
            "",
            f"Each line of readings.txt is a step of {target.contract.period:g} s, and holds: "
            + ", ".join(target.columns),
        ]
    assert target.contract.one_way is not None
    lines = [
        f"Wrote the sensor {target.name!r} to {out}. Its packets have up to "
        f"{target.contract.one_way.max_payload} bytes (--max-payload).",
        f"Its struct takes {struct_bytes(target, avr=False)} bytes of RAM on a 32-bit board.",
        *trial,
    ]
    return "\n".join(map(printable, lines))


def _on_avr(target: FirmwareTarget) -> list[str]:
    """The struct's size there, and the readings that a float can carry."""
    contract = target.contract
    if against_floats(contract):
        return []
    floats, _ = precision.largest_readings(contract)
    named = contract.columns.by_component if contract.columns else ()
    ranges = [
        f"{target.columns[row]} up to ±{floats[row]:.2g}"
        for row in target.column_macros
        if not named or (named[row].kind == "number" and not named[row].relative)
    ]
    limit = f", and a float keeps the tolerance of {', '.join(ranges)}" if ranges else ""
    return [f"On AVR it takes {struct_bytes(target, avr=True)} bytes{limit}."]


def _word(path: Path, *, program: bool = False) -> str:
    """For a shell, which looks elsewhere for a bare name, and takes a dash for a flag."""
    text = str(path)
    return shlex.quote(f"./{text}" if text[0] == "-" or (program and "/" not in text) else text)


def _source(file: str) -> str:
    return (files("sensor_node") / "c" / file).read_text(encoding="utf-8")
