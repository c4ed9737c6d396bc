"""When live plants were capped, as series for forecasts to leave those readings out by."""

import pyarrow as pa
import pyarrow.compute as pc

from flexbid.assets.base import TOLERANCE
from flexbid.assets.reduction import Curtailment
from flexbid.market.names import capped_series
from flexbid.portfolio import Portfolio
from schemas.tables import PLANS, SETPOINTS
from warehouse import files
from warehouse.layout import Layout

Caps = tuple[tuple[str, str], ...]
"""Each curtailment that shows in its plant's meter, and the series that marks its periods."""


def caps_of(portfolio: Portfolio) -> Caps:
    meters = {asset.name: asset.actual for asset in portfolio.fixed}
    return tuple(
        (asset.name, capped_series(meters[asset.plant]))
        for asset in portfolio.flexible
        if isinstance(asset, Curtailment) and not asset.plant_reads_available
    )


def capped_rows(layout: Layout, month: str, caps: Caps) -> list[pa.Table]:
    """Any live order counts, even if overtaken: a reading too few does a forecast no harm."""
    found = []
    for table in (PLANS, SETPOINTS) if caps else ():
        orders = files.read(layout, table, month)
        orders = orders.filter((pc.field("mode") == "live") & (pc.field("power_mw") > TOLERANCE))
        for asset, series in caps:
            own = orders.filter(pc.field("asset") == asset)
            start = own["period_start"]
            columns = {
                "series": pa.array([series] * len(own), pa.string()),
                "period_start": start,
                "period_minutes": own["period_minutes"],
                "value": own["power_mw"],
            }
            found.append(pa.table(columns | {"published_at": start, "known_at": start}))
    return found
