"""Calendars, rates and the cost of a peak, by hand."""

import re
import tomllib
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError

from flexbid.grid import Grid
from flexbid.network.charges.calendar import lapses, scheduled_eur_mwh
from flexbid.network.charges.peaks import Month
from flexbid.network.charges.rates import GridRates
from flexbid.network.charges.settings import NetworkTariff

MADRID = ZoneInfo("Europe/Madrid")


def imports(day, zone=MADRID, **keys):
    grid = Grid.of_days(day, day, 60, MADRID)
    return scheduled_eur_mwh(NetworkTariff.model_validate(keys), grid, zone)[0]


@pytest.mark.parametrize(
    ("base", "day", "at_7_8_9_and_10"),
    [
        ("2.0TD", date(2025, 4, 18), [2.994, 28.201, 28.201, 92.539]),  # Good Friday
        ("2.0TD", date(2025, 1, 6), [2.994] * 4),
        ("2.0TD", date(2026, 1, 2), [3.292, 29.267, 29.267, 97.553]),
        ("3.0TD", date(2025, 7, 1), [2.631, 36.409, 61.031, 61.031]),
        ("3.0TD", date(2025, 7, 5), [2.631] * 4),
        ("6.1TD", date(2025, 10, 1), [1.443, 2.388, 6.274, 6.274]),
    ],
)
def test_the_spanish_tariffs(base, day, at_7_8_9_and_10):
    assert_allclose(imports(day, base=base)[7:11], at_7_8_9_and_10)


def test_a_tariff_warns_outside_its_dates_and_keeps_the_nearest_charges():
    tariff = NetworkTariff(base="2.0TD")
    assert lapses("2.0TD", tariff, date(2026, 12, 31)) == []
    assert "ran out on 2026-12-31" in lapses("2.0TD", tariff, date(2027, 1, 4))[0]
    assert "begins on 2025-01-01" in lapses("2.0TD", tariff, date(2024, 1, 4))[0]
    assert imports(date(2027, 1, 4), base="2.0TD")[10] == 97.553
    assert imports(date(2024, 1, 4), base="2.0TD")[10] == 92.539


def test_bands_follow_civil_time_and_share_a_period():
    """Helsinki's Saturday begins at 23:00 on Friday in market time."""
    bands = [{"days": "working", "window": "22:30-07:00", "import_eur_mwh": 10}]
    found = imports(date(2025, 6, 6), ZoneInfo("Europe/Helsinki"), bands=bands)
    assert_allclose(found, [10] * 6 + [0] * 15 + [5, 10, 0])


def test_a_long_day_and_a_region_s_holiday():
    night = [{"window": "02:00-03:00", "import_eur_mwh": 1}]
    assert_allclose(imports(date(2025, 10, 26), bands=night), [0, 0, 1, 1] + [0] * 21)
    keys = {"holiday_region": "DK", "bands": [{"days": "holiday", "import_eur_mwh": 3}]}
    assert imports(date(2025, 4, 17), **keys).sum() == 72
    assert imports(date(2025, 4, 16), **keys).sum() == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"base": "2.0"}, "Did you mean '2.0TD'"),
        ({"holidays": ["13-01"]}, "is no holiday"),
        ({"bands": [{"window": "01:00-02:00"}]}, "has no charge"),
        ({"bands": [{"period": "P1"}]}, "lacks a charge"),
        ({"bands": [{"days": "holiday", "import_eur_mwh": 1}]}, "none are set"),
    ],
)
def test_a_faulty_tariff_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        NetworkTariff.model_validate(keys)


def test_the_examples_in_the_docs_load():
    page = Path(__file__).parents[3].joinpath("docs/network-charges.md").read_text()
    blocks = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", page, re.DOTALL))
    tariffs = [keys for block in blocks for keys in block.get("network_tariffs", {}).values()]
    assert [NetworkTariff.model_validate(keys) for keys in tariffs]


def test_a_period_pays_for_what_it_adds_to_the_peak():
    rates = GridRates(np.full(5, 0.5), np.full(5, 10.0), np.full(5, 4.0), 100, peak_mw=2)
    charged = rates.charged(np.array([1, 3, np.nan, -2, 3.5]))
    assert_allclose(charged.grid_eur, [5, 15 + 100, np.nan, 4, 17.5 + 50])
    assert_allclose(charged.month_peak_mw, [2, 3, 3, 3, 3.5])


@pytest.mark.parametrize(
    ("month", "levels_mw", "eur_mw"),
    [
        (Month(29, 0, 3, np.full(7, 3.0), 1), [0, 2], [0, 100]),  # All 30 days share it.
        (Month(29, 1, 3, np.full(7, 3.0), 1), [0, 2], [0, 200]),  # Two of them are planned.
        (Month(29, 0, 3, np.full(7, 1.0), 1), [0, 1], [100, 3000]),  # A lone spike bears it all.
        (Month(29, 0, 1, np.full(7, 3.0), 1), [0, 2], [0, 100]),  # Later days force 2 MW.
        (Month(0, 0, 3, np.full(7, 3.0), 1), [0], [3000]),  # The last day shares with none.
    ],
)
def test_a_day_bears_its_part_of_the_peak(month, levels_mw, eur_mw):
    peak = month.peak(np.ones(1, bool), 0.0, 3000)
    assert_allclose([peak.levels_mw, peak.eur_mw], [levels_mw, eur_mw])
