"""The command that `measure` and `tune` suggest next, quoted so that it can be pasted."""

import itertools
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hushlink.runtime.terminal import printable

if TYPE_CHECKING:
    from sensor_node.settings import SensorSettings


def measure_a_log() -> str:
    purpose = "measure a log of your own, with the largest error that you accept"
    return _suggestion(purpose, "hushlink measure LOG --tolerance ERROR")


def write_config(source: str | None, flags: Sequence[str]) -> str:
    """Suggests a file that does not exist yet, since `tune` would update one that does."""
    stem = "sensor" if source in (None, "-") else Path(source or "").stem
    names = (f"{stem}{f'-{n}' if n > 1 else ''}.toml" for n in itertools.count(1))
    out = next(name for name in names if not Path(name).exists())
    return _suggestion("write the config", _command("tune", source, *flags, "--out", out))


def try_config(
    source: str | None, config: Path, sensor: "SensorSettings", flags: Sequence[str] = ()
) -> str:
    """Commands that send the source to a center on this machine. `flags` are the sensor's."""
    words = ["--config", str(config), *flags, *(["--speed", "0"] if source else [])]
    purpose = "send the log to a center on this machine" if source else "run it"
    if sensor.one_way is None:
        center = "hushlink center --record tracks.db &"
        return _suggestion(purpose, center, _command("sensor", source, *words))
    if sensor.link == "udp" and "--max-payload" not in flags:  # lines are shorter by default
        words += ["--max-payload", str(sensor.one_way.max_payload)]
    # The center finds a sensor's contract as NAME.toml.
    sending = _command("sensor", source, *words, "--name", config.stem, "--connect", "-")
    if config.suffix != ".toml":
        return _suggestion("print its packets; a center needs the config as NAME.toml", sending)
    folder = str(config.parent)
    center = _command("center", None, "--listen", "-", "--contracts", folder)
    return _suggestion(purpose, f"{sending} |", f"{center} --record tracks.db")


def _command(name: str, source: str | None, *words: str) -> str:
    if source is not None and source.startswith("-") and source != "-":
        source = f"./{source}"
    return shlex.join(["hushlink", name, *([source] if source else []), *words])


def _suggestion(purpose: str, *commands: str) -> str:
    return "\n  ".join([f"Next, {purpose}:", *map(printable, commands)])
