import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hushlink.cli import flags


def firmware(
    config: Annotated[Path, Argument(help="The sensor's config file, as from `tune --out`.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder to write to. By default, firmware."),
    ] = None,
    name: Annotated[
        str | None,
        Option(
            help="The sensor's name at the center, and the [sensors.ID] table to use. "
            "By default sensor.name, or the file's own."
        ),
    ] = None,
    max_payload: flags.MaxPayload = None,
    esphome: Annotated[
        bool, Option("--esphome", help="Write an ESPHome external component and its YAML instead.")
    ] = False,
    as_json: Annotated[
        bool,
        Option(
            "--json",
            help="Print the contract's constants and fingerprint, for a sensor in another "
            "language. It writes a folder only with --out or --esphome.",
        ),
    ] = False,
) -> None:
    """Write the sensor as a small C library, for a microcontroller.

    The folder holds the library, this config's constants, an example for a PC, an Arduino sketch,
    and the files for CMake, Arduino and PlatformIO. Give the center the same config, with
    --contracts. The payload limit is the one that the config was tuned for, or else 51 bytes.

    \b
    Examples:
      hushlink firmware sensor.toml --out firmware
      hushlink firmware sensor.toml --esphome --out esphome
    """
    from hushlink.firmware.description import description
    from hushlink.firmware.folder import load_target, next_steps, write_folder

    folder = out or Path("firmware")
    if as_json and out is None and not esphome:
        target = load_target(config, name, max_payload)
    else:
        target = write_folder(config, folder, name, max_payload=max_payload, for_esphome=esphome)
    if as_json:
        print(json.dumps(description(target), indent=2))
    else:
        print(next_steps(target, config, folder, for_esphome=esphome))
