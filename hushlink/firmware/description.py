"""`firmware --json`: all that a sensor in another language needs to know of a config."""

from typing import Any

from hushlink.firmware.constants import against_floats
from hushlink.firmware.footprint import struct_bytes
from hushlink.firmware.target import FirmwareTarget
from protocol.columns.number import Number
from protocol.encoding.one_way_packets import fingerprint

VERSION = 1


def description(target: FirmwareTarget) -> dict[str, Any]:
    """docs/one-way-packets.md explains each key."""
    contract = target.contract
    model, trigger, holding = contract.model, contract.trigger, contract.holding
    packing, terms, globe = contract.packing, contract.one_way, contract.globe
    assert trigger and holding and packing and terms
    return {
        "version": VERSION,
        "name": target.name,
        "fingerprint": f"{fingerprint(contract):08x}",
        "period": contract.period,
        "max_silence": contract.max_silence,
        "max_dropout": target.max_dropout,
        "stands_for": target.standing_steps,
        "model": {
            "readings": model.reading_names,
            "states": model.state_names,
            "angles": model.angle_rows,
            **{name: getattr(model, name).tolist() for name in "AQHR"},
            "x0": None if model.x0 is None else model.x0.tolist(),
            "P0": model.prior_cov.tolist(),
        },
        "Z": trigger.Z.tolist(),
        "columns": contract.columns
        and [
            column.model_dump(mode="json", exclude_none=True)
            | {"size": column.size, "resolution": column.rules.resolution}
            | {"knee": column.rules.knee if isinstance(column.rules, Number) else None}
            for column in contract.columns
        ],
        "holding": {
            "max_delay": holding.max_delay,
            "min_interval": holding.min_interval,
            "live_Z": None if holding.live_Z is None else holding.live_Z.tolist(),
        },
        "packing": packing.model_dump(mode="json"),
        "one_way": terms.model_dump(mode="json")
        | {"base": terms.base or (0,) * model.n, "cell": globe and globe.cell},
        "polyline": contract.polyline and [line.model_dump() for line in contract.polyline],
        "struct_bytes": {
            "32-bit": struct_bytes(target, avr=False),
            "avr": None if against_floats(contract) else struct_bytes(target, avr=True),
        },
    }
