"""Arrays as msgpack's nested lists of floats, without making a Python float of each number.

msgpack gives every float nine bytes, and every list of one length the same header. So all arrays of
one shape differ only in their numbers, which lie at even distances and can be written in one go.
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import msgpack
import numpy as np

from protocol.values import Array

_BIG_ENDIAN = np.dtype(">f8")


class _PerThread(threading.local):
    """Making a packer costs more than packing a small map."""

    def __init__(self) -> None:
        self.packer = msgpack.Packer()


_THREAD = _PerThread()


class _Template(NamedTuple):
    zeros: bytes  # a packed array of zeros
    offset: int  # of its first number
    strides: tuple[int, ...]  # in bytes, from one entry to the next along each axis


@lru_cache(maxsize=1024)
def _template(shape: tuple[int, ...]) -> _Template:
    whole, *entries = (msgpack.packb(np.zeros(shape[i:]).tolist()) for i in range(len(shape) + 1))
    headers = sum(len(msgpack.Packer().pack_array_header(length)) for length in shape)
    return _Template(whole, headers + 1, tuple(map(len, entries)))  # a float opens with its type


def pack_array(values: Array) -> bytearray:
    """The bytes of `msgpack.packb(values.tolist())`, for an array that is not empty."""
    zeros, offset, strides = _template(values.shape)
    packed = bytearray(zeros)
    numbers = np.ndarray(values.shape, _BIG_ENDIAN, packed, offset, strides)
    numbers[...] = values
    return packed


def pack_map(fields: dict[str, object], **arrays: Array) -> bytes:
    """One msgpack map of at most 15 plain fields, followed by the arrays."""
    packer = _THREAD.packer
    entries = packer.pack(fields)[1:]  # without the one byte that counts them
    parts: list[bytes | bytearray] = [packer.pack_map_header(len(fields) + len(arrays)), entries]
    for key, values in arrays.items():
        parts += packer.pack(key), pack_array(values)
    return b"".join(parts)
