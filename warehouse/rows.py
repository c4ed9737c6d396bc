"""Between the library's objects and the warehouse's rows."""

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from flexbid.arrays import Floats, Ints
from flexbid.config.terms import Entry, Terms
from flexbid.delivery.metering import Meter
from flexbid.forecasting.forecast import Forecast
from flexbid.grid import Grid
from flexbid.market.clearing import Trades
from flexbid.market.groups import Group
from flexbid.market.orders import Orders
from flexbid.plan import Plan
from flexbid.scenarios.sets import Scenarios
from schemas.tables import (
    PLAN_LEVELS,
    PLAN_PARTS,
    PLANS,
    Table,
)

Row = dict[str, Any]
_Named = dict[str, dict[str, Floats]]
_METER_COLUMNS = list(Meter.__dataclass_fields__)


def periods(grid: Grid, which: Ints | slice = slice(None)) -> Row:
    return {"period_start": grid.starts_s[which] * 1_000_000, "period_minutes": grid.minutes}


def to_grid(rows: pa.Table) -> Grid:
    """The grid of rows that hold each of its periods once."""
    return Grid(rows["period_start"][0].as_py(), rows["period_minutes"][0].as_py(), len(rows))


def from_forecast(forecast: Forecast) -> Row:
    described = {"series": forecast.series, "value": forecast.values, "method": forecast.method}
    return periods(forecast.grid) | described


def from_scenarios(variable: str, scenarios: Scenarios) -> Row:
    scenario, period = np.indices(scenarios.values.shape).reshape(2, -1)
    return periods(scenarios.grid, period) | {
        "variable": variable,
        "scenario": scenario,
        "probability": scenarios.probabilities[scenario],
        "value": scenarios.values.ravel(),
    }


def from_orders(orders: Orders) -> Row:
    return periods(orders.grid, orders.periods) | {
        "side": np.where(orders.quantities_mw > 0, "buy", "sell"),
        "price_eur_mwh": orders.prices_eur_mwh,
        "quantity_mw": np.abs(orders.quantities_mw),
    }


def from_group(group: Group, grid: Grid) -> Row:
    block, period = group.quantities_mw.nonzero()
    flat = Orders(grid, period, group.prices_eur_mwh[block], group.quantities_mw[block, period])
    return from_orders(flat) | {"block": block + 1, "simulated_rejection": group.is_rejected}


def to_orders(rows: pa.Table, grid: Grid, blocks: pa.Table | None = None) -> Orders:
    sign = np.where(rows["side"].to_numpy() == "buy", 1, -1)
    prices, quantities_mw = floats(rows, "price_eur_mwh"), sign * floats(rows, "quantity_mw")
    group = _to_group(blocks, grid) if blocks else None
    return Orders(grid, _period_numbers(rows, grid), prices, quantities_mw, group)


def _to_group(rows: pa.Table, grid: Grid) -> Group:
    flat, block = to_orders(rows, grid), rows["block"].to_numpy() - 1
    prices, quantities_mw = np.zeros(block.max() + 1), np.zeros((block.max() + 1, grid.size))
    prices[block], quantities_mw[block, flat.periods] = flat.prices_eur_mwh, flat.quantities_mw
    return Group(prices, quantities_mw, rows["simulated_rejection"][0].as_py())


def from_trades(trades: Trades) -> Row:
    cleared = {
        "price_eur_mwh": trades.prices_eur_mwh,
        "power_mw": trades.power_mw,
        "matched": trades.matched,
    }
    return periods(trades.grid) | cleared


def to_trades(rows: pa.Table) -> Trades:
    return Trades(to_grid(rows), floats(rows, "price_eur_mwh"), floats(rows, "power_mw"))


def from_plans(
    plans: Mapping[str, Plan],
    grid: Grid,
    costs_eur: Mapping[str, Floats] | None = None,
    table: Table = PLANS,
) -> dict[Table, list[Row]]:
    tables: dict[Table, list[Row]] = {table: []}
    for asset, plan in plans.items():
        row = periods(grid, slice(plan.size)) | {
            "power_mw": plan.power_mw,
            "stored_mwh": plan.stored_mwh,
        }
        tables[table].append(row | {"asset": asset, "operating_eur": (costs_eur or {}).get(asset)})
    return tables | {PLAN_PARTS: from_parts(plans, grid), PLAN_LEVELS: from_levels(plans, grid)}


def from_parts(plans: Mapping[str, Plan], grid: Grid) -> list[Row]:
    found = []
    for asset, plan in plans.items():
        if plan.parts:
            gains_mwh = np.array(list(plan.parts.values()))
            part, period = gains_mwh.nonzero()
            cells = {
                "part": np.array(list(plan.parts))[part].tolist(),
                "gain_mwh": gains_mwh[part, period],
            }
            found.append(periods(grid, period) | cells | {"asset": asset})
    return found


def from_levels(plans: Mapping[str, Plan], grid: Grid) -> list[Row]:
    return [
        periods(grid, known) | {"asset": asset, "measure": name, "level": values[known]}
        for asset, plan in plans.items()
        for name, values in plan.levels.items()
        if (known := np.flatnonzero(~np.isnan(values))).size
    ]


def to_plans(rows: pa.Table, parts: pa.Table, levels: pa.Table | None = None) -> dict[str, Plan]:
    hours = floats(rows, "period_minutes") / 60
    power_mw, stored_mwh = floats(rows, "power_mw"), floats(rows, "stored_mwh")
    spans = by_asset(rows)

    def by_name(cells: pa.Table | None, name: str, value: str, fill: float) -> _Named:
        found: _Named = {asset: {} for asset in spans}
        if cells:
            keys = (cells[each].to_pylist() for each in ("asset", name))
            numbers = _period_numbers(cells, to_grid(rows))
            for asset, key, period, each in zip(*keys, numbers, floats(cells, value), strict=True):
                if key not in found[asset]:
                    found[asset][key] = np.full(hours[spans[asset]].size, fill)
                found[asset][key][period] = each
        return found

    gains, held = (
        by_name(parts, "part", "gain_mwh", 0.0),
        by_name(levels, "measure", "level", np.nan),
    )
    return {
        a: Plan(hours[span], power_mw[span], stored_mwh[span], gains[a], held[a])
        for a, span in spans.items()
    }


def from_reactive(reactive_mvar: Mapping[str, Floats], grid: Grid) -> list[Row]:
    """NaN marks a period with no set-point."""
    return [
        periods(grid, issued) | {"asset": asset, "reactive_mvar": mvar[issued]}
        for asset, mvar in reactive_mvar.items()
        for issued in [np.flatnonzero(~np.isnan(mvar))]
    ]


def to_reactive(rows: pa.Table, grid: Grid) -> dict[str, Floats]:
    found, numbers, mvar = {}, _period_numbers(rows, grid), floats(rows, "reactive_mvar")
    for asset, span in by_asset(rows).items():
        found[asset] = np.full(grid.size, np.nan)
        found[asset][numbers[span]] = mvar[span]
    return found


def from_terms(terms: Terms) -> Row:
    entries = list(terms.entries())
    cells = {name: [getattr(entry, name) for entry in entries] for name in Entry._fields}
    return cells | {"entry": np.arange(len(entries))}


def to_terms(rows: pa.Table) -> Terms:
    return Terms.from_entries(map(Entry, *(rows[name].to_pylist() for name in Entry._fields)))


def by_asset(rows: pa.Table) -> dict[str, slice]:
    assets = rows["asset"].to_numpy()
    if not assets.size:
        return {}
    firsts = np.flatnonzero(assets != np.concatenate([[None], assets[:-1]]))
    return {assets[first]: slice(first, end) for first, end in pairwise([*firsts, len(rows)])}


def from_meters(meters: tuple[Meter, ...]) -> Row:
    return {name: [getattr(meter, name) for meter in meters] for name in _METER_COLUMNS}


def to_meters(rows: pa.Table) -> tuple[Meter, ...]:
    return tuple(Meter(**row) for row in rows.select(_METER_COLUMNS).to_pylist())


def floats(rows: pa.Table, column: str) -> Floats:
    return np.asarray(rows[column].to_numpy(), float)


def _period_numbers(rows: pa.Table, grid: Grid) -> Ints:
    starts_s: Ints = rows["period_start"].cast(pa.int64()).to_numpy() // 1_000_000
    return (starts_s - int(grid.start.timestamp())) // (60 * grid.minutes)


def columns(records: Collection[object]) -> list[Row]:
    """Dataclasses of one kind as lists, in which NaN is stored as NULL."""
    fields = [vars(record) for record in records]
    return [{name: [each[name] for each in fields] for name in fields[0]}] if fields else []
