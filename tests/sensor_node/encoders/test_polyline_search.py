"""The search, against trying every polyline."""

import itertools
import math

import numpy as np
import pytest

from protocol.encoding.bits import BitWriter, golomb_length, zigzag
from protocol.encoding.polylines import write_segments
from protocol.polyline import Line, Polyline
from sensor_node.encoders.polyline.search import ChangeList, ShortestPath
from tests.polylines import ride


def line(kind, readings=(0,)):
    return Line(readings=readings, kind=kind, tolerance=1.0, spacing=16, gap_order=1, order=1)


def bits_of(terms, steps, points):
    """As written, for an event at the lattice's origin."""
    bits = BitWriter()
    write_segments(bits, terms, Polyline(tuple(1000 - step for step in steps), tuple(points)))
    return bits.length + sum(golomb_length(zigzag(p), 1) for p in points[-1])


def found(search, steps, centres, radius, batch=1000, **options):
    for first in range(0, len(steps), batch):
        part = slice(first, first + batch)
        search.extend(steps[part], centres[part], np.full(len(centres[part]), radius))
    path = search.cheapest((0,) * centres.shape[1], **options)
    vertices = list(path.last.backwards())[::-1]
    return [v.step for v in vertices], [v.point for v in vertices], path.bits


@pytest.mark.parametrize("seed", range(12))
def test_no_straight_polyline_has_fewer_bits(seed):
    rng, terms = np.random.default_rng(seed), line("straight")
    steps, values = rng.integers(1, 4, 6).cumsum().tolist(), rng.normal(0, 1.5, 6).cumsum()
    options = [[None, *range(math.ceil(v - 0.9), math.floor(v + 0.9) + 1)] for v in values]
    fewest = math.inf
    for choice in itertools.product(options[0][1:], *options[1:-1], options[-1][1:]):
        at, points = zip(
            *[(s, p) for s, p in zip(steps, choice, strict=True) if p is not None], strict=True
        )
        if np.abs(np.interp(steps, at, points) - values).max() <= 0.9:
            fewest = min(fewest, bits_of(terms, at, [(p,) for p in points]))
    at, points, bits = found(ShortestPath(terms), steps, values[:, None], 0.9, batch=2)
    assert bits == bits_of(terms, at, points) == fewest


@pytest.mark.parametrize("kind", ["straight", "smooth"])
def test_a_position_stays_in_its_disc_and_its_bits_are_those_that_are_written(kind):
    terms, steps, centres = line(kind, (0, 1)), list(range(300)), ride(300) / [7, 10]
    at, points, bits = found(ShortestPath(terms, aspect=0.7), steps, centres, 1.0, batch=37)
    drawn = np.column_stack([np.interp(steps, at, axis) for axis in zip(*points, strict=True)])
    assert 0.9 < np.linalg.norm((drawn - centres) * [0.7, 1], axis=1).max() <= 1
    assert bits == bits_of(terms, at, points) and len(at) < 20


def test_a_long_flat_stretch_takes_one_segment_though_few_vertices_stay_open():
    values = np.random.default_rng(0).uniform(-0.4, 0.4, (900, 1))
    assert found(ShortestPath(line("straight")), list(range(900)), values, 1.0)[0] == [0, 899]


def test_of_two_lines_with_equal_bits_the_one_nearer_to_the_readings_is_taken():
    values = np.full((30, 1), 0.1)  # a fall from 1 to 0 takes the two bits that staying level does
    assert found(ShortestPath(line("straight")), list(range(30)), values, 1.0)[1] == [(0,), (0,)]


def test_a_rising_line_never_falls_and_ends_below_its_ceiling():
    values = np.array([[3.0], [3], [9], [8], [7.5], [7]])
    search = ShortestPath(line("straight"), rising=True)
    _, points, _ = found(search, list(range(6)), values, 2.0, ceiling=7)
    assert points == sorted(points) and points[-1] == (7,)
    search.extend([6], np.array([[1.0]]), np.array([2.0]))
    assert search.cheapest((0,)) is None


@pytest.mark.parametrize(
    ("codes", "vertices"), [("0", [0]), ("000", [0, 2]), ("0022", [0, 2, 3]), ("0021", [0, 2, 3])]
)
def test_a_state_is_a_list_of_its_changes(codes, vertices):
    terms, values = line("steps"), np.array([[float(code)] for code in codes])
    at, points, bits = found(ChangeList(terms), list(range(len(codes))), values, 0.75)
    assert (at, points) == (vertices, [(int(codes[step]),) for step in vertices])
    assert bits == bits_of(terms, at, points)
