import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from pymap3d import geodetic2ecef
from pymap3d.vincenty import vreckon

from protocol.geo.frame import Frame

ORIGINS = [(0, 0), (48.1, 11.6), (-17, 179.999), (78.2, -180), (89.99, 30), (-89.99, -100)]
finite = st.floats(allow_nan=False, allow_infinity=False)
frames = st.builds(Frame, latitude=st.floats(-90, 90), longitude=st.floats(-180, 180))


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("azimuth", [0, 50, 90, 200, 270])
def test_a_short_geodesic_keeps_its_length_and_bearing(origin, azimuth):
    frame = Frame(latitude=origin[0], longitude=origin[1])
    expected = 500 * np.sin(np.radians(azimuth)), 500 * np.cos(np.radians(azimuth))
    assert frame.to_metres(*vreckon(*origin, 500, azimuth)) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("azimuth", [0, 50, 90, 180])
def test_100_metres_at_1000_km_are_overstated_by_under_one_percent(origin, azimuth):
    frame = Frame(latitude=origin[0], longitude=origin[1])
    far = vreckon(*origin, 1e6, azimuth)
    for heading in (0, 90, 135):
        step = np.subtract(frame.to_metres(*vreckon(*far, 100, heading)), frame.to_metres(*far))
        assert 100 <= np.hypot(*step) < 101


@pytest.mark.parametrize("pole", [90, -90])
def test_a_pole_can_be_the_origin(pole):
    point = vreckon(pole * (1 - 1e-12), 0, 2000, 90)
    east, north = Frame(latitude=pole, longitude=0).to_metres(*point)
    assert np.hypot(east, north) == pytest.approx(2000, abs=0.005)


@given(frames, st.floats(-90, 90), st.floats(-180, 180))
def test_degrees_survive_the_round_trip_except_at_the_antipode(frame, latitude, longitude):
    metres = frame.to_metres(latitude, longitude)
    point = np.array(geodetic2ecef(latitude, longitude, 0))
    antipode = -np.array(geodetic2ecef(frame.latitude, frame.longitude, 0))
    assert np.isfinite(metres).all()
    if np.linalg.norm(point - antipode) > 1:
        assert geodetic2ecef(*frame.to_degrees(*metres), 0) == pytest.approx(point, abs=1e-5)


@given(frames, finite, finite)
def test_any_finite_point_has_finite_coordinates(frame, a, b):
    latitude, longitude = frame.to_degrees(a, b)
    assert abs(latitude) <= 90 and abs(longitude) <= 180
    assert np.isfinite(frame.to_metres(a, b)).all()


def test_a_missing_point_in_an_array_stays_missing():
    east, north = Frame(latitude=1, longitude=2).to_metres(np.array([1, np.nan]), np.full(2, 2.0))
    np.testing.assert_allclose([east, north], [[0, np.nan], [0, np.nan]], atol=1e-9)


@pytest.mark.parametrize("origin", [(91, 0), (0, 181), (np.nan, 0)])
def test_an_origin_off_the_globe_is_refused(origin):
    with pytest.raises(ValidationError):
        Frame(latitude=origin[0], longitude=origin[1])


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("distance", [0.01, 1e6, 8e6])
@pytest.mark.parametrize("azimuth", [10, 90, 235])
def test_a_metre_on_the_map_goes_back_to_its_true_length_and_heading(origin, distance, azimuth):
    frame = Frame(latitude=origin[0], longitude=origin[1])
    place = vreckon(*origin, distance, azimuth)
    ahead, behind = (frame.to_metres(*vreckon(*place, 0.5, heading)) for heading in (30, 210))
    true = frame.to_ground(*frame.to_metres(*place)) @ np.subtract(ahead, behind)
    assert true == pytest.approx([0.5, 0.75**0.5], abs=1e-5)


@given(frames, finite, finite)
def test_any_finite_point_has_a_finite_turn(frame, a, b):
    assert np.isfinite(frame.to_ground(np.array([a]), np.array([b]))).all()
