"""Writes a tuned config to a file, which keeps whatever else a person has put in it."""

import logging
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hushlink import column_settings
from hushlink.config import FORMAT, SIZES, Config
from hushlink.runtime import toml_text
from hushlink.runtime.output import writing
from protocol.errors import InputError, explain
from protocol.toml_file import parse_toml, read_text
from sensor_node.settings import SensorSettings

log = logging.getLogger("hushlink")

_REPLACED = ("model", "sensors", "columns")
# Of these tables, only the keys stay that hold for any log and any model.
_LASTING = {
    "trigger": {"max_silence", "max_delay", "min_interval"},
    "source": {"missing", "baud", "timezone"},
}
_LASTING_IN_A_COLUMN = {"unit", "limits", "minimum", "maximum", "stands_for"}
_LINK = ("link", "spreading_factor", "max_payload", "repeat")  # of `[sensor]`
_CURE = "to tune with it, give the file as --config too"


def existing_text(path: Path) -> str:
    """What the file holds so far. Raises `InputError` if that could not be kept."""
    if str(path) == "-" or not path.is_file():
        return ""
    try:
        text = read_text(path)
        version = parse_toml(text, path).get("version", FORMAT)
    except InputError as error:
        raise InputError(f"{error}; mend it, or write to another file") from None
    if version != FORMAT:
        raise InputError(f"{path} has version {version!r}, not {FORMAT}: write to another file")
    return text


def save(config: Config, path: Path) -> None:
    text = existing_text(path)
    if not text.strip():
        text = config.to_toml()
    else:
        if "version" not in tomllib.loads(text):
            text = f"version = {FORMAT}\n\n{text}"
        tables = _merged(tomllib.loads(text), config.tables(), path)
        text = toml_text.edited(text, tables)
        _check(text, tables, path)
    with writing(path) as file:
        file.write(text)


def _merged(old: dict[str, Any], tuned: dict[str, Any], path: Path) -> dict[str, Any]:
    tables = {name: table for name, table in old.items() if name not in _REPLACED}
    for name in dict.fromkeys([*tuned, *_LASTING]):
        new, before = tuned.get(name, {}), old.get(name)
        if name in _REPLACED or not isinstance(before, dict):
            if new:
                tables[name] = new
        elif name in _LASTING:
            tables[name] = _with_lasting(name, before, new, path)
        elif name == "sensor":
            tables[name] = _with_link(before, new, path)
        else:
            tables[name] = new | before
    if isinstance(before := old.get("columns"), dict):
        _keep_column_keys(before, tables.get("columns", {}), path)
    if gone := [key for key in old.get("sensors", ()) if key not in tables.get("sensors", ())]:
        log.warning("%s: removed [sensors.ID] for %s, tuned on another log", path, ", ".join(gone))
    return tables


def _with_lasting(
    name: str, before: dict[str, Any], new: dict[str, Any], path: Path
) -> dict[str, Any]:
    unused = {
        key: value
        for key, value in before.items()
        if key not in new and key not in (*SIZES, "relative")
    }
    for key in unused.keys() - {"baud"}:
        done = "kept" if key in _LASTING[name] else "removed"
        log.warning("%s: %s %s.%s, which this tuning did not use; %s", path, done, name, key, _CURE)
    return new | {key: value for key, value in unused.items() if key in _LASTING[name]}


def _keep_column_keys(old: dict[str, Any], tuned: dict[str, Any], path: Path) -> None:
    """A table for a column that was not tuned would select it, and the model would not fit."""
    for name, before in old.items():
        new = tuned.get(name)
        if new is None or not isinstance(before, dict):
            log.warning(
                "%s: removed the table of column %r, which was not tuned; %s", path, name, _CURE
            )
            continue
        same_kind = before.get("kind", "number") == new.get("kind", "number")
        for key in [key for key in before if key not in new and key not in column_settings.SIZES]:
            kept = same_kind and key in _LASTING_IN_A_COLUMN
            if kept:
                new[key] = before[key]
            if key != "unit" or not kept:
                done = "kept" if kept else "removed"
                log.warning(
                    "%s: %s %s of column %r, which this tuning did not use; %s",
                    path,
                    done,
                    key,
                    name,
                    _CURE,
                )


def _with_link(before: dict[str, Any], new: dict[str, Any], path: Path) -> dict[str, Any]:
    """The link's keys follow the tuning, whose figures hold for no others."""
    defaults = SensorSettings()
    unused = [key for key in _LINK if key in before and key not in new]
    for key in unused:
        if before[key] != getattr(defaults, key):
            log.warning("%s: kept sensor.%s, which this tuning did not use; %s", path, key, _CURE)
    return new | before | {key: new[key] for key in _LINK if key in new}


def _check(text: str, tables: dict[str, Any], path: Path) -> None:
    """The file is replaced only by one that says what was meant."""
    try:
        sound = tomllib.loads(text) == tables
    except ValueError:
        sound = False
    if not sound:
        raise InputError(f"{path} is laid out in a way that cannot be kept: write to another file")
    try:
        Config.model_validate(tables)
    except ValidationError as error:
        log.warning("%s is written, but will not load until mended: %s", path, explain(error))
