"""The text of hushlink_config.h."""

import zlib
from collections.abc import Mapping

from numpy.typing import ArrayLike

from hushlink.firmware import columns, constants, literals
from hushlink.firmware.precision import TooFineForFloat, first_number
from hushlink.firmware.target import FirmwareTarget
from protocol.contract import Contract

# Nothing that a user wrote goes into a comment.
_OPENING = """\
/* Written by `hushlink firmware`. Do not edit: the center must hold the config that this came from.
 * Change that, and run the command again. */

#ifndef HUSHLINK_CONFIG_H
#define HUSHLINK_CONFIG_H

#include <float.h>
"""

_CHOICE = """
/* Whether the sensor computes with floats, as it must where a double has only 32 bits. */
#ifndef HUSHLINK_FLOAT
#define HUSHLINK_FLOAT (DBL_MANT_DIG < 53)
#endif
"""
_MODEL = "The model and the tolerances. A reading beyond LARGEST is refused."


def header(target: FirmwareTarget, library: bytes) -> str:
    """`library` is the source that it goes with."""
    contract = target.contract
    body = (
        _values(
            "Sizes. MAX_PACKET and QUEUE are in bytes, and a mask has a bit for each reading.",
            constants.sizes(target),
        )
        + _values("In steps.", constants.timing(target))
        + _model(contract)
        + _values("The filter's blocks and covariances.", constants.covariances(contract))
        + _values("Named columns. Labels are in UTF-8.", columns.whole_tables(contract))
        + _values("The packet.", constants.packet(contract))
    )
    # Odd, so that zeroed memory never passes for a started sensor.
    layout = {"LAYOUT": zlib.crc32(library + body.encode()) | 1}
    period = {
        "PERIOD": repr(contract.period),
        "PERIOD_MS": f"UINT64_C({round(1000 * contract.period)})",
    }
    rows = {macro: row for row, macro in target.column_macros.items()}
    return (
        _OPENING
        + _section("The time from one step to the next, in seconds and in milliseconds.", period)
        + _values("The columns, for hushlink_set().", rows)
        + body
        + _values("Tells a retained sensor of this build from one of any other.", layout)
        + _section("Only for the examples.", _for_example(target))
        + "\n#endif\n"
    )


def _model(contract: Contract) -> str:
    """A position alone is always computed with floats. Other readings have a section for each."""
    if contract.model.m == first_number(contract):
        return _values(_MODEL, {"FLOAT": 1, **constants.with_floats(contract)})
    try:
        floats = _values(_MODEL, constants.with_floats(contract))
    except TooFineForFloat as error:
        floats = f"#error {literals.text(f'hushlink: {error}')}\n"
    doubles = _values(_MODEL, constants.with_doubles(contract))
    return f"{_CHOICE}\n#if HUSHLINK_FLOAT\n{floats}\n#else\n{doubles}\n#endif\n"


def _for_example(target: FirmwareTarget) -> dict[str, str]:
    return {
        "NAME": literals.text(target.name),
        "COLUMNS": literals.text(", ".join(target.columns)[:1000]),  # C99 promises 4,095 bytes
        "READING_NAMES": "{" + ", ".join(map(literals.text, target.columns)) + "}",
        "SENTINELS": " ".join(f"{number!r}," for number in target.sentinels),
        "DECIMAL_COMMA": str(int(target.config.source.decimal == "comma")),
    }


def _values(title: str, macros: Mapping[str, ArrayLike]) -> str:
    return _section(title, {name: literals.initialiser(value) for name, value in macros.items()})


def _section(title: str, macros: dict[str, str]) -> str:
    lines = (f"#define HUSHLINK_{name} {value}".rstrip() for name, value in macros.items())
    return f"\n/* {title} */\n" + "\n".join(lines) + "\n" if macros else ""
