"""Many meters whose errors are mostly common, as the weather's are."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from flexbid.forecasting.forecast import Exposure, ForecastSettings, Profile
from flexbid.forecasting.outlook import build_outlook
from flexbid.forecasting.paths import error_range, net_demand_paths
from tests.flexbid.forecasting.synthetic_power import MARKET, ar1, days_to, history, rows

DAY, COUNT = date(2025, 6, 30), 16
GRID = days_to(DAY, 80)
COMMON = ar1(GRID.size, 0.9, 1)
DEVIATION = 1 / np.sqrt(1 - 0.9**2)
METERS = [50 + COMMON + ar1(GRID.size, 0.9, 0.3, seed=n + 1) for n in range(COUNT)]


def outlook(meters, kind="load", has_forecasts=False, cut=False):
    auction, exposures, parts = MARKET.day_ahead(DAY), [], []
    for number, values in enumerate(meters):
        profile = Profile(kind, f"m{number}.actual", f"f{number}" if has_forecasts else None, None)
        exposures.append(Exposure(profile, 0.5 if kind == "load" else -0.5))
        parts += [rows(f"m{number}.actual", GRID, values), rows(f"f{number}", GRID, np.array(50.0))]
    table = pd.concat(parts)
    table = table[table["known_at"] <= auction.decision_time] if cut else table
    known = history(table).as_of(auction.decision_time)
    return build_outlook(known, MARKET, auction, tuple(exposures), ForecastSettings(error_days=28))


def spread_mw(found):
    return net_demand_paths(found, 1000).values.std(axis=0).mean()


@pytest.mark.parametrize(("kind", "has_forecasts"), [("load", False), ("wind", True)])
def test_common_errors_add_up_and_do_not_cancel(kind, has_forecasts):
    found = outlook(METERS, kind, has_forecasts)
    # Independent errors would give a quarter of this.
    assert spread_mw(found) == pytest.approx(0.5 * COUNT * DEVIATION, rel=0.2)
    assert net_demand_paths(found, 1000).mean == pytest.approx(found.net_demand_mw, abs=3)
    assert abs(found.net_demand_mw.mean()) == pytest.approx(0.5 * COUNT * 50, rel=0.03)
    assert not found.fallbacks


def test_a_restless_meter_gets_a_wider_range_of_its_own():
    restless = 50 + ar1(GRID.size, 0.9, 3, seed=99)
    ranges = error_range(outlook([*METERS, restless]), 0.1)
    assert np.mean(ranges[f"m{COUNT}.actual"]) / np.mean(ranges["m0.actual"]) == pytest.approx(
        2.9, rel=0.25
    )


def test_gaps_and_new_meters_are_not_taken_for_errors():
    meters, day = [each.copy() for each in METERS], timedelta(1) // timedelta(hours=GRID.hours)
    for number in range(4):
        meters[number][-(10 + 3 * number) * day : -(8 + 3 * number) * day] = np.nan
    meters[5][: -6 * day] = np.nan
    found = outlook(meters)
    assert spread_mw(found) == pytest.approx(spread_mw(outlook(METERS)), rel=0.05)
    assert [note.split()[0] for note in found.fallbacks] == ["m5.actual"]


def test_what_is_published_later_changes_nothing():
    whole, cut = (outlook(METERS, "wind", True, cut) for cut in (False, True))
    np.testing.assert_array_equal(*(net_demand_paths(o, 20).values for o in (whole, cut)))
