"""Between a day's record of delivery and its rows."""

from dataclasses import asdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexbid.delivery.record import Delivered, Record
from flexbid.grid import Grid
from schemas.tables import (
    BREACHES,
    DELIVERIES,
    EV_SESSIONS,
    PLAN_LEVELS,
    PLAN_PARTS,
    PLANS,
    RESERVES,
    Table,
)
from warehouse.network_rows import from_delivered_feeder
from warehouse.rows import (
    Row,
    by_asset,
    floats,
    from_levels,
    from_parts,
    from_plans,
    periods,
    to_plans,
)


def from_record(record: Record, grid: Grid) -> dict[Table, list[Row]]:
    plans = {name: each.plan for name, each in record.assets.items()}
    tables = {
        DELIVERIES: [
            periods(grid) | _cells(each) | {"asset": name} for name, each in record.assets.items()
        ],
        PLAN_PARTS: from_parts(plans, grid),
        PLAN_LEVELS: from_levels(plans, grid),
        EV_SESSIONS: [asdict(result) | {"asset": name} for name, result in record.sessions],
        BREACHES: [periods(grid, each.periods) | vars(each) for each in record.findings],
    }
    if record.reserve:
        tables[RESERVES] = [periods(grid) | record.reserve._asdict()]
    if record.feeder:
        tables |= from_delivered_feeder(*record.feeder, grid, ~np.isnan(record.total_mw(grid.size)))
    return tables


def as_plans(record: Record, grid: Grid) -> list[Row]:
    own = {name: each for name, each in record.assets.items() if not np.isnan(each.issued_mw).all()}
    costs_eur = {name: each.operating_eur for name, each in own.items()}
    return from_plans({name: each.plan for name, each in own.items()}, grid, costs_eur)[PLANS]


def to_delivered(rows: pa.Table, parts: pa.Table, levels: pa.Table) -> dict[str, Delivered]:
    best_mw = pc.coalesce(rows["power_mw"], rows["expected_mw"])
    plans = to_plans(
        rows.set_column(rows.column_names.index("power_mw"), "power_mw", best_mw), parts, levels
    )
    basis = np.array(rows["basis"].to_pylist())
    issued_mw, costs_eur, retail = (
        floats(rows, name) for name in ("issued_mw", "operating_eur", "retail_eur_mwh")
    )
    return {
        name: Delivered(
            basis[span], plans[name], issued_mw[span], costs_eur[span], float(retail[span.start])
        )
        for name, span in by_asset(rows).items()
    }


def _cells(delivered: Delivered) -> Row:
    known, mvar = delivered.is_known, delivered.reactive_mvar
    return {
        "basis": delivered.basis.tolist(),
        "power_mw": delivered.power_mw,
        "issued_mw": delivered.issued_mw,
        "expected_mw": np.where(known, np.nan, delivered.plan.power_mw),
        "stored_mwh": delivered.plan.stored_mwh,
        "reactive_mvar": None if mvar is None else np.where(known, mvar, np.nan),
        "operating_eur": delivered.operating_eur,
        "retail_eur_mwh": delivered.retail_eur_mwh,
    }
