import pytest

from protocol.errors import InputError
from protocol.transport.costs import cost_of
from protocol.transport.lorawan import airtime, busiest_day, cayenne_size, shortest_interval


@pytest.mark.parametrize(
    ("payload", "spreading_factor", "milliseconds"),
    [(1, 7, 46.336), (12, 8, 113.152), (0, 12, 1155.072), (51, 12, 2793.472), (11, 10, 370.688)],
)
def test_airtime_is_that_of_the_published_calculators(payload, spreading_factor, milliseconds):
    assert airtime(payload, spreading_factor) * 1000 == pytest.approx(milliseconds)


def test_the_duty_cycle_asks_for_a_hundred_times_the_airtime():
    assert shortest_interval(1, 7) == pytest.approx(4.6336)


def test_the_busiest_day_is_any_24_hours_and_needs_a_run_that_long():
    uplinks = [(3600.0 * hour, cost) for hour, cost in [(0, 1), (20, 2), (30, 4), (44, 1), (70, 3)]]
    assert busiest_day(uplinks, 72 * 3600) == 6  # hours 20 and 30, across midnight
    assert busiest_day(uplinks[:2], 23 * 3600) is None


def test_a_spreading_factor_that_does_not_exist_is_refused():
    with pytest.raises(InputError, match="7 to 12"):
        airtime(8, 13)


def test_an_uplink_of_cayenne_has_its_documented_size():
    uplink = cost_of("lorawan").message
    assert (uplink(cayenne_size(2, geographic=True)), uplink(cayenne_size(1))) == (24, 17)
