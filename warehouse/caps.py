"""When live plants were capped, as series by which forecasts leave those readings out."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from flexbid.assets.base import TOLERANCE
from flexbid.assets.reduction import STOPPED, Curtailment
from flexbid.market.names import capped_series
from flexbid.portfolio import Portfolio
from schemas.tables import PLAN_PARTS, PLANS, SETPOINTS
from warehouse import files
from warehouse.layout import Layout


class Capped(NamedTuple):
    """A row of a series."""

    series: str
    period_start: datetime
    period_minutes: int
    value: float
    published_at: datetime
    known_at: datetime


def capped_periods(
    layout: Layout, months: Iterable[str], portfolio: Portfolio
) -> frozenset[Capped]:
    """Any live order counts, even if overtaken: a reading too few does a forecast no harm."""
    meters = {asset.name: asset.actual for asset in portfolio.fixed}
    series = {
        asset.name: capped_series(meters[asset.plant])
        for asset in portfolio.flexible
        if isinstance(asset, Curtailment) and not asset.plant_reads_available
    }
    if not series:
        return frozenset()
    orders = (rows for month in months for rows in _caps(layout, month, list(series)))
    columns = ("asset", "period_start", "period_minutes")
    return frozenset(
        Capped(series[asset], start, minutes, 1.0, start, start)
        for rows in orders
        for asset, start, minutes in zip(*(rows[c].to_pylist() for c in columns), strict=True)
    )


def _caps(layout: Layout, month: str, assets: list[str]) -> Iterator[pa.Table]:
    """Live orders that withhold output, or stop a plant from which none was expected."""
    live = pc.field("asset").isin(assets) & (pc.field("mode") == "live")
    key = ["run_id", "asset", "period_start"]
    stops = files.read(layout, PLAN_PARTS, month).filter(live & (pc.field("part") == STOPPED))
    for table in (PLANS, SETPOINTS):
        orders = files.read(layout, table, month).filter(live)
        yield orders.filter(pc.field("power_mw") > TOLERANCE)
        if len(stops):
            yield orders.join(stops.select(key), key, join_type="left semi", use_threads=False)
