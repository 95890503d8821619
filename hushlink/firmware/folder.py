"""Writes the library's folder."""

import logging
import shlex
from importlib.resources import files
from pathlib import Path

from hushlink.config import Config
from hushlink.firmware import manifests
from hushlink.firmware.header import header
from hushlink.firmware.target import FirmwareTarget, target_for
from hushlink.runtime.output import check_output, writing
from hushlink.runtime.terminal import printable
from protocol.errors import InputError

log = logging.getLogger("hushlink")

LIBRARY = ("hushlink.c", "hushlink.h")
EXAMPLE = ("main.c", "CMakeLists.txt")


def write_folder(config_file: Path, out: Path, name: str | None = None) -> FirmwareTarget:
    """The library and its header are replaced. Other files stay, as they may be the user's own."""
    config = Config.load(config_file)
    chosen = name if name is not None else config.sensor.name or config_file.stem
    try:
        target = target_for(config, chosen)
        library = {file: _source(file) for file in LIBRARY}
        library["hushlink_config.h"] = header(target, "".join(library.values()).encode())
    except InputError as error:
        raise InputError(f"{config_file}: {error}") from None
    if config.sensors and config.table_of(chosen) is None:
        log.warning("%r has no [sensors.ID] table, so it gets the shared model: see --name", chosen)
    others = {file: _source(file) for file in EXAMPLE}
    others |= {"library.properties": manifests.arduino(), "library.json": manifests.platformio()}

    try:
        out.mkdir(parents=True, exist_ok=True)
        for file in library | others:
            check_output(out / file, config_file)
        present = {file: (out / file).read_bytes() for file in others if (out / file).exists()}
    except OSError as error:
        raise InputError(f"cannot write to the folder {out}: {error.strerror}") from None
    for file, text in (library | others).items():
        if file not in present:
            with writing(out / file) as stream:
                stream.write(text)
        elif present[file] != text.encode():
            log.warning("kept %s, which differs from ours; delete it to get ours", out / file)
    return target


def next_steps(target: FirmwareTarget, config_file: Path, out: Path) -> str:
    folder, program = _word(out), _word(out / "sensor", program=True)
    named = config_file.stem == target.name and config_file.suffix == ".toml"
    contracts = _word(config_file.parent) if named else "contracts"
    copy = f"  mkdir -p contracts && cp -i {_word(config_file)} contracts/default.toml"
    lines = [
        f"Wrote the sensor {target.name!r} to {out}. To try it on this machine:",
        "",
        f"  cc -o {program} {folder}/*.c -lm",
        *([] if named else [copy]),
        f"  {program} < readings.txt | hushlink center --listen - --contracts {contracts} "
        "--record tracks.db",
        "",
        f"Each line of readings.txt is a step of {target.contract.period:g} s, and holds: "
        + ", ".join(target.columns),
    ]
    return "\n".join(map(printable, lines))


def _word(path: Path, *, program: bool = False) -> str:
    """For a shell, which looks elsewhere for a bare name, and takes a dash for a flag."""
    text = str(path)
    return shlex.quote(f"./{text}" if text[0] == "-" or (program and "/" not in text) else text)


def _source(file: str) -> str:
    return (files("sensor_node") / "c" / file).read_text(encoding="utf-8")
