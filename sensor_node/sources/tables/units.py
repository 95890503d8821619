"""Numbers with a unit in the cell, as dashboards export them: 998 W, and then 1.03 kW."""

import math
import re
import unicodedata
from functools import lru_cache

from sensor_node.sources.scan import Scan, quote
from sensor_node.sources.tables.numbers import Values, parse_number

_PREFIXES = {"n": -9, "μ": -6, "u": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
# These are read without their prefix, so that a tolerance means the same in every log and stream.
_BASES = ("W", "Wh", "V", "A", "Ah", "VA", "var", "VAr", "Hz", "J", "Ω", "B", "B/s", "b/s", "bps")
_SCALED = {
    **{
        prefix + base: (base, 10.0**power) for prefix, power in _PREFIXES.items() for base in _BASES
    },
    **{
        f"{prefix}i{base}": (base, 1024.0**power)
        for power, prefix in enumerate("KMGT", 1)
        for base in ("B", "B/s")
    },
}
_AS_WRITTEN = {
    "%", "%H", "%RH", "°", "°C", "°F", "C", "F", "K", "Pa", "hPa", "kPa", "MPa", "bar", "mbar",
    "psi", "inHg", "mmHg", "mm", "cm", "m", "km", "in", "ft", "mi", "m/s", "km/h", "mph", "kn",
    "kt", "mm/h", "g", "kg", "t", "lb", "mL", "ml", "L", "l", "m3", "L/min", "l/min", "L/h", "m3/h",
    "ns",
    "μs", "ms", "s", "min", "h", "ppm", "ppb", "μg/m3", "ug/m3", "mg/m3", "mg/L", "lx", "lux", "dB",
    "dBm", "dBA", "rpm", "bpm", "W/m2", "μS/cm", "mS/cm", "N", "kN", "Nm", "k", "M", "Mil", "Bil",
}  # fmt: skip
_HARMLESS = {"", "%", "°", "°C", "°F"}  # beside bare numbers, these cannot be another scale
_NUMBER_AND_UNIT = re.compile(r"([^a-zA-Z]*\d(?:[eE][+-]?\d+)?)\s*([^\d\s.,].{0,5})")


def split_unit(cell: str) -> tuple[str, str]:
    """The number and its unit, or the cell and nothing."""
    if (cell[-1:].isdigit() and "m" not in cell) or len(cell) > 40:
        return cell, ""
    found = _NUMBER_AND_UNIT.fullmatch(cell)
    unit = known_unit(found[2]) if found else ""
    return (found[1], unit) if found and unit else (cell, "")


def unit_in_header(cell: str) -> str:
    """The unit in a cell such as `[hPa]` or `Deg C`, or nothing if it is not a known one."""
    return known_unit(re.sub(r"(?i)^deg ?(?=[CF]?$)", "°", cell.strip("[]() ")))


@lru_cache(maxsize=256)
def known_unit(text: str) -> str:
    unit = unicodedata.normalize("NFKC", text.replace("º", "°")).replace(" ", "")
    return unit if unit in _SCALED or unit in _AS_WRITTEN else ""


def is_quantity(cell: str) -> bool:
    return parse_number(split_unit(cell)[0]) is not None


class Quantities:
    """Reads cells as `Values` does, and holds each sensor's column to one unit."""

    def __init__(self, values: Values, scan: Scan) -> None:
        self._values, self._scan = values, scan
        self._units: dict[tuple[str | None, str], str] = {}  # by sensor and column
        self._told: set[tuple[str, str]] = set()

    def read(
        self, cell: str, sensor: str | None, name: str, line: int, beside: str
    ) -> float | None:
        """`beside` is the unit that the row gives in a column of its own, if it does."""
        number, unit = split_unit(cell)
        value = self._values.read(number)
        if value is None or math.isnan(value) or not (value or unit):
            return value
        base, scale = _SCALED.get(unit, (unit or beside, 1.0))
        if not (base or self._units) and self._scan.live and sensor is not None:
            return value  # a stream of bare numbers keeps nothing for each of its sensors
        first = self._units.setdefault((sensor, name), base)
        if first != base and not self._agree(first, base, sensor, name):
            return self._mixed(first, unit or beside, name, line)
        if scale == 1:
            return value
        if (name, unit) not in self._told:
            self._told.add((name, unit))
            self._scan.notes.append(f"{unit} in {quote(name)} is converted to {base}")
        return float(f"{value * scale:.15g}")

    def _agree(self, first: str, base: str, sensor: str | None, name: str) -> bool:
        if (first and base) or not {first, base} <= _HARMLESS:
            return False
        self._units[sensor, name] = first or base
        return True

    def _mixed(self, first: str, unit: str, name: str, line: int) -> float:
        both = " and ".join(f"numbers in {one}" if one else "bare numbers" for one in (first, unit))
        cause = f"column {quote(name)} mixes {both}"
        if not self._scan.live:
            raise self._scan.error(
                f"{cause}; export it in one unit, or give --id-column if these are two sensors",
                line,
            )
        self._scan.warn(f"{cause}; the latter count as missing readings")
        return math.nan
