"""Whether readings pin down the whole state, decided alike on every machine.

Each end of a link decides this for itself, and the answer selects the estimator. A rank taken in
floating point can differ between processors, so this one is taken in decimal arithmetic, which
gives the same digits everywhere.
"""

from collections import deque
from decimal import Context, Decimal, localcontext
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from protocol.values import Array

_Decimals: TypeAlias = NDArray[Any]

DIGITS = 60
# A sum that cancels to less than this share of its terms counts as zero. The entries of A and H
# have 16 digits, so a smaller remainder may be nothing but their own rounding.
CANCELLED = Decimal("1e-13")


def observed_rows(A: Array, H: Array) -> Array:
    """A basis (k, n) of the rows of H, H A, H A², ... The model is observable if k = n.

    The units of the states and of the readings make no difference to k.
    """
    return _basis(A.tobytes(), H.tobytes(), len(A))


@lru_cache(maxsize=256)
def _basis(A_bytes: bytes, H_bytes: bytes, n: int) -> Array:
    with localcontext(Context(prec=DIGITS)):
        A, H = _decimals(A_bytes, n), _decimals(H_bytes, n)
        basis: list[tuple[int, _Decimals]] = []  # each row, and the column in which it has a 1
        candidates = deque((row, abs(row)) for row in H)
        while candidates and len(basis) < n:
            if (new := _new_direction(*candidates.popleft(), basis)) is not None:
                basis.append(new)
                used = np.flatnonzero(new[1])
                terms = new[1][used, None] * A[used]
                candidates.append((terms.sum(axis=0), abs(terms).sum(axis=0)))
        return np.array([row for _, row in basis], dtype=np.float64).reshape(-1, n)


def _decimals(matrix: bytes, columns: int) -> _Decimals:
    entries = np.frombuffer(matrix).tolist()
    return np.array([+Decimal(entry) for entry in entries]).reshape(-1, columns)


def _new_direction(
    row: _Decimals, sizes: _Decimals, basis: list[tuple[int, _Decimals]]
) -> tuple[int, _Decimals] | None:
    """What Gaussian elimination by the basis leaves of a row, and its pivot; None if nothing.

    `sizes` holds, for each entry, the summed magnitudes of the terms that made it.
    """
    for pivot, known in basis:
        if row[pivot]:
            term = row[pivot] * known
            row, sizes = row - term, sizes + abs(term)
    shares = np.array([abs(x) / size if x else 0 for x, size in zip(row, sizes, strict=True)])
    pivot = int(shares.argmax())
    if shares[pivot] <= CANCELLED:
        return None
    return pivot, np.where(shares > CANCELLED, row, 0) / row[pivot]
