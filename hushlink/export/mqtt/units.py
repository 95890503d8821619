"""A column's unit as Home Assistant spells it, and the device class that the unit settles."""

import re

# Home Assistant refuses a device class with another spelling of its unit, and so do statistics.
_MEASURED = {
    "temperature": ("°C", "°F"),
    "pressure": ("Pa", "hPa", "kPa", "bar", "mbar", "psi", "inHg", "mmHg"),
    "illuminance": ("lx",),
    "irradiance": ("W/m²",),
    "voltage": ("V", "mV"),
    "current": ("A", "mA"),
    "power": ("W", "kW"),
    "frequency": ("Hz", "kHz"),
    "signal_strength": ("dBm",),
    "speed": ("m/s", "km/h", "mph", "kn"),
    "distance": ("m", "cm", "km"),
    "weight": ("g", "kg"),
}
_COUNTED = {"energy": ("Wh", "kWh", "MWh"), "volume": ("L", "m³"), "distance": ("m", "km")}
_WITHOUT_CLASS = ("%", "°", "ppm", "ppb", "mm", "K", "dB", "rpm", "s")
_KNOWN = {u for t in (_MEASURED, _COUNTED) for units in t.values() for u in units}

# Other spellings, in lower case and without spaces. Each is clear even as a name's last word.
_SPELLINGS = {
    "degc": "°C", "celsius": "°C", "°c": "°C", "ºc": "°C", "℃": "°C",
    "degf": "°F", "fahrenheit": "°F", "°f": "°F", "ºf": "°F", "℉": "°F",
    "hpa": "hPa", "kpa": "kPa", "mbar": "mbar", "lux": "lx", "w/m2": "W/m²", "w/m^2": "W/m²",
    "volts": "V", "watts": "W", "kwh": "kWh", "dbm": "dBm", "kmh": "km/h", "kph": "km/h",
    "mps": "m/s", "knots": "kn", "m^3": "m³", "ppm": "ppm", "percent": "%", "pct": "%",
}  # fmt: skip
_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]\s*$")


def spelt(unit: str) -> str:
    return "m³" if unit == "m3" else _SPELLINGS.get(unit.lower().replace(" ", ""), unit)


def unit_in(name: str) -> str | None:
    """The unit that a header gives: `Temperature (°C)`, `p [hPa]` or `temp_celsius`.

    Brackets also hold words such as `indoor`, so only a known unit counts.
    """
    if bracketed := _BRACKETED.search(name):
        unit = spelt(bracketed[1].strip())
        return unit if unit in _KNOWN or unit in _WITHOUT_CLASS else None
    return _SPELLINGS.get(re.split(r"[\s_.-]", name.lower())[-1])


def device_class(unit: str | None, *, counter: bool) -> str | None:
    """None where a unit fits several, as % does humidity and a battery."""
    table = _COUNTED if counter else _MEASURED
    return next((name for name, units in table.items() if unit in units), None)
