"""The size of `hushlink_sensor`, worked out as a compiler lays out hushlink.h."""

from typing import NamedTuple

from hushlink.firmware import constants
from hushlink.firmware.target import FirmwareTarget


class _Type(NamedTuple):
    size: int
    alignment: int

    def array(self, count: int) -> "_Type":
        """An array of none stands for a field that is compiled out."""
        return _Type(self.size * count, self.alignment if count else 1)


def _struct(*fields: _Type) -> _Type:
    size, alignment = 0, max(field.alignment for field in fields)
    for field in fields:
        size += -size % field.alignment + field.size
    return _Type(size + -size % alignment, alignment)


def struct_bytes(target: FirmwareTarget, *, avr: bool) -> int:
    """On an AVR, or else on a Cortex-M, an ESP32, a RISC-V or a PC. Tests ask their compilers."""
    macros = constants.sizes(target)
    n, m, numbers = macros["STATES"], macros["READINGS"], macros["NUMBERS"] > 0
    one, two, four, eight = (_Type(size, 1 if avr else size) for size in (1, 2, 4, 8))
    real = four if avr or not numbers else eight
    cell = eight if numbers else four
    number = _struct(eight, four) if avr else eight
    errors = m + 1 if avr and numbers else macros["POSITION"]
    prediction = _struct(real.array(n), four.array(errors), cell.array(n))
    gap = _struct(four.array(4), two.array(3))
    axes = 1 + macros["POSITION"]
    vertex, region = _struct(four.array(axes), two), _struct(four.array(axes + 1), two)
    search = _struct(vertex.array(3), four.array(16 if macros["POSITION"] else 2), one.array(4))
    line = _struct(search, cell.array(axes), four.array(2), region.array(macros["WINDOW"]))
    history = _struct(
        gap, two.array(2), one.array(5), line.array(macros["LINES"]), one.array(macros["LOG"])
    )
    return _struct(
        one.array(6),
        two.array(macros["REPEAT"] + 3),
        four.array(6),
        gap,
        _struct(cell.array(n), four, two, one),  # oldest
        real.array(n),
        prediction.array(1 + macros["SHOWN"]),
        real.array(2 * m if macros["ANGLES"] else 0),
        _struct(eight, cell, real, real, one).array(macros["COUNTERS"]),
        _struct(  # input
            number.array(m * numbers),
            four.array(2 * macros["POSITION"]),
            one.array(2 * m if macros["LIMITS"] else 0),
            four.array(m + 1 if macros["STANDING"] else 1),
        ),
        _struct(two.array(18), four.array(32)).array(macros["PARKS"]),  # the last fixes
        history.array(macros["LINES"] > 0),
        four.array(macros["FACTORS"]),
        one.array(m * (macros["LIMITS"] > 0) + macros["QUEUE"]),
    ).size
