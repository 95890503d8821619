"""Numbers on the wire: whole multiples of a power of two, at most 1% of a deviation off.

Unlike float32, this is as exact at 1e9 as near 0, and cannot spell NaN.
"""

from collections.abc import Sequence

import numpy as np

from protocol.errors import InputError
from protocol.limits import MAX_WIDTH
from protocol.values import Array

FINEST, COARSEST = -120, 60


def exponents_for(variances: Array) -> tuple[int, ...]:
    """For each variance, the largest e for which rounding to 2^e errs by at most 1% of σ."""
    quantum = 0.02 * np.sqrt(np.maximum(variances, 1e-300))
    return tuple(int(e) for e in np.clip(np.floor(np.log2(quantum)), FINEST, COARSEST))


class _Fields(dict[int, list[tuple[slice, float]]]):
    """Where each number lies, and its quantum, by the size of the packed bytes."""

    def __init__(self, quanta: list[float]) -> None:
        self._quanta = quanta

    def __missing__(self, size: int) -> list[tuple[slice, float]]:
        width = size // len(self._quanta)
        self[size] = [(slice(i * width, (i + 1) * width), q) for i, q in enumerate(self._quanta)]
        return self[size]


class Rounding:
    """Packs a fixed count of numbers as signed big-endian integers of one common width."""

    def __init__(self, exponents: Sequence[int]) -> None:
        self.count = len(exponents)
        self.sizes = frozenset(self.count * width for width in range(1, MAX_WIDTH + 1))
        self._quanta = [2.0**e for e in exponents]
        self._fields = _Fields(self._quanta)

    def pack(self, values: list[float]) -> tuple[bytes, Array]:
        """The bytes, and the values as the other end will read them."""
        quanta = self._quanta
        try:
            whole = [round(v / q) for v, q in zip(values, quanta, strict=True)]
            width = max(max(whole), ~min(whole)).bit_length() // 8 + 1
        except (OverflowError, ValueError):
            width = MAX_WIDTH + 1
        if width > MAX_WIDTH:
            raise InputError("the sensor's estimate has overflowed: check that model.A is right")
        packed = b"".join([i.to_bytes(width, signed=True) for i in whole])
        return packed, np.array([i * q for i, q in zip(whole, quanta, strict=True)])

    def unpack(self, packed: bytes) -> Array:
        read, fields = int.from_bytes, self._fields[len(packed)]
        return np.array([read(packed[field], signed=True) * q for field, q in fields])
