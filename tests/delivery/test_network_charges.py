"""Network charges in decisions and accounts, against amounts worked out by hand."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from flexbid import load_config
from flexbid.errors import ConfigError
from flexbid.reporting.page import render
from flows import accounts
from tests.delivery.desk import DAY, EVE, NEXT, POINT, TOWN, during, hours, market
from tests.workspace import ZONE, local
from warehouse.audit import audit
from warehouse.report import read_report
from warehouse.summary import pending_reasons

FLAT = hours(100)
EVENING = 'bands = [{ window = "18:00-19:00", import_eur_mwh = 90 }], import_eur_mwh = 10'
ROOF = '{ name = "roof", kind = "pv", actual = "sun", scale = 2 }'
CAP = '{ name = "cap", kind = "curtailment", plant = "roof" }'
SERIES = """
[[sources]]
path = "market.csv"
unit = "EUR/MWh"
known_at = "{}"
columns = {{ toll = "toll" }}
"""
every = pytest.mark.parametrize("strategy", [POINT, "stochastic", "perfect"])


def store(more="", mw=1, mwh=1, wear=5, name="store"):
    return (
        f'{{ name = "{name}", kind = "battery", max_power_mw = {mw}, capacity_mwh = {mwh}, '
        f"wear_eur_mwh = {wear} {more} }}"
    )


def at(site, *assets):
    return ", ".join(asset.replace("{", f'{{ site = "{site}",', 1) for asset in assets)


def charged(tariff, *assets, top="", portfolio=', network_tariff = "grid"'):
    return f"""{top}
    portfolio = {{ max_import_mw = 9, max_export_mw = 9 {portfolio} }}
    network_tariffs.grid = {{ {tariff} }}
    assets = [{", ".join(assets)}]"""


def by_day(desk, column="grid_eur"):
    return [
        eur for (eur,) in desk.rows(f"SELECT {column} FROM daily_results ORDER BY delivery_day")
    ]


def with_toll(desk, known_at, table, *assets):
    made = desk(charged('import_series = "toll"', TOWN, *assets), table)
    made.config.write_text(made.config.read_text() + SERIES.format(known_at))
    return made


@every
def test_a_battery_avoids_the_dear_hour(desk, strategy):
    done = desk(charged(EVENING, TOWN, store()), market(FLAT)).simulate(strategy=strategy)
    assert done.delivered("store")[18] == pytest.approx(-1)
    assert done.rows("SELECT grid_eur, cost_eur FROM daily_results") == [pytest.approx((240, 2645))]
    assert audit(done.warehouse, ["2026-06"]) == (1, [])


def test_the_report_shows_them(desk):
    done = desk(charged(EVENING, TOWN), market(FLAT)).simulate()
    report = read_report(done.warehouse, "portfolio", ZONE)
    assert report.daily["cost_eur"].sum() == pytest.approx(2400 + 320)
    assert report.network_charges[["import_mwh", "grid_eur"]].to_numpy().tolist() == [[24, 320]]
    assert "Network charges" in render(report)


@pytest.mark.parametrize("method", ["central", "admm"])
def test_only_storage_behind_the_same_meter_saves_the_charge(desk, method):
    """The site and the assets in none each use 1 MWh of their own surplus. `far` has no load."""
    top = f"""coordination.method = "{method}"
    strategies.deterministic.rescheduling = "price_only"
    sites = [{{ name = "home" }}, {{ name = "far" }}]"""
    loose = (each.replace('name = "', 'name = "own-') for each in (TOWN, ROOF, store()))
    assets = at("home", TOWN, ROOF, store()), at("far", store(name="idle")), *loose
    done = desk(charged("import_eur_mwh = 30", *assets, top=top), market(FLAT)).simulate()
    paid = done.rows("SELECT site, sum(grid_eur) FROM network_charges GROUP BY ALL")
    assert dict(paid) == pytest.approx({"home": 17 * 30, "far": 0, "portfolio": 17 * 30}, abs=0.5)


def test_tomorrow_s_charges_count_tonight(desk):
    tariff = 'bands = [{ days = "wed", import_eur_mwh = 50 }]'
    done = desk(charged(tariff, TOWN, store(", carry_over = true")), market(FLAT)).simulate()
    assert done.delivered("store", name="stored_mwh")[-1] == pytest.approx(1)


def test_a_credit_on_exports_is_not_earned_by_going_both_ways(desk):
    """A cycle of 2 MWh wears by 10 and exports 1 MWh for 20, and a day has room for twelve."""
    toml = charged("export_eur_mwh = -20", TOWN, store(mw=2, mwh=2))
    done = desk(toml, market(FLAT)).simulate(strategy="perfect")
    assert done.rows("SELECT grid_eur, cost_eur FROM daily_results") == [
        pytest.approx((-240, 2280))
    ]


@pytest.mark.parametrize("strategy", [POINT, "stochastic"])
def test_a_plant_s_offer_counts_the_charge_on_exports(desk, strategy):
    table = market()
    table.loc[during(DAY, 10, 12), "price"] = [7.99, 8]
    done = desk(charged("export_eur_mwh = 8", ROOF, CAP), table).simulate(strategy=strategy)
    assert_allclose(done.delivered("cap")[10:12], [2, 0], atol=1e-6)
    assert by_day(done, "absolute_imbalance_mwh") == pytest.approx([0], abs=1e-6)


@every
def test_a_plant_keeps_serving_its_own_load_while_that_saves_the_charge(desk, strategy):
    table = market()
    table.loc[during(DAY, 10, 14), "price"] = [9, 7, -29, -31]
    toml = charged("export_eur_mwh = 8, import_eur_mwh = 30", TOWN, ROOF, CAP)
    done = desk(toml, table).simulate(strategy=strategy)
    assert_allclose(done.delivered("cap")[10:14], [0, 1, 1, 2], atol=1e-6)
    assert by_day(done, "absolute_imbalance_mwh") == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize(
    ("eur_mw", "peak_mw", "wear_eur"), [(200, 3, 0), (450, 2, 300), (900, 1.5, 600)]
)
def test_a_battery_shaves_the_month_s_peak_only_as_far_as_it_pays(desk, eur_mw, peak_mw, wear_eur):
    """Over 30 days a MW less costs 300 in wear down to 2 MW, and then 600 for two hours."""
    index = pd.date_range(local(date(2026, 5, 22)), local(date(2026, 7, 2)), freq="h", name="time")
    load = hours(1, {18: 3, 19: 2})[index.tz_convert(ZONE).hour]
    table = pd.DataFrame(dict(market(FLAT).iloc[0]) | {"load": load}, index)
    toml = charged(f"peak_eur_mw_month = {eur_mw}", TOWN, store(mw=1.5, mwh=4, wear=10))
    done = desk(toml, table).simulate(date(2026, 6, 1), date(2026, 6, 30))
    assert by_day(done) == pytest.approx([eur_mw * peak_mw] + [0] * 29, abs=1e-3)
    assert sum(by_day(done, "operating_eur")) == pytest.approx(wear_eur, abs=1e-3)


def test_the_first_day_trades_although_it_alone_could_not_pay_for_the_peak(desk):
    """Charging at 1 MW more earns 45 a day, or 990 in the 22 days left, against a charge of 600."""
    toml = charged("peak_eur_mw_month = 600", TOWN, store())
    done = desk(toml, market(hours(100, {3: 50}))).simulate()
    assert done.delivered("store")[3] == pytest.approx(1)


def test_a_passing_dip_in_the_price_does_not_buy_the_month_s_peak(desk):
    """A MW more would earn 195 once, against a charge of 3,000."""
    table = market(FLAT)
    for day in (EVE, DAY):
        table.loc[during(day, 3, 4), "price"] = -100
    done = desk(charged("peak_eur_mw_month = 3000", TOWN, store()), table).simulate()
    assert done.value("SELECT max(month_peak_mw) FROM network_charges") == pytest.approx(1)


def test_a_plant_runs_on_while_a_credit_on_exports_outweighs_the_price(desk):
    toml = charged("import_eur_mwh = 5, export_eur_mwh = -30", ROOF, CAP, store(mw=0.1, mwh=0.1))
    done = desk(toml, market(hours(50, dict.fromkeys(range(10, 16), -10)))).simulate()
    assert done.delivered("cap").sum() == pytest.approx(0)


def spiked():
    table = market(FLAT)
    table.loc[during(DAY, 20, 21), "load"] = 3
    return table


def test_a_bid_does_not_see_a_peak_that_is_yet_to_come(desk):
    """The next day is bid before the spike, which would have made its charging free."""
    tables = market(hours(100, {3: 90})), market(hours(100, {3: 90}))
    tables[1].loc[during(DAY, 20, 21), "load"] = 3
    toml, later = charged("peak_eur_mw_month = 3000", TOWN, store()), NEXT + timedelta(1)
    calm, spike = (desk(toml, table).simulate(DAY, later) for table in tables)
    assert calm.day_rows("bids", NEXT, POINT) == spike.day_rows("bids", NEXT, POINT)
    assert calm.delivered("store", later)[3] == pytest.approx(0, abs=1e-6)
    assert spike.delivered("store", later)[3] == pytest.approx(1)


def test_the_range_does_not_change_what_a_day_pays(desk):
    toml = charged("peak_eur_mw_month = 100", TOWN)
    last = DAY + timedelta(3)
    parts = desk(toml, spiked()).simulate(last).simulate(EVE).simulate(DAY)
    assert not accounts.settle_after_peaks(load_config(parts.config), DAY, {DAY}).failures
    assert by_day(parts) == pytest.approx([100, 200, 0])


def test_a_late_reading_waits_and_then_corrects_the_rest_of_the_month(desk):
    table, last = spiked(), DAY + timedelta(3)
    table.loc[during(last, 5, 6), "load"] = 2
    gap = table.copy()
    gap.loc[during(DAY, 20, 21), "load"] = np.nan
    done = (
        desk(charged("peak_eur_mw_month = 100", TOWN), gap)
        .simulate(DAY, last)
        .settle(last + timedelta(1))
    )
    assert by_day(done, "pending_periods") == [1, 0, 0, 0]
    assert by_day(done) == pytest.approx([100, 0, 0, 100])
    done.write_market(table)
    assert by_day(done.settle(last + timedelta(2))) == pytest.approx([300, 0, 0, 0])
    changed = (
        "SELECT delivery_day, grid_correction_eur FROM corrections WHERE grid_correction_eur <> 0"
    )
    assert done.rows(changed) == [(last, -100)]


def test_dispatch_keeps_the_peak_down_from_day_to_day(desk):
    table = market(FLAT)
    table["load"] = hours(1, {18: 3})[table.index.tz_convert(ZONE).hour]
    top = "dispatch.enabled = true\nstrategies.deterministic.position_band = false"
    toml = charged("peak_eur_mw_month = 3000", TOWN, store(), top=top)
    assert by_day(desk(toml, table).simulate(DAY, NEXT)) == pytest.approx([6000, 0], abs=1e-3)


def test_a_series_is_planned_on_once_it_is_published(desk):
    table = market(FLAT).assign(toll=10.0)
    table.loc[during(DAY, 18, 19), "toll"] = 90
    early, late = (
        with_toll(desk, time, table, store()).simulate() for time in ("D-1 09:00", "D 09:00")
    )
    assert by_day(early) == pytest.approx([240])
    assert "toll" not in early.said("bid")
    assert by_day(late) == pytest.approx([320])
    assert "toll is not known for every period: planned on its earlier days" in late.said("bid")


def test_a_missing_charge_leaves_its_period_pending(desk):
    table = market(FLAT).assign(toll=10.0)
    table.loc[during(DAY, 18, 19), "toll"] = np.nan
    done = with_toll(desk, "D-1 09:00", table).simulate()
    assert done.rows("SELECT pending_periods, grid_eur FROM daily_results") == [(1, 230)]
    [reason] = pending_reasons(done.warehouse, DAY, DAY, [POINT])
    assert "network tariff" in reason.text


def test_a_tariff_that_has_run_out_warns_and_goes_on(desk):
    toml = charged('base = "2.0TD", valid_until = 2026-06-08', TOWN)
    done = desk(toml, market(FLAT)).simulate(strategy="passive")
    assert "ran out on 2026-06-08" in done.said("settle")
    assert by_day(done) == pytest.approx([8 * (97.553 + 29.267 + 3.292)])


def member(tariff):
    top = """tariffs.flat = { kind = "fixed", buy_eur_mwh = 200, sell_eur_mwh = 40 }
    sites = [{ name = "home", tariff = "flat", network_tariff = "grid" }]"""
    return charged(tariff, at("home", TOWN, store()), top=top, portfolio="")


def test_a_bill_passes_the_charges_on_and_a_member_alone_would_avoid_them(desk):
    """Unmanaged it pays 320. Alone it would pay 240, and 5 in wear."""
    done = desk(member(EVENING), market(FLAT)).simulate(strategy="passive")
    bill = "SELECT tariff_eur, grid_eur, rebate_eur, bill_eur, alone_eur FROM member_bills"
    assert done.rows(bill) == [(4800, 320, 75, 5045, 5045)]
    margin = "SELECT margin_eur, grid_eur, net_margin_eur FROM aggregator_margin"
    assert done.rows(margin) == [(5045 - 2400, 320, 5045 - 2400 - 320)]
    assert audit(done.warehouse, ["2026-06"]) == (1, [])


def test_a_live_day_keeps_its_tariff_until_it_is_repriced(desk):
    live = desk(
        member('base = "2.0TD", import_eur_mwh = 0, export_eur_mwh = 1'), market(FLAT)
    ).trade()
    live.edit_config('base = "2.0TD", import_eur_mwh = 0', "import_eur_mwh = 10")
    kept_eur = 8 * (97.553 + 29.267 + 3.292)
    saved_eur = (97.553 - 3.292) + (97.553 - 29.267)  # One cycle for each peak.
    assert live.settle().value("SELECT sum(grid_eur) FROM daily_results") == pytest.approx(
        kept_eur - saved_eur
    )
    live.reprice(DAY)
    changes = "SELECT grid_correction_eur FROM corrections WHERE cause = 'repriced'"
    assert live.value(changes) == pytest.approx(240 - kept_eur + saved_eur)


def test_an_unknown_tariff_is_refused(desk):
    with pytest.raises(ConfigError, match=r"no network tariff '3.0td'. Did you mean '3.0TD'"):
        load_config(desk(charged("", TOWN, portfolio=', network_tariff = "3.0td"')).config)


def test_a_strategy_can_plan_without_the_tariff_and_pays_it_anyway(desk):
    top = "strategies.deterministic.respects_network_tariff = false"
    done = desk(charged(EVENING, TOWN, store(), top=top), market(FLAT)).simulate()
    assert done.rows("SELECT grid_eur, cost_eur FROM daily_results") == [pytest.approx((320, 2720))]
