from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

from flexbid.assets.fixed import FixedAsset
from flexbid.delivery.physics import Delivery
from flexbid.delivery.record import record_day
from flexbid.market.clearing import Trades
from flexbid.plan import Plan
from flexbid.portfolio import Portfolio, PortfolioSettings
from flexbid.settlement.payments import settle
from tests.flexbid.builders import (
    MADRID,
    NAN,
    battery,
    floats,
    history,
    horizon,
    periods,
    rows,
    utc,
)

GRID = periods(4, 15)
BOUGHT = Trades(periods(1), floats(40), floats(4))


@pytest.mark.parametrize(
    ("long", "short", "paid"),
    [(30, 70, [-30, 140]), (50, 50, [-50, 100]), (-10, -20, [10, -40])],
    ids=["dual", "single", "negative and inverted"],
)
def test_an_hourly_position_is_settled_by_the_quarter_hour(long, short, paid):
    sold = Trades(GRID.since(utc("2024-09-09 22:30")), floats(60, NAN), floats(-2, 0))
    prices = floats(*[long] * 4), floats(*[short] * 4)
    payments = settle(GRID, BOUGHT, [sold, Trades.nothing(GRID)], floats(0, 12, 2, 4), *prices)
    assert_allclose(payments.intraday_mwh, [0, 0, -0.5, 0])
    assert_allclose(payments.imbalance_mwh, [1, -2, 0, 0])
    assert_allclose(payments.imbalance_eur, [*paid, 0, 0])
    assert_allclose(payments.total_eur, [40 + paid[0], 40 + paid[1], 10, 40])


def test_only_periods_that_lack_a_reading_a_result_or_their_price_are_pending():
    outstanding = Trades(GRID, floats(1, 1, NAN, 1), floats(0, 0, NAN, 0))
    long, short = floats(30, NAN, 30, 30), floats(70, 70, 70, NAN)
    payments = settle(GRID, BOUGHT, [outstanding], floats(NAN, 0, 0, 0), long, short)
    assert_allclose(payments.total_eur, [NAN, NAN, NAN, 10])
    assert_allclose(payments.day_ahead_eur, 40)


def test_metering_adds_losses_to_load_only_and_a_live_day_prefers_a_meter_to_a_plan():
    grid, end = periods(2), utc("2024-10-01")
    readings = {"load": [5, NAN], "pv": 3, "meter": -0.5}
    known = history(*(rows(name, grid, v, end) for name, v in readings.items())).as_of(end)
    assets = (
        FixedAsset(name="homes", kind="load", actual="load", scale=2),
        FixedAsset(name="roofs", kind="pv", actual="pv"),
        battery(name="metered", meter="meter"),
        battery(name="planned"),
    )
    settings = PortfolioSettings(max_import_mw=20, max_export_mw=5, loss_factor=0.1)
    portfolio = Portfolio(settings, assets)
    world = Delivery(portfolio, None, MADRID, grid, known, live=True)
    plans = dict.fromkeys(("metered", "planned"), Plan.of(horizon(2), floats(1, 0)))
    assert_allclose(record_day(world, plans, {}).total_mw(2), [11 - 3 - 0.5 + 1, NAN])
    assert_allclose(
        record_day(replace(world, live=False), plans, {}).total_mw(2), [11 - 3 + 2, NAN]
    )
    assert_allclose(record_day(world, None, {}).total_mw(2), [NAN, NAN])


def test_no_imbalance_needs_no_price():
    unknown = floats(NAN, NAN, NAN, NAN)
    payments = settle(GRID, BOUGHT, [], floats(4, 4 + 1e-7, 4.001, NAN), unknown, unknown)
    assert_allclose(payments.total_eur, [40, 40, NAN, NAN])
