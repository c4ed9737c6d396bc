from numpy.testing import assert_allclose

from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.settlement.prices import imbalance_prices
from tests.flexbid.builders import history, local, omie, periods, rows


def test_percentages_keep_imbalance_costly_at_negative_prices():
    grid, now = periods(3), local("2024-09-12")
    known = history(rows(DAY_AHEAD_PRICE, grid, [100, 0, -50], now)).as_of(now)
    prices = imbalance_prices(
        known, omie(imbalance_long_pct=80, imbalance_short_pct=130).settings.imbalance_shares, grid
    )
    assert_allclose(prices, [[80, 0, -60], [130, 0, -35]])
