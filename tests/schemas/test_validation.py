from datetime import UTC, date, datetime

import pytest

from flexbid.errors import WarehouseError
from schemas import tables
from schemas.tables import BIDS, SERIES, SETTLEMENT
from schemas.validation import validate
from warehouse import files
from warehouse.files import to_arrow

NOON = datetime(2026, 5, 10, 12, tzinfo=UTC)
GOOD = {
    "run_id": "a",
    "strategy": "stochastic",
    "mode": "live",
    "delivery_day": date(2026, 5, 10),
    "auction": "day_ahead",
    "period_start": NOON,
    "period_minutes": 15,
    "side": "buy",
    "price_eur_mwh": -5.0,
    "quantity_mw": 0.1,
    "status": "settled",
    "total_eur": 1.0,
    "series": "homes",
    "vintage": "end + 1h",
    "unit": "MW",
    "published_at": NOON,
    "known_at": NOON,
    "recorded_at": NOON,
    "revision": 0,
    "source": "meter.csv",
}


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        (BIDS, {"quantity_mw": 0.0}, "quantity_mw"),
        (BIDS, {"side": "hold"}, "side"),
        (BIDS, {"auction": "intraday_7"}, "auction"),
        (BIDS, {"price_eur_mwh": float("inf")}, "finite"),
        (BIDS, {"price_eur_mwh": [float("nan")]}, "null"),
        (BIDS, {"quantity_mw": [1.0, 2.0]}, "unique"),
        (SETTLEMENT, {"status": "pending"}, "pending exactly when"),
        (SETTLEMENT, {"total_eur": None}, "pending exactly when"),
        (SERIES, {"known_at": NOON.replace(hour=11)}, "before it is published"),
    ],
)
def test_bad_rows_are_refused(table, change, cause):
    good = {name: value for name, value in GOOD.items() if name in table.columns}
    validate(table, to_arrow(table, good))
    with pytest.raises(WarehouseError, match=cause):
        validate(table, to_arrow(table, good | change))


def test_a_single_nan_is_stored_as_null():
    columns = {"series": ["a", "b"], "baseline_mae": float("nan")}
    assert files.to_arrow(tables.FORECAST_SCORES, columns)["baseline_mae"].null_count == 2
