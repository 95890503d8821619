"""The Arduino sketch for one config."""

from importlib.resources import files
from pathlib import Path
from string import Template

from hushlink.firmware import columns, literals
from hushlink.firmware.target import FirmwareTarget
from protocol.columns import Column

_POSITION = """\
// Take these from your GPS library, in units of 1e-7 degrees: 52.5 degrees is 525000000.
bool has_fix = false;
int32_t latitude = 0, longitude = 0;
if (has_fix) hushlink_set_position(&sensor, latitude, longitude);"""


def template(name: str) -> str:
    return (files("hushlink.firmware") / "templates" / name).read_text(encoding="utf-8")


def sketch_file(folder: Path) -> Path:
    """Arduino takes a folder for a sketch if it holds a file of the folder's own name."""
    return folder / f"{folder.resolve().name}.ino"


def sketch(target: FirmwareTarget) -> str:
    named = columns.components(target.contract)
    lines = [] if target.contract.globe is None else _POSITION.splitlines()
    for row, macro in target.column_macros.items():
        lines += _reading(named[row] if named else None, f"&sensor, HUSHLINK_{macro}")
    readings = "\n".join(f"    {line}" for line in lines)
    return Template(template("Sensor.ino.in")).substitute(readings=readings)


def _reading(column: Column | None, arguments: str) -> list[str]:
    """The lines that set one column from a pin."""
    if column is None or column.kind == "number":
        return [f"hushlink_set({arguments}, analogRead(A0));"]
    if column.kind == "counter":
        return [
            "// Give a counter as an integer, such as a uint32_t that an interrupt adds to.",
            f"hushlink_set_whole({arguments}, millis() / 1000);",
        ]
    if not column.labels:
        return [f"hushlink_set_whole({arguments}, digitalRead(2));"]
    if all(isinstance(label, bool) for label in column.labels):
        return [f"hushlink_set({arguments}, digitalRead(2) == HIGH);"]
    low, high = (literals.text(columns.spelling(column.labels[i])) for i in (0, -1))
    return [f"hushlink_set_label({arguments}, digitalRead(2) ? {high} : {low});"]
