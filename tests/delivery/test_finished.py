"""A backfill passes a month only while nothing that its steps can read has changed."""

from datetime import date

import pytest

from flexbid import WarehouseError
from flows import trading
from flows.server import alone, call
from tests.delivery.desk import (
    CARS,
    DAY,
    EVE,
    HEADER,
    NEXT,
    POINT,
    TOWN,
    WIDE,
    during,
    market,
    stay,
)

TOML = f'{WIDE}assets = [{TOWN}, {{ name = "cars", {CARS} }}]\n'


@pytest.fixture
def finished(desk, monkeypatch):
    """A traded desk, and a backfill that says which days it looked at."""
    traded, seen, run_batches = desk(TOML), [], trading.run_batches

    def watching(batches, *arguments, **options):
        seen.extend(day for batch in batches for day in batch.days)
        return run_batches(batches, *arguments, **options)

    def backfill(first=EVE, last=DAY, strategy=POINT, **options):
        seen.clear()
        with alone():
            call(trading.backfill, first, last, str(traded.config), [strategy], **options)
        return seen

    monkeypatch.setattr(trading, "run_batches", watching)
    assert backfill() == [EVE, DAY]
    return traded, backfill


def test_only_new_days_strategies_and_options_are_looked_at(finished):
    _, backfill = finished
    assert backfill() == backfill(DAY) == []
    assert backfill(last=NEXT) == [DAY, NEXT]
    assert backfill(strategy="passive") == [EVE, DAY]
    assert backfill(strategy="passive", use_revisions=True) == [EVE, DAY]


def revise(desk):
    table = market()
    table.loc[during(date(2026, 5, 31), 5, 6), "load"] = 2
    desk.write_market(table)


CHANGES = {
    "an earlier month's reading": revise,
    "a booking": lambda desk: desk.book(HEADER, stay("a", (DAY, 1), (DAY, 9), 10, 20)),
    "a setting": lambda desk: desk.edit_config("max_import_mw = 9", "max_import_mw = 8"),
    "a live bid": lambda desk: desk.trade(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_looked_at(finished, change):
    traded, backfill = finished
    CHANGES[change](traded)
    assert backfill() == [EVE, DAY]
    assert backfill() == ([EVE, DAY] if "live" in change else [])


def test_a_booking_made_while_a_backfill_starts_and_then_cancelled(finished, monkeypatch):
    traded, backfill = finished
    ingest = trading._ingest_all
    with monkeypatch.context() as patch:
        patch.setattr(trading, "_ingest_all", lambda c: (ingest(c), CHANGES["a booking"](traded)))
        backfill(last=NEXT)
    traded.book(HEADER)
    backfill(last=NEXT)
    assert traded.delivered("cars").sum() == 0


def test_a_damaged_month_is_not_passed(finished):
    traded, backfill = finished
    next((traded.warehouse / "bids").glob("*/*.parquet")).write_bytes(b"x")
    with pytest.raises(WarehouseError, match="not the file"):
        backfill()
