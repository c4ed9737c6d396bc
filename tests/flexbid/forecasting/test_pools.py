"""Many meters whose errors are mostly common, as the weather's are."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from flexbid.forecasting.forecast import Exposure, ForecastSettings, Profile
from flexbid.forecasting.outlook import build_outlook
from flexbid.forecasting.paths import correlations, error_range, net_demand_paths, spread_left
from flexbid.forecasting.pools import like_meters
from flexbid.network.margins import ErrorRange, combined
from tests.flexbid.forecasting.synthetic_power import MARKET, ar1, daylight, days_to, history, rows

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
    assert spread_mw(found) == pytest.approx(0.5 * COUNT * DEVIATION, rel=0.3)
    assert net_demand_paths(found, 1000).mean == pytest.approx(found.net_demand_mw, abs=4)
    assert abs(found.net_demand_mw.mean()) == pytest.approx(0.5 * COUNT * 50, rel=0.03)
    assert not found.fallbacks


@pytest.mark.parametrize(("common", "own"), [(1, 0.3), (1, 1), (0, 1)])
def test_the_margin_of_some_meters_follows_how_far_they_move_together(common, own):
    meters = [50 + common * COMMON + ar1(GRID.size, 0.9, own, seed=n + 1) for n in range(COUNT)]
    found = outlook(meters)
    ranges = error_range(found, 0.1)
    errors = {s: ErrorRange(*ranges[s], *pool) for s, pool in correlations(found, ranges).items()}

    def width(count):
        return np.mean(combined([(f"m{n}.actual", 1.0) for n in range(count)], errors, 96))

    ratio = np.sqrt((81 * common**2 + 9 * own**2) / (common**2 + own**2))
    assert width(9) / width(1) == pytest.approx(ratio, rel=0.15)


def test_only_the_meters_of_one_pool_share_their_errors():
    one = np.ones(1)
    errors = {n: ErrorRange(one, 2 * one, p, 0.5) for n, p in zip("abc", "xxy", strict=True)}
    fall, rise = combined([("a", 1.0), ("b", 2.0), ("c", -1.0)], errors, 1)
    assert [*fall**2, *rise**2] == pytest.approx([1 + 4 + 2 + 4, 4 + 16 + 8 + 1])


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


def mixed(*groups):
    """Each group is a kind, its meters, and any supplied forecasts."""
    auction, exposures, parts = MARKET.day_ahead(DAY), [], []
    for kind, meters, forecasts in groups:
        for number, values in enumerate(meters):
            name, forecast = f"m{len(exposures)}.actual", None
            if forecasts:
                forecast = f"f{len(exposures)}"
                parts.append(rows(forecast, GRID, forecasts[number]))
            profile = Profile(kind, name, forecast, 1000.0)
            exposures.append(Exposure(profile, 1 if kind == "load" else -1))
            parts.append(rows(name, GRID, values))
    known = history(*parts).as_of(auction.decision_time)
    return build_outlook(known, MARKET, auction, tuple(exposures), ForecastSettings(error_days=28))


def since(days, values):
    return np.where(np.arange(GRID.size) >= GRID.size - 96 * days, values, np.nan)


FLAT = np.full(GRID.size, 50.0)
SUM_MW = COUNT * DEVIATION


def test_two_pools_of_one_kind_and_size_err_independently():
    found = mixed(("load", METERS, []), ("load", METERS, [FLAT] * COUNT))
    assert len({whole.forecast.series for _, whole in found.pools}) == 2
    assert spread_mw(found) == pytest.approx(2**0.5 * SUM_MW, rel=0.3)


def test_a_meter_that_was_never_read_adds_its_assumed_error():
    found = mixed(("load", [*METERS, FLAT * np.nan], []))
    # A tenth of half its capacity.
    assert spread_mw(found) == pytest.approx(np.hypot(50, SUM_MW), rel=0.1)


def test_a_large_new_meter_does_not_make_the_others_certain():
    found = outlook([*METERS, since(8, 40 * METERS[0])])
    assert np.mean(error_range(found, 0.1)["m1.actual"]) == pytest.approx(1.28 * DEVIATION, rel=0.3)


def test_new_meters_with_another_daily_shape_do_not_widen_the_band():
    offices = [since(12, each + 150 * daylight(GRID)) for each in METERS[:4]]
    found, usual = outlook(offices + METERS[4:]), outlook(METERS)
    assert spread_mw(found) == pytest.approx(spread_mw(usual), rel=0.25)


def test_swings_that_a_supplied_forecast_foresees_are_not_errors():
    swings = ar1(GRID.size, 0.9, 5, seed=99)
    forecasts = [FLAT + swings] + [FLAT] * (COUNT - 1)
    ranges = error_range(mixed(("load", [METERS[0] + swings, *METERS[1:]], forecasts)), 0.1)
    assert np.mean(ranges["m0.actual"]) == pytest.approx(np.mean(ranges["m1.actual"]), rel=0.15)


def test_loads_are_pooled_only_with_those_that_have_the_same_drivers():
    def sizes(kind):
        drivers = ["temperature"] * 12 + ["shifts"] * 3
        profiles = (Profile(kind, f"m{n}", None, None, (name,)) for n, name in enumerate(drivers))
        return [len(group) for group in like_meters(Exposure(each, 1) for each in profiles)]

    assert (sizes("load"), sizes("wind")) == ([12], [15])


def test_stopping_pooled_plants_takes_away_their_common_error():
    town = 800 + COUNT * ar1(GRID.size, 0.9, 1, seed=99)  # As uncertain as all the plants.
    found = mixed(("wind", METERS, []), ("load", [town], []))
    stopped = {f"m{number}.actual": np.zeros((2, 96)) for number in range(COUNT)}
    assert spread_left(found, 0.1, found.grid, stopped).mean() == pytest.approx(0.5**0.5, rel=0.1)
