"""The stored accounts, worked out again in SQL from orders, plans and series."""

import pandas as pd
import pytest


def test_trades_are_the_bids_cleared_at_published_prices(traded):
    rows = traded.frame(
        """WITH cleared AS (
            SELECT strategy, auction, period_start, sum(CASE
                WHEN side = 'buy' AND value <= price_eur_mwh THEN quantity_mw
                WHEN side = 'sell' AND value >= price_eur_mwh THEN -quantity_mw END) AS net_mw
            FROM bids JOIN series USING (period_start)
            WHERE series = 'price.' || auction GROUP BY ALL)
        SELECT auction, power_mw, coalesce(net_mw, 0) AS net_mw
        FROM trades FULL JOIN cleared USING (strategy, auction, period_start)
        WHERE strategy <> 'perfect'"""
    )
    assert rows["auction"][rows["net_mw"] != 0].nunique() == 4
    assert rows["power_mw"].to_numpy() == pytest.approx(rows["net_mw"].to_numpy(), abs=1e-9)


def test_settlement_follows_from_trades_schedules_and_series(traded):
    expected = traded.frame(
        """WITH bought AS (
            SELECT strategy, period_start,
                sum(power_mw / 4 * (auction = 'day_ahead')::INT) AS day_ahead_mwh,
                sum(power_mw / 4 * (auction <> 'day_ahead')::INT) AS intraday_mwh,
                sum(power_mw / 4 * value * (auction = 'day_ahead')::INT) AS day_ahead_eur,
                sum(power_mw / 4 * value * (auction <> 'day_ahead')::INT) AS intraday_eur
            FROM trades JOIN series USING (period_start)
            WHERE series = 'price.' || auction GROUP BY ALL
        ), planned AS (
            SELECT strategy, period_start, sum(power_mw) AS flexible_mw FROM schedules GROUP BY ALL
        ), published AS (
            SELECT period_start,
                sum(value) FILTER (series = 'load.actual')
                    - sum(value) FILTER (series IN ('pv.actual', 'wind.actual')) AS fixed_mw,
                sum(value) FILTER (series = 'price.imbalance_long') AS long_price,
                sum(value) FILTER (series = 'price.imbalance_short') AS short_price
            FROM series GROUP BY ALL)
        SELECT bought.*, (fixed_mw + flexible_mw) / 4 AS metered_mwh,
            day_ahead_mwh + intraday_mwh - metered_mwh AS imbalance_mwh,
            -imbalance_mwh * if(imbalance_mwh > 0, long_price, short_price) AS imbalance_eur,
            day_ahead_eur + intraday_eur + imbalance_eur AS total_eur
        FROM bought JOIN planned USING (strategy, period_start) JOIN published USING (period_start)
        ORDER BY strategy, period_start"""
    )
    stored = traded.frame("SELECT * FROM settlement ORDER BY strategy, period_start")
    assert len(stored) == 4 * 2 * 96
    pd.testing.assert_frame_equal(stored[expected.columns], expected, atol=1e-6)


def test_daily_results_sum_the_periods(traded):
    totals = "SELECT sum(total_eur) FROM {} GROUP BY strategy, delivery_day ORDER BY 1"
    daily, periods = (traded.frame(totals.format(v)) for v in ("daily_results", "settlement"))
    assert len(daily) == 8
    pd.testing.assert_frame_equal(daily, periods)


def test_the_yardsticks_are_what_they_claim(traded):
    imbalance = "SELECT max(abs(imbalance_mwh)) FROM settlement WHERE strategy = 'perfect'"
    assert traded.value(imbalance) == pytest.approx(0, abs=1e-9)
    passive = traded.rows(
        """SELECT DISTINCT asset, round(power_mw * 24, 6) FROM schedules
        WHERE strategy = 'passive' ORDER BY 1"""
    )
    assert passive == [("battery", 0), ("water-heaters", 8)]


def test_the_final_battery_plan_is_continuous_across_auctions(traded):
    error_mwh = traded.value(
        """SELECT max(abs(stored_mwh - before - if(power_mw > 0, 0.94, 1 / 0.94) * power_mw / 4))
        FROM (SELECT *, lag(stored_mwh, 1, 0.5) OVER (
                PARTITION BY strategy ORDER BY period_start) AS before
            FROM schedules WHERE asset = 'battery')"""
    )
    assert error_mwh == pytest.approx(0, abs=1e-5)
