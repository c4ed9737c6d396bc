from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid import load_config
from flexbid.forecasting.forecast import ForecastSettings
from flexbid.forecasting.tomorrow import tomorrows_prices
from flexbid.grid import Grid
from tests.delivery.desk import (
    CARS,
    DAY,
    EVE,
    HEADER,
    NEXT,
    TOWN,
    WIDE,
    during,
    hours,
    local,
    market,
    stay,
)
from tests.flexbid.builders import MADRID, history, omie, rows
from warehouse.caps import capped_periods
from warehouse.layout import Layout

both = pytest.mark.parametrize("strategy", ["deterministic", "stochastic"])
SHED = "{ name = 'shed', kind = 'interruptible', load = 'town', cost_eur_mwh = 2000 }"
ROOF = "{ name = 'roof', kind = 'pv', actual = 'sun' }"
SELLER = "portfolio = { max_import_mw = 0, max_export_mw = 1 }\n"


def store(keys=""):
    limits = "max_power_mw = 1, capacity_mwh = 1, initial_mwh = 0"
    return f"{{ name = 'store', kind = 'battery', {limits}{keys} }}"


def farm(keys="", top=SELLER):
    return f"{top}assets = [{ROOF}, {{ name = 'cap', kind = 'curtailment', plant = 'roof'{keys} }}]"


def in_lots(desk):
    """With the exchange's real tick of 0.1 MW."""
    desk.config.write_text(desk.config.read_text().replace("tick_mw = 0.001", "tick_mw = 0.1"))
    return desk


def settled(desk, column, day=DAY):
    sql = f"SELECT {column} FROM settlement WHERE delivery_day = ? ORDER BY period_start"
    return np.ravel(desk.rows(sql, day))


def orders(desk, hour):
    sql = """SELECT side, price_eur_mwh, quantity_mw FROM bids WHERE delivery_day = ?
        AND hour(timezone('Europe/Madrid', period_start)) = ? ORDER BY ALL"""
    return desk.rows(sql, DAY, hour)


@both
def test_a_battery_alone_keeps_its_position_when_prices_turn_out_otherwise(desk, strategy):
    table = market(hours(100, {3: 50, 19: 200}))
    table.loc[during(DAY), "price"] = hours(100, {5: -400, 21: 3000})
    alone = desk(f"{WIDE}assets = [{store()}]", table).simulate(strategy=strategy)
    assert_allclose(alone.delivered("store"), hours(0, {3: 1, 19: -1}), atol=1e-6)
    assert_allclose(settled(alone, "imbalance_mwh"), 0, atol=1e-6)


@both
def test_a_battery_sells_only_the_whole_lots_that_it_can_deliver(desk, strategy):
    """1 MWh bought gives 0.8649 to sell. Selling 0.9 would leave it short."""
    keys = ", charge_efficiency = 0.93, discharge_efficiency = 0.93, carry_over = true"
    prices = hours(100, {3: 95, 19: 200})
    alone = in_lots(desk(f"{WIDE}assets = [{store(keys)}]", market(prices)))
    alone.simulate(strategy=strategy)
    assert_allclose(settled(alone, "day_ahead_mwh"), hours(0, {3: 1, 19: -0.8}))
    assert_allclose(settled(alone, "imbalance_mwh"), 0, atol=1e-6)
    assert not alone.said("reschedule")


def test_tomorrows_night_is_expected_to_start_where_the_evening_ends():
    """Each day stays at its own level until noon, and then moves to the next day's."""
    levels = np.random.default_rng(3).uniform(20, 140, 61)
    past = Grid.of_days(DAY - timedelta(60), EVE, 60, MADRID)
    prices = np.repeat(levels, 24)[12 : 12 + past.size]
    known = history(rows("price.day_ahead", past, prices, past.start)).as_of(past.end)
    today, tomorrow = (Grid.of_days(day, day, 60, MADRID) for day in (DAY, NEXT))
    expected = np.repeat([levels[-1], 135.0], 12)
    found = tomorrows_prices(known, omie(), ForecastSettings(), today, expected, tomorrow)
    assert_allclose(found[:12], 135, atol=8)
    assert_allclose(found[12:], 80, atol=25)


def test_a_midnight_target_off_the_lots_leaves_under_one_tick(desk):
    keys = ", charge_efficiency = 0.93, discharge_efficiency = 0.93"
    prices = hours(100, {3: -50, 4: -50, 19: 200})
    alone = in_lots(desk(f"{WIDE}assets = [{store(keys)}]", market(prices))).simulate()
    assert np.abs(settled(alone, "imbalance_mwh")).sum() < 0.1
    assert alone.delivered("store", name="stored_mwh")[-1] == pytest.approx(0, abs=1e-6)


def test_dispatch_keeps_the_position_too(desk):
    table = market(hours(100, {3: 50, 19: 200}))
    table.loc[during(DAY), "price"] = hours(100, {5: 1, 21: 900})
    alone = desk(f"dispatch.enabled = true\n{WIDE}assets = [{store()}]", table).simulate()
    assert_allclose(alone.delivered("store"), hours(0, {3: 1, 19: -1}), atol=1e-6)


def test_a_position_that_an_outage_puts_out_of_reach_is_reported(desk):
    table = market(hours(100, {3: 50, 19: 200}))
    table.loc[during(DAY), "ready"] = 0
    toml = f"""{WIDE}assets = [{store(", availability = 'ready'")}]"""
    alone = desk(toml, table, outages_known="D-1 12:10").simulate()
    assert alone.said("reschedule") == (
        "no plan fits the position: 1.000 MW outside its band at 03:00"
    )


@both
@pytest.mark.parametrize("premium", [0, 25])
def test_a_plant_offers_at_its_marginal_cost_and_stops_when_unsold(desk, strategy, premium):
    table = market()
    table.loc[during(DAY, 10, 14), "price"] = [-premium - 0.01, -premium, -300, 5 - premium]
    table.loc[during(DAY, 12, 13), "sun"] = 0.5
    table.loc[during(DAY, 10, 11), "sun"] = 1.4
    seller = desk(farm(f", cost_eur_mwh = {premium}"), table).simulate(strategy=strategy)
    assert orders(seller, 11) == [("sell", -premium, 1)]
    assert_allclose(settled(seller, "metered_mwh")[10:14], [0, -1, 0, -1], atol=1e-6)
    assert_allclose(settled(seller, "imbalance_mwh"), 0, atol=1e-6)
    assert seller.value("SELECT operating_eur FROM daily_results") == pytest.approx(1.9 * premium)
    assert not seller.said("reschedule") + seller.said("deliver")


def test_a_plant_with_an_uncertain_forecast_stops_wholly_and_never_buys(desk):
    table = market(hours(100, dict.fromkeys(range(10, 14), -20)))
    table["sun"] *= np.random.default_rng(1).uniform(0.2, 1, len(table))
    seller = in_lots(desk(farm(top=WIDE), table)).simulate(strategy="stochastic")
    assert seller.rows("SELECT DISTINCT side FROM bids") == [("sell",)]
    assert_allclose(settled(seller, "metered_mwh")[10:14], 0, atol=1e-6)
    assert_allclose(settled(seller, "day_ahead_mwh")[10:14], 0, atol=1e-6)
    assert_allclose(settled(seller, "metered_mwh")[14:16], -table.loc[during(DAY, 14, 16), "sun"])


def test_curtailment_is_a_cap_and_takes_nothing_from_a_dull_day(desk):
    table = market()
    table["sun"] *= 1.6
    table.loc[during(DAY, 10, 13), "sun"] = [0.8, 1.2, 2.0]
    seller = desk(farm(), table).simulate()
    assert_allclose(seller.planned("cap")[10:13], 0.6, atol=1e-6)
    assert_allclose(seller.column("output_caps", "cap_mw", "cap"), [1] * 6, atol=1e-6)
    assert_allclose(seller.delivered("cap")[10:13], [0, 0.2, 1.0], atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "reading", "net", "breach"),
    [
        ("", 1.0, 1.0, ""),
        ("", 1.5, 1.5, "does not hold its plant to the cap"),
        (", plant_reads_available = true", 1.5, 1.0, ""),
    ],
)
def test_a_live_meter_reads_what_the_cap_left(desk, keys, reading, net, breach):
    table = market()
    table["sun"] *= 1.6
    table.loc[during(DAY, 10, 16), "sun"] = reading
    live = desk(farm(f", cost_eur_mwh = 10{keys}"), table).trade().settle()
    assert_allclose(settled(live, "metered_mwh")[10:16], -net, atol=1e-6)
    assert breach in live.said("deliver")
    assert bool(breach) == bool(live.said("deliver"))
    withheld_mwh = 6 * (0.5 if keys else 1.6 - reading)
    assert live.value("SELECT operating_eur FROM daily_results") == pytest.approx(10 * withheld_mwh)


def test_forecasts_do_not_learn_from_capped_periods(desk):
    table = market()
    for day in (EVE, DAY):
        table.loc[during(day, 10, 16), ["price", "sun"]] = -50, 0
    later = NEXT + timedelta(1)
    live = desk(farm(), table).trade(EVE).trade(DAY).at(NEXT, "09:00", NEXT).trade(later)
    sql = "SELECT value FROM forecasts WHERE series = 'sun' AND delivery_day = ? AND value > 0.01"
    assert_allclose(np.ravel(live.rows(sql, later)), [1] * 6, atol=0.01)


def test_the_desks_own_prices_bound_its_orders_and_what_misses_is_reported(desk):
    table = market()
    table.loc[during(DAY, 18, 20), "price"] = [500, 500.01]
    table.loc[during(DAY, 12, 13), "price"] = -21
    limits = "max_import_mw = 9, max_export_mw = 9, max_buy_eur_mwh = 500, min_sell_eur_mwh = -20"
    roof = ROOF.replace(" }", ", scale = 3 }")
    buyer = desk(f"portfolio = {{ {limits} }}\nassets = [{TOWN}, {roof}, {SHED}]", table).simulate()
    assert orders(buyer, 19) == [("buy", 500, 1)]
    assert orders(buyer, 12) == [("sell", -20, 2)]
    assert_allclose(settled(buyer, "day_ahead_mwh")[[12, 18, 19]], [0, 1, 0])
    assert not buyer.delivered("shed").any()
    assert buyer.said("clear") == (
        "1 MWh was not bought, in 1 of 24 periods, as the price passed max_buy_eur_mwh = 500; "
        "2 MWh was not sold, in 1 of 24 periods, as the price passed min_sell_eur_mwh = -20"
    )


@pytest.mark.parametrize("strategy", ["passive", "deterministic", "stochastic"])
def test_a_portfolio_under_the_tick_is_told_why_it_places_no_orders(desk, strategy):
    home = TOWN.replace(" }", ", scale = 0.004 }")
    tiny = in_lots(desk(f"{WIDE}assets = [{home}]")).simulate(strategy=strategy)
    assert not tiny.rows("SELECT * FROM bids")
    assert "0.004 MW is under the exchange's tick of 0.1 MW" in tiny.said("bid")


@pytest.mark.parametrize("limit", ["max_buy_eur_mwh = 40", "min_sell_eur_mwh = 250"])
def test_a_battery_counts_on_no_order_that_the_desks_limit_will_stop(desk, limit):
    toml = f"{WIDE.replace(' }', f', {limit} }}')}assets = [{store()}]"
    alone = desk(toml, market(hours(100, {3: 50, 19: 200}))).simulate(strategy="stochastic")
    assert not alone.rows("SELECT * FROM bids")
    assert not alone.delivered("store").any()


def test_a_charge_that_missed_its_limit_is_not_taken_at_that_price_anyway(desk):
    table = market(hours(100, {3: 50, 19: 200}))
    table.loc[during(DAY, 3, 5), "price"] = [600, 90]
    toml = f"{WIDE.replace(' }', ', max_buy_eur_mwh = 500 }')}assets = [{store()}]"
    alone = desk(toml, table).simulate()
    assert_allclose(alone.delivered("store"), hours(0, {4: 1, 19: -1}), atol=1e-6)
    assert "no plan fits the position" in alone.said("reschedule")


@both
def test_output_that_the_desks_limit_left_unsold_is_withheld_whatever_that_costs(desk, strategy):
    """1 MW for one hour at 700 EUR/MWh, where selling it would have cost 30."""
    table = market()
    table.loc[during(DAY, 11, 12), "price"] = -30
    toml = farm(", cost_eur_mwh = 700", SELLER.replace(" }", ", min_sell_eur_mwh = -20 }"))
    seller = desk(toml, table).simulate(strategy=strategy)
    assert_allclose(seller.delivered("cap"), hours(0, {11: 1}), atol=1e-6)
    assert_allclose(settled(seller, "imbalance_mwh"), 0, atol=1e-6)
    assert seller.value("SELECT operating_eur FROM daily_results") == pytest.approx(700)
    assert "1 MWh was not sold" in seller.said("clear")


def test_an_unsold_plant_is_stopped_even_where_no_output_was_forecast(desk):
    table = market()
    table.loc[during(DAY, 7, 9), "sun"] = 0.5
    table.loc[during(DAY, 7, 8), "price"] = -200
    seller = desk(farm(), table).simulate()
    assert_allclose(settled(seller, "metered_mwh")[7:9], [0, -0.5])
    assert seller.column("output_caps", "cap_mw", "cap").tolist() == [0]


@pytest.mark.parametrize("live", [True, False])
def test_a_live_stop_with_no_output_forecast_is_a_capped_period(desk, live):
    """The price is negative at 07:00, before the sun is expected, and at 11:00."""
    table = market()
    for hour in (7, 11):
        table.loc[during(DAY, hour, hour + 1), "price"] = -200
    seller = desk(farm(), table).trade() if live else desk(farm(), table).simulate()
    portfolio = load_config(seller.config).portfolio
    caps = capped_periods(Layout(seller.warehouse), [f"{DAY:%Y-%m}"], portfolio)
    expected = {("capped.sun", local(DAY, time), 60) for time in ("07:00", "11:00") if live}
    assert {cap[:3] for cap in caps} == expected


def test_a_live_plant_that_can_withhold_only_a_share_breaks_no_cap(desk):
    table = market()
    table.loc[during(DAY, 10, 16), ["price", "sun"]] = -50, 0.7
    assert not desk(farm(", max_share = 0.5"), table).trade().settle().said("deliver")


def matched(desk, power_mw):
    """The exchange reports this purchase in every hour."""
    table = market().loc[during(DAY)].assign(bought=power_mw)[["bought"]]
    table.to_csv(desk.folder / "matched.csv", date_format="%Y-%m-%dT%H:%MZ")
    entry = 'path = "matched.csv"\nunit = "MW"\nknown_at = "D-1 13:00"\n'
    entry += 'columns = { bought = "matched.day_ahead" }\n'
    desk.config.write_text(f"{desk.config.read_text()}\n[[sources]]\n{entry}")
    return desk


@pytest.mark.parametrize("bought_mw", [0, 0.5])
@pytest.mark.parametrize("bid_at", ["11:30", "12:30"], ids=["rejected", "missed gate"])
def test_nobody_is_cut_off_for_load_that_the_exchange_did_not_match(desk, bid_at, bought_mw):
    """Imbalance costs at most 1.5 x 123 EUR/MWh, and an interruption 2,000."""
    wash = "{ name = 'wash', kind = 'shiftable', max_power_mw = 1, daily_energy_mwh = 2 }"
    live = desk(f"{WIDE}assets = [{TOWN}, {SHED}, {wash}]").at(EVE, bid_at, DAY, "day_ahead")
    matched(live, bought_mw).at(EVE, "14:00")
    assert_allclose(live.planned("shed"), hours(0), atol=1e-6)


def test_a_battery_does_not_trade_on_imbalance_after_a_missed_gate(desk):
    live = desk(f"{WIDE}assets = [{TOWN}, {store()}]", market(hours(100, {3: 50, 19: 200})))
    matched(live.at(EVE, "12:30", DAY, "day_ahead"), 0).at(EVE, "14:00")
    assert_allclose(live.planned("store"), hours(0), atol=1e-6)


@both
@pytest.mark.parametrize("limit_mw", [0.09, 0.19])
def test_nothing_is_turned_down_because_the_connection_is_off_the_ticks(desk, strategy, limit_mw):
    """Orders stop at the last whole tick, 0.09 MW short of the limit. 0.08 MW is imbalance."""
    top = f"portfolio = {{ max_import_mw = {limit_mw}, max_export_mw = {limit_mw} }}\n"
    table = market()
    table[["load", "sun"]] *= limit_mw - 0.01
    buyer = in_lots(desk(f"{top}assets = [{TOWN}, {SHED}]", table)).simulate(strategy=strategy)
    assert_allclose(settled(buyer, "imbalance_mwh"), hours(-0.08), atol=1e-6)
    seller = in_lots(desk(farm(top=top), table)).simulate(strategy=strategy)
    assert_allclose(settled(seller, "imbalance_mwh")[10:16], 0.08, atol=1e-6)


def test_a_fleet_that_only_switches_is_told_that_it_is_under_the_tick(desk):
    """Three cars take 10 kW each."""
    sessions = [HEADER, *(stay(car, (DAY, 1), (DAY, 4), 10, 40) for car in "abc")]
    toml = f"{WIDE}assets = [{{ name = 'cars', {CARS}, charging = 'on_off' }}]"
    tiny = in_lots(desk(toml, sessions=sessions)).simulate()
    assert "0.03 MW is under the exchange's tick" in tiny.said("bid")


def test_a_cap_does_not_add_to_the_size_of_a_tiny_plant(desk):
    table = market()
    table["sun"] *= 0.04
    assert "0.04 MW is under" in in_lots(desk(farm(), table)).simulate().said("bid")
