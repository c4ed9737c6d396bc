"""`flexbid bids`: a day's orders, ready for whatever submits them."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cli.options import ConfigPath, Day
from cli.terminal import Format, say, show
from flexbid.config.file import DEFAULT_FILE
from flexbid.errors import FlexbidError
from flexbid.market.names import AUCTIONS
from schemas.tables import BIDS, BLOCK_BIDS
from warehouse.layout import Layout, month_of
from warehouse.scans import of_days

if TYPE_CHECKING:
    from flexbid.config.model import Config

_ORDERS = """
SELECT strategy, mode, delivery_day, auction,
    (epoch(period_start)::BIGINT - $4) // (60 * period_minutes) + 1 AS period,
    period_start, period_minutes, side, price_eur_mwh, quantity_mw, block
FROM (FROM bids UNION ALL BY NAME FROM block_bids)
WHERE delivery_day = $1 AND strategy = $2 AND auction IN $3
ORDER BY auction, block NULLS FIRST, period_start, side,
    if(side = 'buy', -price_eur_mwh, price_eur_mwh)
"""
_DECISIONS = """
SELECT auction, mode, fallbacks FROM current_runs
WHERE step = 'bid' AND delivery_day = $1 AND strategy = $2 AND auction IN $3 ORDER BY auction
"""


class BidsFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    NORDPOOL = "nordpool"


def bids(
    day: Day,
    auction: Annotated[
        str | None, typer.Option(help="day_ahead or intraday_N; all by default.")
    ] = None,
    strategy: Annotated[str | None, typer.Option(help="By default, the one that trades.")] = None,
    form: Annotated[BidsFormat, typer.Option("--format", "-f")] = BidsFormat.CSV,
    config: ConfigPath = DEFAULT_FILE,
    contracts: Annotated[
        list[Path] | None,
        typer.Option(help="For nordpool: a saved auction reply, for its ids. May be repeated."),
    ] = None,
    portfolio: Annotated[
        str | None, typer.Option(help="For nordpool: its name there, if not the configured one.")
    ] = None,
    area: Annotated[
        str | None, typer.Option(help="For nordpool: the area's code, if not the bidding zone.")
    ] = None,
) -> None:
    """Export a day's orders, by period number and by instant, and say what guarantee they need."""
    from cli.guarantee import blocks_of, describe_guarantee, simple_orders
    from flexbid.config.model import load_config
    from flexbid.settings import suggest
    from warehouse.query import query_rows

    if auction not in (None, *AUCTIONS):
        raise FlexbidError(f"There is no auction {auction!r}. {suggest(str(auction), AUCTIONS)}")
    if form != BidsFormat.NORDPOOL and (contracts or portfolio or area):
        raise FlexbidError("--contracts, --portfolio and --area need --format nordpool. Add it.")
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
    records = [dict(zip(columns, row, strict=True)) for row in rows]
    by_auction = {held: [r for r in records if r["auction"] == held] for held, *_ in decisions}
    offers_blocks = name in loaded.strategies and loaded.strategies[name].block_group
    if form == BidsFormat.NORDPOOL:
        from cli.nordpool import show_bodies

        names = portfolio or loaded.portfolio.settings.name, area or loaded.market.settings.zone
        show_bodies(loaded.market, day, by_auction, contracts or (), *names)
    elif offers_blocks or any(record["block"] for record in records):
        show(columns, rows, Format(form))
    else:  # Whatever submits simple orders relies on their columns.
        show(columns[:-1], (row[:-1] for row in rows), Format(form))
    for held, own in by_auction.items():
        rules = today.rules if (today := loaded.market.auction(held, day)) else None
        for line in describe_guarantee(held, simple_orders(own), rules, blocks_of(own)):
            say(line)


def _check_not_written_off(config: "Config", day: date, strategy: str) -> None:
    """The view has no rows for such orders, which would pass for none."""
    from warehouse.migration import load

    layout, month = Layout(config.warehouse), month_of(day)
    manifest = load(layout)
    if lost := [
        t for t in (BIDS, BLOCK_BIDS) if any(e.lost for e in manifest.files(t.name, month))
    ]:
        from warehouse.ledger import Ledger

        ledger = Ledger(layout, month)
        for run in ledger.steps(day, strategy, "live") or ledger.steps(day, strategy, "simulated"):
            for table in lost if run.key.step == "bid" else ():
                ledger.rows(table, run)
