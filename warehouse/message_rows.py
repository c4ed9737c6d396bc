"""A live decision's stored rows, in the form in which they are handed on."""

import re
from datetime import datetime, timedelta
from typing import Any

import pyarrow.compute as pc

from flexbid.assets.base import TOLERANCE
from flexbid.assets.reduction import EXPECTED, STOPPED
from schemas.tables import (
    BIDS,
    BLOCK_BIDS,
    PLAN_LEVELS,
    PLAN_PARTS,
    PLANS,
    REACTIVE_SETPOINTS,
    SETPOINTS,
    Table,
)
from warehouse.ledger import Ledger, Run

Row = dict[str, Any]

_SESSION = re.compile(r"(.*) (\d{4}-\d\d-\d\dT\d\d:\d\d)Z", re.DOTALL)


def message_rows(ledger: Ledger, run: Run, midnight: datetime) -> list[Row]:
    """A dispatch run holds the whole day so far, of which only the last period is news."""
    if run.key.step == "bid":
        cells = ("block", "side", "price_eur_mwh", "quantity_mw")
        orders = [
            _period(row, midnight) | {name: row.get(name) for name in cells}
            for table in (BIDS, BLOCK_BIDS)
            for row in ledger.rows(table, run).to_pylist()
        ]
        return sorted(
            orders, key=lambda r: (r["block"] or 0, r["period"], r["side"], r["price_eur_mwh"])
        )
    only = dispatched_period(ledger, run)[0] if run.key.step == "dispatch" else None

    def stored(table: Table) -> list[Row]:
        rows = ledger.rows(table, run)
        found: list[Row] = (
            rows.filter(pc.field("period_start") == only) if only else rows
        ).to_pylist()
        return found

    merged: dict[tuple[datetime, str], Row] = {}
    for row in (*stored(SETPOINTS if only else PLANS), *stored(REACTIVE_SETPOINTS)):
        blank = dict.fromkeys(("asset", "power_mw", "stored_mwh", "cap_mw", "reactive_mvar"))
        own = merged.setdefault(
            (row["period_start"], row["asset"]), _period(row, midnight) | blank | {"vehicles": []}
        )
        own |= {name: row[name] for name in blank if name in row}
    for part in sorted(stored(PLAN_PARTS), key=lambda row: row["part"]):  # A stop comes last.
        _add_part(merged[part["period_start"], part["asset"]], part["part"], part["gain_mwh"])
    for level in sorted(stored(PLAN_LEVELS), key=lambda row: row["measure"]):
        own = merged[level["period_start"], level["asset"]]
        own.setdefault("levels", {})[level["measure"]] = level["level"]
    return [merged[key] for key in sorted(merged)]


def dispatched_period(ledger: Ledger, run: Run) -> tuple[datetime, datetime]:
    rows = ledger.rows(SETPOINTS, run)
    start: datetime = pc.max(rows["period_start"]).as_py()
    return start, start + timedelta(minutes=rows["period_minutes"][0].as_py())


def _period(row: Row, midnight: datetime) -> Row:
    start, minutes = row["period_start"], row["period_minutes"]
    number = (start - midnight) // timedelta(minutes=minutes) + 1
    return {"period": number, "period_start": start, "period_minutes": minutes}


def _add_part(row: Row, part: str, gain_mwh: float) -> None:
    """Caps are those of the view `output_caps`."""
    if part == STOPPED:
        row["cap_mw"] = 0.0
    elif part == EXPECTED and row["power_mw"] > TOLERANCE:
        row["cap_mw"] = round(gain_mwh * 60 / row["period_minutes"] - row["power_mw"], 6) + 0.0
    elif session := _SESSION.fullmatch(part):
        share = {"vehicle": session[1], "arrival": f"{session[2]}:00Z", "gain_mwh": gain_mwh}
        row["vehicles"].append(share)
