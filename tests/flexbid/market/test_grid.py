from datetime import date

from numpy.testing import assert_array_equal

from flexbid.grid import Grid
from tests.flexbid.builders import MADRID, NAN, floats, periods, utc


def test_the_wall_clock_skips_and_repeats_an_hour():
    for day, hours in ((date(2025, 3, 30), [0, 1, 3, 4]), (date(2025, 10, 26), [0, 1, 2, 2])):
        assert list(Grid.of_days(day, day, 60, MADRID).clock_minutes(MADRID)[:4] / 60) == hours


def test_since_drops_a_period_that_has_begun():
    assert periods(4).since(utc("2024-09-09 22:01")) == Grid(utc("2024-09-09 23:00"), 60, 3)
    assert periods(4).since(utc("2020-01-01")) == periods(4)
    assert periods(4).since(utc("2030-01-01")).size == 0


def test_conversion_repeats_and_averages_and_never_fills_a_gap():
    assert_array_equal(periods(2).convert(floats(1, 2), periods(5, 30)), [1, 1, 2, 2, NAN])
    assert_array_equal(periods(5, 30).convert(floats(1, 2, 3, NAN, 5), periods(3)), [1.5, NAN, NAN])


def test_conversion_weights_periods_that_do_not_nest():
    assert_array_equal(periods(3, 20).convert(floats(3, 6, 9), periods(2, 30)), [4, 8])
