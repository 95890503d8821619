"""Other ways to send a whole log within a tolerance: Douglas-Peucker, swinging door and SZ3.

Each takes steps (k,) and readings (k, d) in units of the tolerance. None pays for the steps that
have no reading. The first two get the codes of our polylines, with whichever lattice, kind of line
and orders suit this very log best.
"""

import io
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hushlink.tuning.polylines import segments_of
from protocol.polyline import COARSEST_LATTICE, USUAL_CODING, Line, Polyline

LATTICES = (0.25, 0.5, 0.7, 1.0, 1.35, 1.95)  # tolerances


class Result(NamedTuple):
    size: float  # bytes
    error: float  # the largest, in tolerances


def coded_bytes(polyline: Polyline) -> float:
    """Of its segments, under the codes that suit them best."""
    d = len(polyline.points[0])
    terms = {
        "readings": tuple(range(d)),
        "tolerance": 1.0,
        "spacing": 1,
        "gap_order": 0,
        "order": 0,
    }
    lines = (Line(kind=kind, **terms) for kind in ("straight", "smooth"))
    return min(segments_of(line, polyline).cheapest(USUAL_CODING[d])[0] for line in lines) / 8


def _errors(steps, readings, rows, values):
    drawn = np.column_stack([np.interp(steps, steps[rows], axis) for axis in values[rows].T])
    return np.linalg.norm(readings - drawn, axis=1)


def _result(steps, readings, rows: list[int], lattice: float) -> Result:
    """For vertices at these rows, each rounded to the lattice."""
    points = np.rint(readings / lattice).astype(int)
    backs = tuple((steps[-1] - steps[rows]).tolist())
    polyline = Polyline(backs, tuple(map(tuple, points[rows].tolist())))
    error = _errors(steps, readings, rows, points * lattice).max()
    return Result(coded_bytes(polyline), float(error))


def _lattices(readings) -> Iterator[float]:
    return (lattice for lattice in LATTICES if lattice <= COARSEST_LATTICE[readings.shape[1]])


def douglas_peucker(steps, readings) -> Result:
    """Time-synchronous: a segment is split at the reading furthest from where it is at that time.

    Errors are measured from the rounded vertices, so the rounding needs no margin.
    """
    results = []
    for lattice in _lattices(readings):
        rounded = np.rint(readings / lattice) * lattice
        rows, open_segments = {0, len(steps) - 1}, [(0, len(steps) - 1)]
        while open_segments:
            first, last = open_segments.pop()
            part = slice(first, last + 1)
            errors = _errors(steps[part], readings[part], [0, -1], rounded[part])
            if errors.max() > 1 + 1e-9:
                rows.add(worst := first + int(errors.argmax()))
                open_segments += [(first, worst), (worst, last)]
        results.append(_result(steps, readings, sorted(rows), lattice))
    return min(results)


def swinging_door(steps, readings) -> Result:
    """As process historians run it, with a door on each axis, and a lattice of half a tolerance.

    It keeps the reading before the one at which the doors pass parallel. The line to that reading
    need not lie between the doors, so the error can reach twice their width.
    """
    width, rows = 1 / math.sqrt(readings.shape[1]), [0]
    low, high = -np.inf, np.inf
    for row in range(1, len(steps)):
        while True:
            rise, run = readings[row] - readings[rows[-1]], steps[row] - steps[rows[-1]]
            low, high = (
                np.maximum(low, (rise - width) / run),
                np.minimum(high, (rise + width) / run),
            )
            if (low <= high).all():
                break
            rows.append(row - 1)
            low, high = -np.inf, np.inf
    return _result(steps, readings, sorted({*rows, len(steps) - 1}), 0.5)


def sz3(steps, readings) -> Result:
    """The smallest of several layouts, without HDF5's own bytes.

    SZ3 bounds each axis by itself, so a position gets the square within its disc.
    """
    import h5py
    import hdf5plugin

    codec = hdf5plugin.SZ3(absolute=1 / math.sqrt(readings.shape[1]))
    centred, results = readings - readings.mean(axis=0), []
    for dtype in (np.float32, np.float64):
        for arrays in (list(centred.T), [centred.T.ravel()], [np.squeeze(centred.T)]):
            stored = io.BytesIO()
            with h5py.File(stored, "w") as file:
                for name, array in enumerate(arrays):
                    file.create_dataset(
                        str(name), data=array.astype(dtype), chunks=array.shape, **codec
                    )
            with h5py.File(stored) as file:  # opened anew, so that no cached chunk is read
                size = sum(dataset.id.get_storage_size() for dataset in file.values())
                back = np.concatenate([dataset[:].ravel() for dataset in file.values()])
            errors = np.linalg.norm(back.reshape(centred.T.shape) - centred.T, axis=0)
            results.append(Result(size, float(errors.max())))
    return min(results)
