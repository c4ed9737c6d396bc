"""`flexbid bids`: a day's orders, ready for whatever submits them."""

from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from cli.options import ConfigPath, Day
from cli.terminal import Format, say, show
from flexbid.config.file import DEFAULT_FILE
from flexbid.errors import FlexbidError
from flexbid.market.names import AUCTIONS
from schemas.tables import BIDS
from warehouse.layout import Layout, month_of
from warehouse.scans import of_days

if TYPE_CHECKING:
    from flexbid.config.model import Config

_ORDERS = """
SELECT strategy, mode, delivery_day, auction,
    (epoch(period_start)::BIGINT - $4) // (60 * period_minutes) + 1 AS period,
    period_start, period_minutes, side, price_eur_mwh, quantity_mw
FROM bids WHERE delivery_day = $1 AND strategy = $2 AND auction IN $3
ORDER BY auction, period_start, side, if(side = 'buy', -price_eur_mwh, price_eur_mwh)
"""
_DECISIONS = """
SELECT auction, mode, fallbacks FROM current_runs
WHERE step = 'bid' AND delivery_day = $1 AND strategy = $2 AND auction IN $3 ORDER BY auction
"""


def bids(
    day: Day,
    auction: Annotated[
        str | None, typer.Option(help="day_ahead or intraday_N; all by default.")
    ] = None,
    strategy: Annotated[str | None, typer.Option(help="By default, the one that trades.")] = None,
    form: Annotated[Format, typer.Option("--format", "-f")] = Format.CSV,
    config: ConfigPath = DEFAULT_FILE,
) -> None:
    """Export a day's orders, by period number and by instant, and say what guarantee they need."""
    from cli.guarantee import Order, describe_guarantee
    from flexbid.config.model import load_config
    from flexbid.settings import suggest
    from warehouse.query import query_rows

    if auction not in (None, *AUCTIONS):
        raise FlexbidError(f"There is no auction {auction!r}. {suggest(str(auction), AUCTIONS)}")
    loaded = load_config(config)
    name = strategy or loaded.operations.strategy
    chosen = (day, name, [auction] if auction else list(AUCTIONS))
    _, decisions = query_rows(loaded.warehouse, _DECISIONS, chosen, of_days(day, day))
    if not decisions:
        raise FlexbidError(
            f"{name} has not bid in {auction or 'any auction'} for {day}. "
            f"Run `flexbid run --day {day}`, or see `flexbid status`."
        )
    for held, mode, fallbacks in decisions:
        if mode != "live":
            say(f"The {held} orders are simulated: they were not issued before the gate.")
        if fallbacks:
            say(f"The {held} orders are degraded: {fallbacks.rstrip('.')}.")
    _check_not_written_off(loaded, day, name)
    midnight_s = int(loaded.market.settlement_grid(day).start.timestamp())
    columns, rows = query_rows(loaded.warehouse, _ORDERS, (*chosen, midnight_s), of_days(day, day))
    show(columns, rows, form)
    records = [dict(zip(columns, row, strict=True)) for row in rows]
    for held, *_ in decisions:
        orders = [
            Order(r["side"], r["price_eur_mwh"], r["quantity_mw"] * r["period_minutes"] / 60)
            for r in records
            if r["auction"] == held
        ]
        today = loaded.market.auction(held, day)
        for line in describe_guarantee(held, orders, today.rules if today else None):
            say(line)


def _check_not_written_off(config: "Config", day: date, strategy: str) -> None:
    """The view has no rows for such orders, which would pass for none."""
    from warehouse.migration import load

    layout, month = Layout(config.warehouse), month_of(day)
    if any(entry.lost for entry in load(layout).files(BIDS.name, month)):
        from warehouse.ledger import Ledger

        ledger = Ledger(layout, month)
        for run in ledger.steps(day, strategy, "live") or ledger.steps(day, strategy, "simulated"):
            if run.key.step == "bid":
                ledger.rows(BIDS, run)
