"""The text of hushlink_config.h."""

import zlib

from hushlink.firmware import constants, literals
from hushlink.firmware.target import FirmwareTarget

# Nothing that a user wrote goes into a comment.
_OPENING = """\
/* Written by `hushlink firmware`. Do not edit: the center must hold the config that this came from.
 * Change that, and run the command again. */

#ifndef HUSHLINK_CONFIG_H
#define HUSHLINK_CONFIG_H
"""


def header(target: FirmwareTarget, library: bytes) -> str:
    """`library` is the source that it goes with."""
    contract = target.contract
    sections = {
        "Sizes. MAX_PACKET and QUEUE are in bytes, and ANGLES is a mask of the readings.": (
            constants.sizes(contract)
        ),
        "In steps.": constants.timing(contract, target.max_dropout),
        "The model and the tolerances. A reading beyond LARGEST is refused.": (
            constants.matrices(contract)
        ),
        "The filter's covariances.": constants.covariances(contract),
        "The packet.": constants.packet(contract),
    }
    body = "".join(
        _section(title, {name: literals.initialiser(value) for name, value in macros.items()})
        for title, macros in sections.items()
    )
    # Odd, so that zeroed memory never passes for a started sensor.
    layout = {"LAYOUT": literals.initialiser(zlib.crc32(library + body.encode()) | 1)}
    return (
        _OPENING
        + _section("The seconds from one step to the next.", {"PERIOD": repr(contract.period)})
        + body
        + _section("Tells a retained sensor of this build from one of any other.", layout)
        + _section("Only for the example.", _for_example(target))
        + "\n#endif\n"
    )


def _for_example(target: FirmwareTarget) -> dict[str, str]:
    return {
        "NAME": literals.text(target.name),
        "COLUMNS": literals.text(", ".join(target.columns)[:1000]),  # C99 promises 4,095 bytes
        "SENTINELS": " ".join(f"{number!r}," for number in target.sentinels),
        "DECIMAL_COMMA": str(int(target.config.source.decimal == "comma")),
    }


def _section(title: str, macros: dict[str, str]) -> str:
    lines = (f"#define HUSHLINK_{name} {value}".rstrip() for name, value in macros.items())
    return f"\n/* {title} */\n" + "\n".join(lines) + "\n"
