"""Homes that lose 1 kW for every 5 K, hold 4 kWh for each K, and have plain heaters."""

import tomllib
from math import exp

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from cli.main import app
from tests.delivery.desk import DAY, EVE, NEXT, POINT, TOWN, WIDE, during, hours, market
from tests.flexbid.assets.test_fitting import history
from warehouse.summary import pending_reasons

HOMES = (
    '{{ name = "homes", kind = "building", count = 100, resistance_k_per_kw = 5, '
    'capacity_kwh_per_k = 4, max_power_kw = 6, temperature = "air"{} }}'
)
SOURCES = """
[[sources]]
path = "market.csv"
unit = "C"
known_at = "end"
columns = { air = "air", inside = "inside" }

[[sources]]
path = "market.csv"
unit = "C"
known_at = "D-1 09:00"
columns = { outlook = "outlook" }
"""
KEPT = exp(-1 / 20)
EVENING_PEAK = hours(50, dict.fromkeys((18, 19), 400))


@pytest.fixture
def homes(desk):
    def build(table, keys="", more="", **options):
        made = desk(f"{WIDE}{more}assets = [{TOWN}, {HOMES.format(keys)}]\n", table, **options)
        made.config.write_text(made.config.read_text() + SOURCES)
        return made

    return build


def weather():
    """6 °C, which takes 3 kW a home."""
    return market(EVENING_PEAK).assign(air=6.0, outlook=6.0, inside=np.nan)


def results(desk, name, day=DAY):
    return desk.column("building_results", name, "homes", day)


def test_heat_leaves_the_peak_and_the_temperature_crosses_midnight(homes):
    desk = homes(weather()).simulate(DAY, NEXT)
    assert_allclose(desk.delivered("homes")[18:20], 0, atol=1e-6)
    assert_allclose(desk.delivered("homes"), desk.planned("homes"), atol=1e-7)
    assert results(desk, "indoor_c").mean() == pytest.approx(21, abs=0.01)
    heat_kw = 10 * desk.delivered("homes", NEXT)[0]
    first_c = KEPT * results(desk, "indoor_c")[-1] + (1 - KEPT) * (6 + 5 * heat_kw)
    assert results(desk, "indoor_c", NEXT)[0] == pytest.approx(first_c)
    assert desk.said("reschedule") == desk.said("deliver") == ""


def test_no_plan_sees_a_cold_snap_and_the_thermostat_holds_the_band(homes):
    table = weather()
    table.loc[during(DAY), "air"] = -4
    desk = homes(table).simulate()
    assert desk.planned("homes").sum() == pytest.approx(24 * 0.3, rel=0.06)
    assert results(desk, "indoor_c").min() == pytest.approx(20)
    assert desk.delivered("homes").sum() > 10.5
    desk.simulate(strategy="passive")
    passive = desk.column("building_results", "power_mw", "homes", where="strategy = 'passive'")
    assert_allclose(passive, 0.5)


def test_a_supplied_forecast_is_used_and_its_absence_is_said(homes):
    table = weather()
    table.loc[during(DAY), ["air", "outlook"]] = -4
    table.loc[during(NEXT), "outlook"] = np.nan
    desk = homes(table, ', temperature_forecast = "outlook"').simulate(DAY, NEXT)
    assert_allclose(desk.delivered("homes"), desk.planned("homes"), atol=1e-7)
    assert "outlook is missing" in desk.said("bid", NEXT)


def test_a_period_with_no_temperature_is_pending(homes):
    table = weather()
    table.loc[during(DAY, 5, 6), "air"] = np.nan
    desk = homes(table).simulate()
    assert np.flatnonzero(np.isnan(desk.delivered("homes"))).tolist() == [5]
    assert desk.rows("SELECT pending_periods FROM daily_results") == [(1,)]
    [reason] = pending_reasons(desk.warehouse, DAY, DAY, [POINT])
    assert reason.text == "no reading of homes, or of its weather, demand or prices"


def test_a_metered_day_settles_without_the_weather_and_says_so_until_it_comes(homes):
    table = weather().assign(power=0.3)
    table.loc[during(DAY, 5, 6), "air"] = np.nan
    desk = homes(table, ', meter = "power", min_c = 21, max_c = 21').trade().settle()
    assert desk.value("SELECT status FROM daily_results") == "settled"
    assert desk.said("deliver") == "homes is judged without a reading of air at 05:00"
    desk.write_market(table.fillna({"air": 6}))
    assert desk.settle(NEXT, "10:00").said("deliver") == ""


def test_dispatch_answers_a_measured_cold_home(homes):
    table = weather()
    table.loc[during(DAY, 0, 1), "inside"] = 18
    keys, dispatch = ', indoor_temperature = "inside"', "dispatch = { enabled = true }\n"
    desk = homes(table, keys, dispatch).trade().dispatch(2).settle()
    assert desk.column("setpoints", "power_mw", "homes")[1] == pytest.approx(0.6)
    assert_allclose(results(desk, "indoor_c")[:2], [18, 36 - 18 * KEPT])
    assert "homes is below its comfort band" in desk.said("deliver")


def test_a_sensor_that_drops_to_zero_heats_nothing_and_is_named(homes):
    table = weather()
    table.loc[during(DAY, 5, 6), "inside"] = 0
    desk = homes(table, ', indoor_temperature = "inside"').trade().settle()
    assert_allclose(desk.delivered("homes"), desk.planned("homes"), atol=1e-7)
    assert desk.said("deliver") == "homes ignores a wild reading of indoor_temperature at 05:00"


def test_a_member_is_compared_with_homes_that_are_as_warm(homes):
    more = 'sites = [{ name = "street", tariff = "flat" }]\n'
    more += 'tariffs.flat = { kind = "fixed", buy_eur_mwh = 100, sell_eur_mwh = 0 }\n'
    desk = homes(weather(), ', site = "street"', more).simulate()
    [(tariff_eur, alone_eur)] = desk.rows("SELECT tariff_eur, alone_eur FROM member_bills")
    assert tariff_eur == pytest.approx(100 * desk.delivered("homes").sum(), abs=0.01)
    assert alone_eur == pytest.approx(tariff_eur, abs=0.05)


def test_the_fit_command_prints_settings(homes):
    power_mw, outdoor_c, indoor_c = history(days=8, noise_k=0).reshape(3, -1, 4)
    table = weather()[: len(power_mw)]
    table = table.assign(
        power=2.5 * power_mw.mean(1), air=outdoor_c.mean(1), inside=indoor_c[:, -1]
    )
    desk = homes(table, ', meter = "power", indoor_temperature = "inside"')
    desk.ingest()
    result = CliRunner().invoke(app, ["fit", "homes", "--to", str(DAY), "-c", str(desk.config)])
    assert list(tomllib.loads(result.stdout).values()) == pytest.approx([5, 9, 0.6], rel=0.1)


def test_news_of_the_weather_breaks_no_promise(desk):
    table = weather()
    table.loc[during(EVE, 11, 14), "air"] = -6
    made = desk(f"{WIDE}assets = [{HOMES.format(', min_c = 21, max_c = 21')}]\n", table)
    made.config.write_text(made.config.read_text() + SOURCES)
    made.simulate()
    [(bought_mwh,)] = made.rows("SELECT sum(power_mw) FROM trades")
    assert made.planned("homes").sum() > bought_mwh + 0.3
    assert made.said("reschedule") == ""
