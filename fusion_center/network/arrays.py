"""A mean and a cov as msgpack's nested lists of floats, without a Python float for each number.

msgpack gives every float nine bytes, and every list of one length the same header. So all arrays of
one shape differ only in their numbers, which lie at even distances and can be written in one go.
"""

import threading

import msgpack
import numpy as np

from protocol.values import Array

_BIG_ENDIAN = np.dtype(">f8")
_MAP_HEADERS = [msgpack.Packer().pack_map_header(entries) for entries in range(32)]


class _Form:
    """The packed entries `mean` and `cov` of one shape, and a view of the numbers in each."""

    def __init__(self, steps: int, n: int) -> None:
        mean, cov = np.zeros((steps, n)), np.zeros((steps, n, n))
        up_to_cov = msgpack.packb("mean") + msgpack.packb(mean.tolist()) + msgpack.packb("cov")
        self.packed = bytearray(up_to_cov + msgpack.packb(cov.tolist()))
        self.mean = self._view(len(msgpack.packb("mean")), mean.shape)
        self.cov = self._view(len(up_to_cov), cov.shape)

    def _view(self, start: int, shape: tuple[int, ...]) -> Array:
        headers = sum(len(msgpack.Packer().pack_array_header(length)) for length in shape)
        entries = [np.zeros(shape[axis + 1 :]).tolist() for axis in range(len(shape))]
        strides = [len(msgpack.packb(entry)) for entry in entries]
        first = start + headers + 1  # a float opens with its type
        return np.ndarray(shape, _BIG_ENDIAN, self.packed, first, strides)


class _PerThread(threading.local):
    """Making a packer or a form costs more than filling it in."""

    def __init__(self) -> None:
        self.packer = msgpack.Packer()
        self.forms: dict[tuple[int, ...], _Form] = {}


_THREAD = _PerThread()


def pack_map(fields: dict[str, object], mean: Array, cov: Array) -> bytes:
    """One msgpack map: at most 29 plain fields, then `mean` (steps, n) and `cov` (steps, n, n)."""
    form = _THREAD.forms.get(mean.shape)
    if form is None:
        form = _THREAD.forms[mean.shape] = _Form(*mean.shape)
    form.mean[...], form.cov[...] = mean, cov
    entries = _THREAD.packer.pack(fields)[len(_MAP_HEADERS[len(fields)]) :]
    return _MAP_HEADERS[len(fields) + 2] + entries + form.packed
