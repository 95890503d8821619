"""Random devices with mixed named columns, and a check of each column's promise."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from hypothesis import strategies as st

from hushlink.sending.signal_models import Motion, signal_model
from protocol.columns import STATE_Q, STATE_R, Column, NamedColumns
from protocol.contract import Contract
from protocol.geo.frame import Frame

START, STEPS = 1_700_000_000.0, 90
FRAME = Frame(latitude=48.1, longitude=11.3)
LABELS = ["OFF", "ON", "=1+1", True, 7, 2.5]


@dataclass
class Device:
    """Each of `rows` has a value for each component, in metres for a position, or None."""

    columns: NamedColumns
    motions: list[Motion]
    max_silence: int
    rows: list[list] = field(repr=False)

    @property
    def frame(self):
        return FRAME if self.columns.has_position else None

    @property
    def names(self):
        position = ["east", "north"] if self.frame else []
        return position + [column.name for column in self.columns if column.kind != "position"]

    def contract(self):
        model = signal_model(self.motions, self.names, 1.0)
        return Contract.of_columns(model, self.columns, self.max_silence, 1.0)


def _wander(rng, size):
    """Noise on a drift with a few jumps, in steps of about `size`."""
    rate = rng.normal(0, 0.05, STEPS).cumsum() * rng.integers(2)
    jumps = rng.normal(0, 8, STEPS) * (rng.random(STEPS) < 0.04)
    return size * ((rate + jumps).cumsum() + rng.normal(0, rng.choice([0.02, 0.5]), STEPS))


def _number(name, rng):
    size = float(rng.choice([0.003, 0.3, 50.0]))
    values, keys = _wander(rng, size), {"tolerance": size}
    if rng.random() < 0.4:
        keys["relative"] = float(rng.choice([0.01, 0.1, 0.5]))
        values = np.sinh(values.clip(-15 * size, 15 * size) / size) * size
    values = (values / size).round(1) * size  # so that some readings lie on a limit or a bound
    if rng.random() < 0.4:
        low, high = np.sort(rng.choice(values, 2)).tolist()
        keys |= {"minimum": low} | ({"maximum": high} if high > low else {})
    if rng.random() < 0.5:
        keys["limits"] = rng.choice(values, rng.integers(1, 3)).tolist()
    return Column(name=name, **keys), [values.tolist()]


def _counter(name, rng):
    size = float(rng.choice([0.5, 10.0]))
    busy = (rng.random(STEPS) < 0.1).cumsum() % 2
    values = (rng.poisson(2, STEPS) * busy * size * rng.choice([0.05, 0.4, 3])).cumsum()
    if rng.random() < 0.5:
        reset = rng.integers(STEPS)
        values[reset:] -= values[reset] * rng.choice([0.01, 1])
    limits = [float(rng.choice(values))] if rng.random() < 0.3 else []
    return Column(name=name, kind="counter", tolerance=size, limits=limits), [values.tolist()]


def _state(name, rng):
    picks = rng.integers(len(LABELS), size=STEPS)[(rng.random(STEPS) < 0.15).cumsum() % STEPS]
    if rng.random() < 0.3:
        return Column(name=name, kind="state"), [[[0, 1, 2, -5, 404, 10**6][i] for i in picks]]
    labels = LABELS[: rng.choice([2, len(LABELS)])]  # with two, the others are new
    return Column(name=name, kind="state", labels=labels), [[LABELS[i] for i in picks]]


def _position(name, rng):
    size = float(rng.choice([5.0, 25.0]))
    column = Column(name="position", kind="position", tolerance=size)
    return column, [_wander(rng, size).tolist() for _ in range(2)]


KINDS = {"number": _number, "counter": _counter, "state": _state, "position": _position}


def device(kinds, seed):
    rng, columns, motions, series = np.random.default_rng(seed), [], [], []
    missing = rng.choice([0, 0.03, 0.3])
    for i, kind in enumerate(kinds):
        column, values = KINDS[kind](f"{kind}{i}", rng)
        damping, q = rng.choice([math.inf, 0.0, 0.1]), rng.choice([1e-5, 1e-2, 1.0])
        motion = Motion(damping, q * column.size**2, 0.05 * column.size**2)
        motions += [Motion(math.inf, STATE_Q, STATE_R) if kind == "state" else motion] * len(values)
        lacks = rng.random(STEPS) < missing
        series += [
            [None if lack else v for v, lack in zip(one, lacks, strict=True)] for one in values
        ]
        columns.append(column)
    rows = [list(row) for row in zip(*series, strict=True)]
    if rng.random() < 0.3:
        rows[40:55] = [[None] * len(series)] * 15
    return Device(NamedColumns(columns), motions, int(rng.choice([0, 7, 100])), rows)


devices = st.builds(
    lambda position, others, seed: device(["position"] * position + others, seed),
    st.booleans(),
    st.lists(st.sampled_from(["number", "counter", "state"]), min_size=1, max_size=4),
    st.integers(0, 2**32),
)


def tolerance_at(column, value):
    return max(column.tolerance or 0, (column.relative or 0) * abs(value)) * (1 + 1e-6)


def expected(column, value, new_labels):
    """The value as it must be shown, or None where it counts as missing."""
    if value is None or column.kind == "state":
        known = new_labels or not column.labels or repr(value) in map(repr, column.labels)
        return value if known else None
    low = -math.inf if column.minimum is None else column.minimum
    high = math.inf if column.maximum is None else column.maximum
    bound = min(max(value, low), high)
    exact = max(column.tolerance, (column.relative or 0) * abs(bound))
    return bound if bound - exact <= value <= bound + exact else None


def check_promises(device, estimates, new_labels=True, complete=True):
    """With `complete`, every step with a reading must be vouched for. Returns how many are."""
    vouched = {round(e.time - START): e for e in estimates if e.status in ("measured", "silent")}
    first = 2 if device.frame else 0
    for step, row in enumerate(device.rows if first else []):
        if row[0] is not None and step in vouched:
            shown = FRAME.to_metres(vouched[step].latitude, vouched[step].longitude)
            assert math.dist(shown, row[:2]) <= device.columns[0].tolerance * 1.0001, step
        assert row[0] is None or step in vouched or not complete, step
    for i, column in enumerate(device.columns.by_component[first:], first):
        before = None  # a counter's last reading, and the estimate of it
        for step, row in enumerate(device.rows):
            value, where = expected(column, row[i], new_labels), (column, step)
            if step not in vouched:
                assert value is None or not complete, where
                if before and value is not None:
                    before = (value, before[1]) if value >= before[0] else None
                continue
            assert (column.name in vouched[step].unread) == (value is None), where
            if value is None:
                continue
            shown = vouched[step].values[column.name]
            if column.kind == "state":
                assert repr(shown) == repr(value), where
                continue
            assert abs(shown - value) <= tolerance_at(column, value), where
            assert column.minimum is None or shown >= column.minimum, where
            assert column.maximum is None or shown <= column.maximum, where
            for limit in column.limits:
                assert np.sign(shown - limit) == np.sign(value - limit), where
            if column.kind == "counter":
                assert before is None or value < before[0] or shown >= before[1], where
                before = value, shown
    return len(vouched)


def crossings(device):
    """The steps on which a reading has passed a limit since that column's last reading."""
    steps = set()
    for i, column in enumerate(device.columns.by_component):
        read = [(k, expected(column, row[i], True)) for k, row in enumerate(device.rows)]
        read = [(k, value) for k, value in read if value is not None and column.limits]
        sides = [(k, [np.sign(value - limit) for limit in column.limits]) for k, value in read]
        steps |= {k for (_, a), (k, b) in pairwise(sides) if a != b}
    return steps
