"""Homes that draw 0.5 MW, and heaters, behind a line that can deliver 0.95 MW within the band."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from flexbid.assets.fixed import FixedAsset
from flexbid.decisions.bidding import decide_bid
from flexbid.decisions.dispatch import dispatch_period
from flexbid.decisions.rescheduling import reschedule
from flexbid.decisions.setup import Setup
from flexbid.decisions.situation import Situation
from flexbid.grid import Grid
from flexbid.market.orders import Curves, legal_orders
from flexbid.network.layout import lay_out
from flexbid.plan import Plan
from flexbid.portfolio import Portfolio, PortfolioSettings
from flexbid.strategy import Strategy
from tests.flexbid.builders import DAY, EXACT, MADRID, history, local, omie, rows, shiftable
from tests.flexbid.network.small_feeders import ac_voltage_pu, chain

MARKET = omie(intraday_auctions=[])
(AUCTION,) = MARKET.auctions(DAY)
PRICES = 50.0 + 40 * np.arange(24)
both_ways = pytest.mark.parametrize("respects", [True, False])


def situation(at, **strategy):
    homes = FixedAsset(name="homes", kind="load", actual="load", forecast="expected", bus="b")
    assets = (homes, shiftable(max_power_mw=2, daily_energy_mwh=2, bus="b"))
    portfolio = Portfolio(PortfolioSettings(max_import_mw=9, max_export_mw=9), assets)
    setup = Setup(MARKET, portfolio, lay_out(assets, (), chain(0.05, ac_check=True)), solver=EXACT)
    week = Grid.of_days(DAY - timedelta(8), DAY - timedelta(1), 60, MADRID)
    known = history(
        rows("expected", AUCTION.grid, 0.5, local("2024-09-09 08:00")),
        rows("price.day_ahead", week, np.tile(PRICES, 8), local("2024-09-08 13:00")),
        rows("price.day_ahead", AUCTION.grid, PRICES, AUCTION.result_time),
    ).as_of(at)
    return Situation(setup, Strategy(intraday="none", **strategy), AUCTION, known)


def cleared(at, respects):
    orders = legal_orders(Curves.at_any_price(AUCTION.grid, np.full(24, 0.5)), AUCTION.rules)
    # Nothing is bought for the heaters, so only the feeder holds them back.
    before = situation(at, day_ahead="point", respects_feeder=respects, position_band=False)
    return replace(before, orders={AUCTION: orders})


@both_ways
@pytest.mark.parametrize("method", ["point", "scenarios"])
def test_a_bid_buys_no_more_than_the_feeder_carries(method, respects):
    keys = {"day_ahead": method, "paths": 50, "respects_feeder": respects}
    bought_mw = decide_bid(situation(AUCTION.decision_time, **keys)).orders.cleared_mw(PRICES)
    # With no history the homes err by 10%, and scenarios leave room for 3.09 times that.
    carried_mw = 0.95 - 3.09 * 0.05 * (method == "scenarios")
    assert bought_mw.max() == pytest.approx(
        carried_mw if respects else 2.5, abs=0.051
    )  # Half a lot.


@both_ways
def test_a_schedule_holds_the_ac_voltage(respects):
    schedule = reschedule(cleared(AUCTION.result_time, respects))
    drawn_mw = 0.5 + schedule.plans["heaters"].power_mw
    assert drawn_mw.max() == pytest.approx(0.945 if respects else 2.5, abs=0.005)
    voltage_pu = schedule.network.state.power_flow.voltage_pu[1]
    assert voltage_pu == pytest.approx(ac_voltage_pu(0.05, drawn_mw))
    assert not schedule.fallbacks


@both_ways
def test_a_dispatch_step_holds_the_ac_voltage(respects):
    step = dispatch_period(cleared(AUCTION.grid.start, respects), {"heaters": Plan.empty()}, 0)
    assert step.plans["heaters"].power_mw == pytest.approx([0.445 if respects else 2], abs=0.005)
    assert not step.fallbacks
