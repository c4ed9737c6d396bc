from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexbid.assets.battery import Charge
from flexbid.assets.fixed import FixedAsset
from flexbid.decisions.bidding import decide_bid
from flexbid.decisions.hindsight import perfect_schedule, perfect_trades
from flexbid.decisions.rescheduling import reschedule
from flexbid.decisions.setup import Setup
from flexbid.decisions.situation import Situation
from flexbid.grid import Grid
from flexbid.market.orders import Curves, legal_orders
from flexbid.optimization.blocks import Placed
from flexbid.optimization.settings import SolverSettings
from flexbid.plan import Plan
from flexbid.portfolio import Portfolio, PortfolioSettings
from flexbid.strategy import PRESETS, Strategy
from tests.flexbid import builders
from tests.flexbid.builders import DAY, EXACT, MADRID, battery, horizon, local, rows, shiftable

MARKET = builders.omie(intraday_auctions=[3])
DAY_AHEAD, NOON = MARKET.auctions(DAY)
GRID = DAY_AHEAD.grid
POINT = Strategy(day_ahead="point", intraday="none")
NO_TIME = SolverSettings(time_limit_s=1e-9)
HEATERS = shiftable(daily_energy_mwh=12)


def hours(base, changes):
    return np.array([changes.get(hour, base) for hour in range(24)], float)


def past_prices():
    grid = Grid.of_days(DAY - timedelta(8), DAY - timedelta(1), 60, MADRID)
    return rows("price.day_ahead", grid, 50 + np.arange(grid.size) % 24, local("2024-09-08 13:00"))


def result(auction, prices):
    return rows(auction.price_series, auction.grid, prices, auction.result_time)


def bought(auction, power_mw):
    curves = Curves.at_any_price(auction.grid, np.zeros(auction.grid.size) + power_mw)
    return {auction: legal_orders(curves, auction.rules)}


def situation(asset, strategy, *parts, auction=DAY_AHEAD, at=None, solver=EXACT, most=9, **keys):
    """Homes that are forecast to draw 2 MW, and one flexible asset."""
    homes = FixedAsset(name="homes", kind="load", actual="load", forecast="expected")
    portfolio = Portfolio(PortfolioSettings(max_import_mw=most, max_export_mw=9), (homes, asset))
    setup = Setup(MARKET, portfolio, solver=solver)
    past = builders.history(rows("expected", GRID, 2, local("2024-09-09 08:00")), *parts)
    return Situation(setup, strategy, auction, past.as_of(at or auction.decision_time), **keys)


def cleared(asset, strategy, prices, position_mw, **keys):
    keys |= {"at": DAY_AHEAD.result_time, "orders": bought(DAY_AHEAD, position_mw)}
    return situation(asset, strategy, result(DAY_AHEAD, prices), **keys)


def noted(outcome, text):
    return any(text in note for note in outcome.fallbacks)


def assert_buys_at_any_price(bid, power_mw):
    for price in (-500.0, 4000.0):
        assert_allclose(bid.orders.cleared_mw(np.full(bid.orders.grid.size, price)), power_mw)


@pytest.mark.parametrize(("most", "power"), [(9, 2.5), (2.27, 2.2)])
def test_passive_buys_the_forecast_within_the_connection(most, power):
    assert_buys_at_any_price(decide_bid(situation(HEATERS, PRESETS["passive"], most=most)), power)


def test_with_no_prices_the_forecast_is_bought():
    bid = decide_bid(situation(HEATERS, Strategy()))
    assert_buys_at_any_price(bid, 2.5)
    assert noted(bid, "no price to forecast from")


def test_a_time_out_steps_down_through_each_simpler_method():
    bid = decide_bid(situation(HEATERS, Strategy(paths=50), past_prices(), solver=NO_TIME))
    assert_buys_at_any_price(bid, 2.5)
    assert noted(bid, "no bid on scenarios (time limit")
    assert noted(bid, "no bid on point (time limit")


def test_an_outstanding_result_stops_intraday_trading():
    orders = bought(DAY_AHEAD, 2)
    bid = decide_bid(situation(HEATERS, Strategy(), past_prices(), auction=NOON, orders=orders))
    assert bid.orders.periods.size == 0
    assert noted(bid, "no result of day_ahead")


def test_an_intraday_bid_is_the_change_in_the_forecast():
    parts = result(DAY_AHEAD, 50), rows("expected", GRID, 2.7, local("2024-09-10 08:00"))
    strategy, orders = PRESETS["deterministic"], bought(DAY_AHEAD, 2)
    idle = battery(charge_efficiency=0.5)
    plans = {"battery": idle.unmanaged(horizon(24), Charge(0))}
    bid = decide_bid(situation(idle, strategy, *parts, auction=NOON, orders=orders, plans=plans))
    assert_buys_at_any_price(bid, [0.7] * 12)


def test_a_bid_ignores_what_is_published_after_its_decision():
    later = result(DAY_AHEAD, 900), rows("expected", GRID, 7, local("2024-09-09 11:31"))
    blind, tempted = (
        decide_bid(situation(battery(), Strategy(paths=50), past_prices(), *parts)).orders
        for parts in ((), later)
    )
    assert blind.periods.size >= 24
    assert_allclose(blind.prices_eur_mwh, tempted.prices_eur_mwh)
    assert_allclose(blind.quantities_mw, tempted.quantities_mw)


@pytest.mark.parametrize(
    ("keys", "saving", "hour"),
    [
        ({}, 29, 15),
        ({"position_band": None}, 31, 20),
        ({"rescheduling": "price_only"}, 1, 20),
        ({"intraday": "point"}, 5, 15),
        ({"intraday": "point"}, 7, 20),
    ],
)
def test_demand_leaves_the_hour_bought_only_to_save_more_than_both_spreads(keys, saving, hour):
    # Each spread is 15 with no imbalance history, and 3 while an auction remains.
    prices, position = hours(99, {15: 50, 20: 50 - saving}), hours(2, {15: 3})
    schedule = reschedule(cleared(shiftable(), POINT.model_copy(update=keys), prices, position))
    assert_allclose(schedule.plans["heaters"].power_mw, hours(0, {hour: 1}), atol=1e-7)


@pytest.mark.parametrize(
    ("asset", "stored", "expected"),
    [
        (battery(), hours(0, dict.fromkeys(range(3, 13), 1)), {3: 1, 12: -1}),
        (shiftable(daily_energy_mwh=1.5), None, {3: 1, 23: 0.5}),
    ],
)
def test_replanning_keeps_the_morning_and_starts_from_its_state(asset, stored, expected):
    old = Plan.of(horizon(24), hours(0, {3: 1, 13: -1 if stored is not None else 0.5}), stored)
    strategy = Strategy(day_ahead="point", intraday="point", rescheduling="price_only")
    parts = result(DAY_AHEAD, 50), result(NOON, 90 - np.arange(12))
    keys = {"auction": NOON, "at": NOON.result_time, "plans": {asset.name: old}}
    schedule = reschedule(situation(asset, strategy, *parts, **keys))
    assert_allclose(schedule.plans[asset.name].power_mw, hours(0, expected), atol=1e-7)


def test_demand_gives_way_to_the_connection_and_says_so():
    schedule = reschedule(cleared(shiftable(window="05:00-06:00"), POINT, 50, 2, most=2.6))
    assert_allclose(schedule.plans["heaters"].power_mw, hours(0, {5: 0.6}))
    assert noted(schedule, "heaters serves 0.6 MWh, not 1")


def test_a_plan_that_cannot_keep_the_connection_says_so():
    assert noted(reschedule(cleared(shiftable(), POINT, 50, 2, most=1.6)), "0.400 MW over at 00:00")


def test_rescheduling_without_time_or_prices_leaves_assets_unmanaged():
    late = cleared(HEATERS, POINT, np.arange(24), 2, solver=NO_TIME)
    for case, note in ((late, "gave no plan"), (situation(HEATERS, POINT), "no prices to plan on")):
        schedule = reschedule(case)
        assert_allclose(schedule.plans["heaters"].power_mw, 0.5)
        assert noted(schedule, note)


def test_a_late_result_is_planned_on_the_expected_position():
    orders = bought(DAY_AHEAD, hours(2, {5: 3}))
    schedule = reschedule(situation(shiftable(), POINT, past_prices(), orders=orders))
    assert_allclose(schedule.plans["heaters"].power_mw, hours(0, {5: 1}), atol=1e-7)
    assert noted(schedule, "not in on time")


def test_a_broken_plan_is_never_passed_on(monkeypatch):
    broken = Plan.of(horizon(24), hours(0, {4: 12}))
    read = Placed.plan
    monkeypatch.setattr(Placed, "plan", lambda p, x: broken if p.columns.size else read(p, x))
    end = local("2024-09-12")
    parts = result(DAY_AHEAD, hours(50, {4: 10})), rows("load", GRID, 1, end)
    schedule = reschedule(situation(HEATERS, PRESETS["perfect"], *parts, at=end))
    assert "heaters was planned so that it exceeds max_power_mw" in schedule.fallbacks[0]
    assert schedule.plans["heaters"].power_mw.sum() == pytest.approx(12)


def test_perfect_buys_true_consumption_without_ticks():
    end = local("2024-09-12")
    parts = result(DAY_AHEAD, hours(50, {4: 10})), rows("load", GRID, 1.234, end)
    case = situation(shiftable(), PRESETS["perfect"], *parts, at=end)
    trades = perfect_trades(
        case.known, GRID, 1.234 + perfect_schedule(case).plans["heaters"].power_mw
    )
    assert_allclose(trades.power_mw, hours(1.234, {4: 2.234}))
