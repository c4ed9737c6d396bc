from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from flexbid.reporting.clock import DayAxis
from flexbid.reporting.comparison import bootstrap_interval, reference
from flexbid.reporting.curves import staircase
from tests.workspace import ZONE, local


def test_interval_is_repeatable_and_matches_theory_for_independent_days():
    daily_eur = np.random.default_rng(1).normal(5, 10, 365)
    low, high = bootstrap_interval(daily_eur)
    assert (low, high) == bootstrap_interval(daily_eur)
    assert low < daily_eur.sum() < high
    years_eur = np.random.default_rng(1).normal(5, 10, (30, 365))
    width_eur = np.mean([np.ptp(bootstrap_interval(year_eur)) for year_eur in years_eur])
    assert width_eur == pytest.approx(2 * 1.96 * 10 * 365**0.5, rel=0.07)
    assert bootstrap_interval(daily_eur[:6]) is None


def test_interval_widens_when_days_persist():
    random = np.random.default_rng(2)
    spells_eur = np.repeat(random.normal(0, 10, 36), 10)
    shuffled = bootstrap_interval(random.permutation(spells_eur))
    assert np.ptp(bootstrap_interval(spells_eur)) > 1.7 * np.ptp(shuffled)


def test_savings_are_never_measured_against_perfect():
    assert reference(("perfect", "mine")) == "mine"
    assert reference(("mine", "passive")) == "passive"
    assert reference(("passive",)) is None


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_a_clock_change_does_not_fold(day, hours):
    starts = pd.date_range(local(day), local(day + timedelta(1)), freq="h", inclusive="left")
    rows = pd.DataFrame({"period_start": starts, "period_minutes": 60, "value": 1.0})
    clock = DayAxis(day, ZONE)
    trace, layout = clock.steps(rows, "value", "x"), clock.layout()
    assert trace["x"][::2] == list(range(hours))
    assert len(set(trace["text"])) == hours
    assert layout["range"] == [0, hours]
    assert layout["ticktext"][layout["tickvals"].index(hours - 12)].startswith("12:00")


def test_missing_periods_are_gaps():
    day = date(2025, 5, 1)
    starts = [local(day, time) for time in ("00:00", "01:00", "05:00")]
    rows = pd.DataFrame({"period_start": starts, "period_minutes": 60, "value": [np.nan, 1, 2]})
    assert DayAxis(day, ZONE).steps(rows, "value", "x")["y"] == [None, None, 1, 1, None, 2, 2]


def test_staircase_falls_from_all_buys_to_all_sells():
    orders = pd.DataFrame(
        {"side": ["sell", "buy", "buy"], "price_eur_mwh": [90, 20, 50], "quantity_mw": [4, 1, 2]}
    )
    assert staircase(orders, 0, 100) == (
        [3, 3, 2, 2, 0, 0, -4, -4],
        [0, 20, 20, 50, 50, 90, 90, 100],
    )
