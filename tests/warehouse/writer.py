"""A writer that commits one more version of a bid, as fast as it can."""

from datetime import UTC, date, datetime

from schemas.tables import BIDS, TRADES
from warehouse import commits, publishing
from warehouse.layout import Layout
from warehouse.ledger import Ledger, Run, StepKey

MONTH, NOON = "2026-05", datetime(2026, 5, 10, 12, tzinfo=UTC)
KEY = StepKey("bid", date(2026, 5, 10), "day_ahead", "stochastic", "simulated")
# Every version has one order and one trade of the same size.
STATE = """SELECT (SELECT list(quantity_mw) FROM bids), (SELECT list(power_mw) FROM trades),
    (SELECT count(*) FROM bids_versions), (SELECT count(*) FROM runs)"""


def commit(layout, size_mw, key=KEY):
    ledger = Ledger(layout, MONTH)
    period = {"period_start": NOON, "period_minutes": 15, "price_eur_mwh": 50.0}
    rows = {
        BIDS: [period | {"side": "buy", "quantity_mw": float(size_mw)}],
        TRADES: [period | {"matched": False, "power_mw": float(size_mw)}],
    }
    ledger.record(Run(key, "ok", f"inputs {size_mw}", NOON, NOON), rows)
    ledger.commit()


def keep_committing(root, go, stop, grace_s):
    """One commit for each `go`. Files are merged at nearly every one, and deleted soon after."""
    publishing.GRACE_S, commits._MOST_FILES, size_mw = grace_s, 2, 1
    while go.acquire() and not stop.is_set():
        commit(Layout(root), size_mw := size_mw + 1)
