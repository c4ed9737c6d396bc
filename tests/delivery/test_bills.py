"""Bills against amounts worked out by hand."""

import numpy as np
import pytest

from tests.delivery.desk import CARS, DAY, EVE, HEADER, TOWN, during, hours, market, stay


def site(*assets, buy=200, portfolio="", top=""):
    placed = ", ".join(asset.replace("{", "{ site = 'home',", 1) for asset in assets)
    return f"""{top}
    portfolio = {{ max_import_mw = 9, max_export_mw = 9 {portfolio} }}
    tariffs.flat = {{ kind = "fixed", buy_eur_mwh = {buy}, sell_eur_mwh = 40 }}
    sites = [{{ name = "home", tariff = "flat" }}]
    assets = [{placed}]"""


def bill(desk):
    columns = "tariff_eur, operating_eur, rebate_eur, bill_eur, alone_eur"
    [row] = desk.rows(f"SELECT {columns} FROM member_bills WHERE delivery_day = ?", DAY)
    return pytest.approx(row, abs=0.011)


STORE = (
    "{ name = 'store', kind = 'battery', max_power_mw = 2, capacity_mwh = 2, "
    "wear_eur_mwh = 5, meter = 'power' }"
)
GAS = "{ name = 'gas', kind = 'generator', max_power_mw = 1, cost_eur_mwh = 70, meter = 'power' }"
PEAK = hours(60, {4: 20, 20: 220})


@pytest.mark.parametrize("asset", [STORE, GAS])
def test_a_dead_asset_earns_no_rebate_and_burns_no_fuel(desk, asset):
    live = desk(site(TOWN, asset), market(PEAK)).trade().settle()
    assert bill(live) == (4800, 0, 0, 4800, 4800)
    assert live.value("SELECT operating_eur FROM daily_results") == 0


def test_a_battery_that_worked_is_made_whole_and_shares_the_gain(desk):
    """It exports 1 MWh at 40 that it bought at 200, and wears by 10. The market gain is 390."""
    table = market(PEAK)
    table.loc[during(DAY), "power"] = hours(0, {4: 2, 20: -2})
    assert bill(desk(site(TOWN, STORE), table).trade().settle()) == (
        4960,
        10,
        170 + 195,
        4605,
        4800,
    )


def test_the_owner_pays_for_what_its_battery_did_unasked(desk):
    """It buys 2 MWh for nothing but to export one of them at 40."""
    table = market(hours(60))
    table.loc[during(DAY), "power"] = hours(0, {4: 2, 20: -2})
    assert bill(desk(site(TOWN, STORE), table).trade().settle()) == (4960, 10, 0, 4970, 4970)


@pytest.mark.parametrize("booked", [(EVE, 8), (DAY, 8)])
def test_a_car_pays_the_same_whenever_it_was_booked(desk, booked):
    """Its 20 kWh move from its first two hours, at 100, to two at 50. Half of the euro is its."""
    sessions = [f"{HEADER},booked_at", stay("car", (DAY, 14), (DAY, 22), 5, 25, booked)]
    table = market(hours(100, {18: 50, 19: 50}))
    simulated = desk(
        site(TOWN, f"{{ name = 'cars', {CARS} }}", buy=300), table, sessions, auctions="[3]"
    ).simulate()
    assert bill(simulated) == (7206, 0, 0.5, 7205.5, 7206)


def test_nobody_pays_for_a_battery_that_balanced_others(desk):
    table = market(hours(100))
    table.loc[during(DAY, 6, 12), "load"] = [1.8] * 3 + [0.2] * 3
    table["power"] = 0.1
    home = "{ name = 'flat', kind = 'load', actual = 'power' }"
    store = (
        "{ name = 'store', kind = 'battery', max_power_mw = 0.5, capacity_mwh = 2, "
        "initial_mwh = 1, wear_eur_mwh = 2 }"
    )
    toml = site(home, store, top="dispatch.enabled = true").replace(
        "assets = [", f"assets = [{TOWN}, "
    )
    toml = toml.replace(TOWN, TOWN.replace("town", "others"))
    noise = np.random.default_rng(0).normal(0, 0.05, len(table))
    table["load"] += np.convolve(noise, 0.9 ** np.arange(30))[: len(table)]
    simulated = desk(toml, table).simulate(strategy="stochastic")
    used_mw = simulated.delivered("store")
    assert used_mw.min() < -0.2
    exported_mwh = (-0.1 - used_mw).clip(min=0).sum()
    loss_eur, wear_eur = 160 * exported_mwh, -2 * used_mw.clip(max=0).sum()
    assert bill(simulated) == (480 + loss_eur, wear_eur, loss_eur + wear_eur, 480, 480)


def shedding(share):
    keys = f"load = 'town', max_share = {share}, cost_eur_mwh = 200"
    return f"{{ name = 'shed', kind = 'interruptible', {keys} }}"


@pytest.mark.parametrize("losses", ["", ", loss_factor = 0.1"])
def test_an_interruption_is_credited_and_exports_nothing(desk, losses):
    """One hour goes, at 400. The owner is paid its 200, and half of the other 200."""
    simulated = desk(
        site(TOWN, shedding(1), buy=130, portfolio=losses), market(hours(100, {20: 400}))
    ).simulate()
    assert bill(simulated) == (23 * 130, -200, 100, 23 * 130 - 300, 24 * 130)
    assert simulated.rows(
        "SELECT round(import_mwh, 6), round(export_mwh, 6) FROM member_bills"
    ) == [(23, 0)]
    market_eur = 2300 * (1.1 if losses else 1)
    assert simulated.value("SELECT net_margin_eur FROM aggregator_margin") == pytest.approx(
        2690 - market_eur
    )


@pytest.mark.parametrize("retail", ["", ", retail_eur_mwh = 140"])
def test_going_alone_knows_nothing_of_the_retail_price(desk, retail):
    """At 300 the owner would shed its fifth all day, at 200."""
    simulated = desk(
        site(TOWN, shedding(0.2), buy=300, portfolio=retail), market(hours(100, {20: 400}))
    ).simulate()
    assert simulated.value("SELECT alone_eur FROM member_bills") == 24 * (0.8 * 300 + 0.2 * 200)


def test_a_weak_battery_is_compared_with_itself(desk):
    """It does 90% of its orders. Alone it would take 0.9 MWh off the evening's 300, at 100."""
    table = market(hours(60, {4: 20, 8: 400}))
    table.loc[during(DAY), "power"] = hours(0, {4: 0.9, 8: -0.9})
    store = (
        "{ name = 'store', kind = 'battery', max_power_mw = 1, capacity_mwh = 1, meter = 'power' }"
    )
    bands = 'kind = "time_of_use", bands = [{ window = "20:00-21:00", buy_eur_mwh = 300 }]'
    live = desk(site(TOWN, store, buy=100).replace('kind = "fixed"', bands), table).trade().settle()
    assert live.value("SELECT alone_eur FROM member_bills") == pytest.approx(2600 - 0.9 * 200)


def test_a_battery_whose_charge_never_moves_earns_nothing(desk):
    toml = site(TOWN, STORE.replace("meter = 'power'", "state_of_charge = 'charge'"))
    live = desk(toml, market(PEAK).assign(charge=0.0)).trade().settle()
    assert bill(live) == (4800, 0, 0, 4800, 4800)
    assert "store does not follow its set-points" in live.said("deliver")


def test_an_interruptions_meter_is_at_its_site(desk):
    table = market(hours(100, {20: 400}))
    table.loc[during(DAY, 20, 21), "power"] = -1.0
    toml = site(TOWN, shedding("1, meter = 'power'"), buy=130, portfolio=", loss_factor = 0.1")
    live = desk(toml, table).trade().settle()
    assert bill(live) == (23 * 130, -200, 100, 23 * 130 - 300, 24 * 130)
    assert live.said("deliver") == ""


@pytest.mark.parametrize(("keys", "reading"), [("", 0), (", plant_reads_available = true", 1)])
def test_the_owner_of_a_capped_plant_is_made_whole_whatever_its_meter_shows(desk, keys, reading):
    """3 of 6 MWh are withheld at -50. It loses 3 x 40, and shares a gain of 3 x (50 - 10)."""
    table = market()
    table.loc[during(DAY, 10, 13), ["price", "sun"]] = -50, reading
    roof = "{ name = 'roof', kind = 'pv', actual = 'sun' }"
    cap = f"{{ name = 'cap', kind = 'curtailment', plant = 'roof', cost_eur_mwh = 10{keys} }}"
    live = desk(site(roof, cap), table).trade().settle()
    assert bill(live) == (-120, -30, 120 + 60, -330, -240)
    assert live.value("SELECT planned_eur FROM member_bills") == pytest.approx(-330)
