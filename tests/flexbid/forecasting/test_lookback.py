from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from flexbid.arrays import Floats
from flexbid.forecasting.lookback import Lookback
from flexbid.grid import Grid

ZONE = ZoneInfo("Europe/Madrid")
SPRING, AUTUMN = date(2025, 3, 30), date(2025, 10, 26)


def half_hours(day: date, *, by_sun: bool = False) -> Lookback:
    return Lookback.of(Grid.of_days(day, day, 30, ZONE), 2, ZONE, by_sun=by_sun)


def periods_since(day: date, lookback: Lookback) -> Floats:
    midnight = Grid.of_days(day, day, 30, ZONE).start
    return np.arange(lookback.window.size, dtype=float) - lookback.window.index(midnight)


@pytest.mark.parametrize(
    ("change", "picked", "folded"),
    [(SPRING, [3, 4, 5, 4, 5], [3, 4, 4, 4, 5]), (AUTUMN, [3, 6, 7, 8, 9], [3, 5, 6, 8, 9])],
)
def test_a_past_clock_change(change: date, picked: list[int], folded: list[int]) -> None:
    lookback = half_hours(change + timedelta(1))
    values, around_two = periods_since(change, lookback), slice(3, 8)
    assert lookback.table(values)[-2, around_two].tolist() == picked
    assert lookback.day_table(values)[-2, around_two].tolist() == folded


@pytest.mark.parametrize("day", [SPRING, AUTUMN, date(2025, 6, 1)])
@pytest.mark.parametrize("first", [0, 24])
def test_both_tables_agree_on_ordinary_past_days(day: date, first: int) -> None:
    whole = half_hours(day).target
    lookback = Lookback.of(whole.part(first, whole.size - first), 2, ZONE, by_sun=False)
    values = periods_since(day, lookback)
    table, day_table = lookback.table(values), lookback.day_table(values)
    assert day_table.shape == (3, 48)
    assert table[-1].tolist() == list(range(first, whole.size))
    np.testing.assert_array_equal(table[:-1], day_table[:-1, lookback.columns])


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
def test_the_sun_ignores_a_clock_change(change: date) -> None:
    lookback = half_hours(change + timedelta(1), by_sun=True)
    assert (np.diff(lookback.table(periods_since(change, lookback)), axis=0) == 48).all()
