from datetime import UTC, date, datetime

import pytest

from flexbid.errors import WarehouseError
from schemas.tables import BIDS
from warehouse import files, publishing
from warehouse.database import open_warehouse
from warehouse.ledger import Ledger, Run, StepKey
from warehouse.query import query_rows

MONTH, NOON = "2026-05", datetime(2026, 5, 10, 12, tzinfo=UTC)
KEY = StepKey("bid", date(2026, 5, 10), "day_ahead", "stochastic", "simulated")


@pytest.fixture
def layout(tmp_path):
    return open_warehouse(tmp_path / "data")


def with_bid(layout, quantity_mw, key=KEY):
    """A ledger that holds one uncommitted order."""
    ledger = Ledger(layout, MONTH)
    order = {"period_start": NOON, "period_minutes": 15, "side": "buy", "price_eur_mwh": 50.0}
    run = Run(key, "ok", f"inputs {quantity_mw}", NOON, NOON)
    ledger.record(run, {BIDS: [order | {"quantity_mw": quantity_mw}]})
    return ledger


def quantities(layout, view="bids"):
    _, rows = query_rows(layout.root, f"SELECT quantity_mw FROM {view} ORDER BY 1")
    return [quantity for (quantity,) in rows]


def test_a_commit_interrupted_between_files_shows_nothing(layout, monkeypatch):
    def fail(*_):
        raise OSError("disk full")

    with monkeypatch.context() as patch:
        patch.setattr(publishing, "_write", fail)
        with pytest.raises(WarehouseError, match="disk full"):
            with_bid(layout, 1.0).commit()
    assert len(list((layout.root / "bids" / MONTH).iterdir())) == 1
    assert quantities(layout) == quantities(layout, "bids_versions") == []

    with_bid(layout, 2.0).commit()
    assert files.read(layout, BIDS, MONTH)["quantity_mw"].to_pylist() == [2]


def test_two_ledgers_add_the_same_step_once(layout):
    for ledger in [with_bid(layout, 1.0), with_bid(layout, 1.0)]:
        ledger.commit()
    assert quantities(layout, "bids_versions") == [1]


def test_two_ledgers_keep_each_others_steps(layout):
    for ledger in [with_bid(layout, 1.0), with_bid(layout, 2.0, KEY._replace(strategy="other"))]:
        ledger.commit()
    assert quantities(layout) == [1, 2]


def test_a_new_version_replaces_the_old_and_a_failure_replaces_nothing(layout):
    with_bid(layout, 1.0).commit()
    ledger = with_bid(layout, 2.0)
    ledger.record(Run(KEY, "failed", "", NOON, NOON), {})
    ledger.commit()
    assert quantities(layout) == [2]
    assert quantities(layout, "bids_versions") == [1, 2]


def test_rows_that_break_the_contract_are_not_committed(layout):
    with pytest.raises(WarehouseError, match="quantity_mw"):
        with_bid(layout, -1.0).commit()
    assert Ledger(layout, MONTH).latest(KEY) is None
