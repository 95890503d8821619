from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def firmware(
    config: Annotated[Path, Argument(help="The sensor's config file, as from `tune --out`.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.")] = Path("firmware"),
    name: Annotated[
        str | None,
        Option(
            help="The name in the example's lines, and the [sensors.ID] table to use. "
            "By default sensor.name, or the file's own."
        ),
    ] = None,
) -> None:
    """Write the sensor as a small C library, for a microcontroller.

    The folder holds the library, this config's constants, an example, and the files for CMake,
    Arduino and PlatformIO. Give the center the same config, with --contracts.

    \b
    Example:
      hushlink firmware sensor.toml --out firmware
    """
    from hushlink.firmware.folder import next_steps, write_folder

    print(next_steps(write_folder(config, out, name), config, out))
