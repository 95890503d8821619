"""The numbers that sensor_node/c/hushlink.c takes from a contract, by the names of its macros."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocol.contract import Contract
from protocol.encoding.one_way import fingerprint
from protocol.errors import InputError
from protocol.limits import MAX_JUMP, MAX_MAGNITUDE
from protocol.values import Array
from sensor_node.encoders.standalone import entry_bits, most_dropouts

Constants: TypeAlias = dict[str, ArrayLike]

NEVER = 2**32 - 1
LEAPS = MAX_JUMP.bit_length()
LARGEST_IN_TOLERANCES = 1e13  # there, the last bit of a double is 0.2% of the tolerance
_LARGEST_FLOAT = 1e28  # leaves room for sums and products, as a float ends at 3e38


def sizes(contract: Contract) -> Constants:
    model, terms, holding = contract.model, contract.one_way, contract.holding
    assert terms is not None and holding is not None
    return {
        "MAX_PACKET": terms.max_payload,
        "READINGS": model.m,
        "STATES": model.n,
        "POSITION": int(contract.globe is not None),
        "ANGLES": sum(1 << row for row in model.angle_rows),
        "LIVE": int(holding.live_Z is not None),
        "REPEAT": terms.repeat,
        "QUEUE": _queue_bytes(terms.max_payload, model.n, position=contract.globe is not None),
    }


def _queue_bytes(payload: int, states: int, *, position: bool) -> int:
    """Room for a full packet and the entry that does not fit it, and for any event alone."""
    full = payload * 5 // 4 + 40  # those 40 hold any jump on Earth, with cells of 32 bits
    return max(full, 9 * states + 8) if position else full + 17 * states + 8


def timing(contract: Contract, max_dropout: int) -> Constants:
    holding = contract.holding
    assert holding is not None
    return {
        "LONGEST_SILENCE": contract.longest_silence,
        "MAX_DROPOUT": max_dropout,
        "MAX_DELAY": NEVER if holding.max_delay is None else holding.max_delay,
        "MIN_INTERVAL": holding.min_interval,
    }


def matrices(contract: Contract) -> Constants:
    model, trigger, holding = contract.model, contract.trigger, contract.holding
    assert trigger is not None and holding is not None
    assert contract.packing is not None
    arrays = {
        "A": model.A,
        "Z": trigger.Z,
        **({} if holding.live_Z is None else {"LIVE_Z": holding.live_Z}),
        "X0": model.prior_mean,
        "GRID": contract.packing.quanta,
    }
    if contract.globe is None:
        largest = LARGEST_IN_TOLERANCES * trigger.precision.diagonal() ** -0.5
        return {
            **arrays,
            "H": model.H,
            "H_HT": model.H @ model.H.T,
            "R": model.R,
            "LARGEST": np.minimum(largest, MAX_MAGNITUDE),
            "STARTS_AT_X0": int(model.x0 is not None),
        }
    arrays["R_WHITENER"] = np.linalg.inv(np.linalg.cholesky(model.R))
    return {name: _floats(name, array) for name, array in arrays.items()} | {"STARTS_AT_X0": 0}


def _floats(name: str, array: Array) -> NDArray[np.float32]:
    if np.abs(array).max() > _LARGEST_FLOAT:
        raise InputError(f"{name} has a number over {_LARGEST_FLOAT:g}, too large for a float")
    return array.astype(np.float32)


def covariances(contract: Contract) -> Constants:
    """In cells, which brings any units within the range of a float."""
    model, packing = contract.model, contract.packing
    assert packing is not None
    cell = packing.quanta
    in_noise = np.linalg.solve(np.linalg.cholesky(model.R), model.H * cell)
    ceiling = _LARGEST_FLOAT / max(1.0, float(np.square(in_noise).sum()))
    A, Q = model.A * cell / cell[:, None], model.Q / np.outer(cell, cell)
    if ceiling < 1 or Q.max() > ceiling or np.abs(A).max() > 1e12:
        raise InputError(
            "model.R, model.Q and the tolerance differ by more than the C sensor's float "
            "covariance holds: bring the noises within a factor of 1e12 of the tolerance"
        )
    return {
        "A_IN_CELLS": A.astype(np.float32),
        "Q_FACTORS": factors(Q, ceiling),
        "P0_FACTORS": factors(model.prior_cov / np.outer(cell, cell), ceiling),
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
    first_event: Constants
    if globe is None:
        first_event = {
            "BASE": terms.base or (0,) * contract.model.n,
            "IS_READ": contract.model.H.any(axis=0).astype(np.int64),
        }
    else:
        first_event = {
            "LATITUDE_BITS": globe.bits,
            "CELL": globe.cell,
            "RATE_ORDER": terms.rate_order,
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
        "MOTION": motions,
    }
