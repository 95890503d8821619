"""The numbers that sensor_node/c/hushlink.c takes from a contract, by the names of its macros."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hushlink.firmware import columns, polylines, precision
from hushlink.firmware.blocks import Blocks
from hushlink.firmware.precision import LARGEST_FLOAT, first_number
from hushlink.firmware.target import FirmwareTarget
from protocol.contract import Contract
from protocol.encoding.one_way_packets import fingerprint
from protocol.errors import InputError
from protocol.geo.frame import Frame
from protocol.limits import MAX_JUMP, MAX_MAGNITUDE, MAX_NAME
from protocol.trigger import EDGE
from protocol.values import Array
from sensor_node.encoders.standalone import entry_bits, most_dropouts
from sensor_node.parking import Parking

Constants: TypeAlias = dict[str, ArrayLike]

NEVER = 2**32 - 1
LEAPS = MAX_JUMP.bit_length()
LARGEST_IN_TOLERANCES = 1e13  # there, the last bit of a double is 0.2% of the tolerance
_ANY_MAP = Frame(latitude=0.0, longitude=0.0)


def sizes(target: FirmwareTarget) -> dict[str, int]:
    contract, named = target.contract, columns.sizes(target.contract)
    model, terms, holding = contract.model, contract.one_way, contract.holding
    assert terms is not None and holding is not None
    blocks, numbers = Blocks.of(contract), model.m - first_number(contract)
    return {
        "MAX_PACKET": terms.max_payload,
        "MAX_NAME": MAX_NAME,
        "READINGS": model.m,
        "STATES": model.n,
        "POSITION": int(contract.globe is not None),
        "NORTH": 0 if contract.globe is None else contract.globe.north,
        "PARKS": int(contract.globe is not None and Parking.of(contract, _ANY_MAP) is not None),
        "NUMBERS": numbers,
        "ANGLES": sum(1 << row for row in model.angle_rows),
        "LIVE": int(holding.live_Z is not None),
        "SHOWN": int(
            holding.live_Z is not None or (named["LIMITS"] > 0 and holding.max_delay != 0)
        ),
        "STANDING": sum(1 << row for row, steps in enumerate(target.standing_steps) if steps),
        "REPEAT": terms.repeat,
        "QUEUE": _queue_bytes(terms.max_payload, model.n, only_position=not numbers)
        + 9 * model.n * bool(contract.polyline),  # for a draft's cells, far from their prediction
        "BLOCKS": blocks.count,
        "BLOCK_STATES": int(np.diff(blocks.states).max()),
        "BLOCK_READINGS": int(np.diff(blocks.readings).max()),
        "FACTORS": _first_factors(blocks)[-1],
        **named,
        **polylines.sizes(contract),
    }


def _queue_bytes(payload: int, states: int, *, only_position: bool) -> int:
    """Room for a full packet and the entry that does not fit it, and for any event alone."""
    full = payload * 5 // 4 + 40  # those 40 hold any jump on Earth, with cells of 32 bits
    return max(full, 9 * states + 8) if only_position else full + 17 * states + 8


def _first_factors(blocks: Blocks) -> list[int]:
    """Where each block's triangle begins among the covariance's factors, and then their count."""
    states = np.diff(blocks.states)
    return [0, *np.cumsum(states * (states + 1) // 2).tolist()]


def timing(target: FirmwareTarget) -> Constants:
    contract, holding = target.contract, target.contract.holding
    assert holding is not None
    return {
        "LONGEST_SILENCE": contract.longest_silence,
        "MAX_DROPOUT": target.max_dropout,
        "STANDS_FOR": target.standing_steps,
        "MAX_DELAY": NEVER if holding.max_delay is None else holding.max_delay,
        "MIN_INTERVAL": holding.min_interval,
    }


def with_doubles(contract: Contract) -> Constants:
    """The model and the tolerances, where the sensor computes with 64 bits."""
    largest = LARGEST_IN_TOLERANCES * precision.tolerances(contract)
    starts_at_x0 = contract.model.x0 is not None
    return {
        **_matrices(contract, contract.model.prior_mean),
        "STARTS_AT_X0": starts_at_x0 * (2**contract.model.m - 2 ** first_number(contract)),
        "LARGEST": np.minimum(largest, MAX_MAGNITUDE),
        "EDGE": EDGE,
        **columns.real_tables(contract, floats=False),
    }


def with_floats(contract: Contract) -> Constants:
    """The same with 32 bits. Raises `TooFineForFloat` if they cannot keep the tolerance."""
    x0, own = contract.model.prior_mean.copy(), {}
    x0[list(precision.origins(contract).values())] = 0.0
    if contract.model.m > first_number(contract):
        precision.check(contract)
        own = precision.constants(contract, Blocks.of(contract))
        own |= columns.real_tables(contract, floats=True)
    arrays = {name: _floats(name, array) for name, array in _matrices(contract, x0).items()}
    return {**arrays, "STARTS_AT_X0": 0, **own}


def against_floats(contract: Contract) -> str | None:
    """Why the sensor cannot be built where a double has 32 bits, if so."""
    try:
        with_floats(contract)
    except precision.TooFineForFloat as error:
        return str(error)
    return None


def _matrices(contract: Contract, x0: Array) -> dict[str, Array]:
    model, trigger, holding = contract.model, contract.trigger, contract.holding
    assert trigger is not None and holding is not None and contract.packing is not None
    blocks = Blocks.of(contract)
    arrays = {
        "A_MINUS_I": blocks.by_states(model.A - np.eye(model.n)),
        "Z": blocks.by_readings(trigger.Z),
        "X0": x0.copy(),
        "GRID": contract.packing.quanta,
    }
    if contract.polyline is not None:
        arrays["LINE_TOLERANCE"] = np.array([line.tolerance for line in contract.polyline])
    if holding.live_Z is not None:
        arrays["LIVE_Z"] = blocks.by_readings(holding.live_Z)
    if contract.globe is not None:
        arrays["X0"][[0, contract.globe.north]] = 0.0
        arrays["R_WHITENER"] = np.linalg.inv(np.linalg.cholesky(model.R[:2, :2]))
    if model.m > first_number(contract):
        arrays["H"] = blocks.like_H(model.H)
        arrays["H_HT"] = blocks.by_readings(model.H @ model.H.T)
        arrays["R"] = blocks.by_readings(model.R)
    return arrays


def _floats(name: str, array: Array) -> NDArray[np.float32]:
    if np.abs(array).max() > LARGEST_FLOAT:
        raise precision.TooFineForFloat(
            f"{name} has a number over {LARGEST_FLOAT:g}, too large for a float: "
            "give the readings in another unit"
        )
    return array.astype(np.float32)


def covariances(contract: Contract) -> Constants:
    """In cells, which brings any units within the range of a float."""
    model, packing, blocks = contract.model, contract.packing, Blocks.of(contract)
    assert packing is not None
    cell = packing.quanta
    in_noise = np.linalg.solve(np.linalg.cholesky(model.R), model.H * cell)
    ceiling = LARGEST_FLOAT / max(1.0, float(np.square(in_noise).sum()))
    A, Q = model.A * cell / cell[:, None], model.Q / np.outer(cell, cell)
    if ceiling < 1 or Q.max() > ceiling or np.abs(A).max() > 1e12:
        raise InputError(
            "model.R, model.Q and the tolerance differ by more than the C sensor's float "
            "covariance holds: bring the noises within a factor of 1e12 of the tolerance"
        )

    def of_each_block(cov: Array) -> NDArray[np.float32]:
        return np.concatenate([factors(cov[own, own], ceiling) for own in blocks.state_slices])

    return {
        "FIRST_STATE": blocks.states,
        "FIRST_READING": blocks.readings,
        "FIRST_FACTOR": _first_factors(blocks),
        "A_IN_CELLS": blocks.by_states(A).astype(np.float32),
        "Q_FACTORS": of_each_block(Q),
        "P0_FACTORS": of_each_block(model.prior_cov / np.outer(cell, cell)),
    }


def factors(cov: Array, ceiling: float) -> NDArray[np.float32]:
    """U and D with cov = U D U', column by column down to the diagonal, which holds D."""
    rest, UD = cov.copy(), np.zeros_like(cov)
    for j in reversed(range(len(cov))):
        if rest[j, j] > 1e-14 * cov[j, j]:  # what is left of a singular one is rounding
            UD[:j, j], UD[j, j] = rest[:j, j] / rest[j, j], min(rest[j, j], ceiling)
            rest[:j, :j] -= np.outer(UD[:j, j], rest[:j, j])
    packed: NDArray[np.float32] = UD.T[np.tril_indices(len(cov))].astype(np.float32)
    return packed


def packet(contract: Contract) -> Constants:
    packing, terms, globe = contract.packing, contract.one_way, contract.globe
    assert packing is not None and terms is not None
    leaps = packing.leaps[:LEAPS]
    places = np.argwhere(leaps.any(axis=0)) if leaps.any() else np.zeros((1, 2), dtype=np.int64)
    motions, which = np.unique(leaps[:, *places.T].T, axis=0, return_inverse=True)
    while motions.shape[1] > 1 and np.array_equal(motions[:, -1], motions[:, -2]):
        motions = motions[:, :-1]
    first_event: Constants = {}
    if globe is not None:
        first_event |= {
            "LATITUDE_BITS": globe.bits,
            "CELL": globe.cell,
            "RATE_ORDER": terms.rate_order,
        }
    if contract.model.m > first_number(contract):
        first_event |= {
            "BASE": terms.base or (0,) * contract.model.n,
            "IS_READ": contract.model.H.any(axis=0).astype(np.int64),
        }
    return {
        "FINGERPRINT": fingerprint(contract),
        "ORDERS": packing.orders,
        "STEP_ORDER": packing.step_order,
        "ENTRY_BITS": entry_bits(packing),
        "MOST_DROPOUTS": most_dropouts(terms.max_payload),
        **first_event,
        "LEAPS": LEAPS,
        "MOTION_PLACES": places,
        "MOTION_WHICH": which.reshape(-1),
        "MOTION_BITS": 32 if np.array_equal(motions, motions.astype(np.int32)) else 64,
        "MOTION_LEAPS": motions.shape[1],
        "MOTION": motions,
        **polylines.tables(contract),
    }
