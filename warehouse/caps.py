"""When live plants were capped, as series by which forecasts leave those readings out."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

import pyarrow.compute as pc

from flexbid.assets.base import TOLERANCE
from flexbid.assets.reduction import Curtailment
from flexbid.market.names import capped_series
from flexbid.portfolio import Portfolio
from schemas.tables import PLANS, SETPOINTS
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
    wanted = pc.field("asset").isin(list(series)) & (pc.field("power_mw") > TOLERANCE)
    orders = (
        files.read(layout, table, month).filter(wanted & (pc.field("mode") == "live"))
        for month in months
        for table in (PLANS, SETPOINTS)
    )
    columns = ("asset", "period_start", "period_minutes")
    return frozenset(
        Capped(series[asset], start, minutes, 1.0, start, start)
        for rows in orders
        for asset, start, minutes in zip(*(rows[c].to_pylist() for c in columns), strict=True)
    )
