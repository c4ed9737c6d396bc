from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from flexbid.forecasting.inputs import expected_input
from flexbid.grid import Grid
from flexbid.history import History
from flexbid.inputs import Input

DAY = Grid(pd.Timestamp("2025-02-01T00:00Z").to_pydatetime(), 60, 24)


def expected(values, wanted, hours_before=12):
    """`values` run up to the end of the day, and each is known when its hour ends."""
    starts = pd.date_range(end=DAY.end, periods=len(values) + 1, freq="h")
    rows = {"series": "x", "period_start": starts[:-1], "period_minutes": 60, "value": values}
    frame = pd.DataFrame(rows | {"published_at": starts[1:], "known_at": starts[1:]}).dropna()
    known = History(frame).as_of(DAY.start - timedelta(hours=hours_before))
    return expected_input(known, wanted, DAY, DAY.size)


def test_the_usual_day_is_expected_and_nothing_later_is_seen():
    values = np.tile(np.arange(24.0), 10)
    values[-36:] = 99
    found = expected(values, Input("x", 0))
    assert found.values == pytest.approx(np.arange(24))
    assert (found.is_read.any(), found.notes) == (False, ())


def test_a_cold_spell_fades():
    found = expected(np.r_[np.zeros(19 * 24), np.full(72, -10.0)], Input("x", 0)).values
    assert -10 < found[0] < -8 < found[11] + 0.5 < found[23] + 0.5 < -5


def test_a_price_stays_as_it_was_and_counts_as_read_only_while_it_holds():
    values = np.r_[np.full(24, 30.0), np.full(12, 40.0), np.full(36, np.nan)]
    for days, count in ((0, 0), (1, 12), (2, 24)):
        found = expected(values, Input("x", 0, is_price=True, holds_days=days), -24)
        assert (set(found.values), found.is_read.sum()) == ({40}, count)


def test_old_values_and_none_are_said():
    old = expected(np.r_[np.ones(24), np.full(120, np.nan)], Input("x", 7))
    assert (set(old.values), old.notes) == ({1}, ("x has no recent value: went by older ones",))
    none = expected(np.ones(24), Input("x", 7))
    assert (set(none.values), none.notes) == ({7}, ("nothing is known of x: took it as 7",))
