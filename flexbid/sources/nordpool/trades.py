"""The reply to `GET /auctions/{id}/trades`, as the net power that was matched."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from flexbid.errors import SourceError
from flexbid.grid import Grid
from flexbid.market.calendar import Market
from flexbid.market.names import DAY_AHEAD, matched_series
from flexbid.sources.labelled import Found, Labelled, Point
from flexbid.sources.nordpool.replies import Delivery, Reply, bidding_zone, parse
from flexbid.sources.plausibility import utc_text
from flexbid.sources.settings import Source
from flexbid.sources.units import POWER_UNIT

FORMAT = "Nord Pool trades"

_SIGNATURE = re.compile(r'\A\s*[\[{].*"trades"\s*:', re.S)
_UNNAMED = "matched"
_FINAL = ("final", "completed")
_CANCELLED = ("cancelled", "canceled")
_OPEN = ("notavailable", "preliminaryresults", "initialprice")


def _folded(word: Any) -> Any:
    return word.strip().lower() if isinstance(word, str) else word


class _Trade(Delivery):
    trade_id: str | int | None = None
    volume: float | None = None
    side: Annotated[Literal["buy", "sell"] | None, BeforeValidator(_folded)] = None
    status: Annotated[str, BeforeValidator(_folded)]

    def bought_mw(self, file: str) -> float:
        """NaN until it is final. The sign of `volume` is not established, so `side` decides."""
        if self.status in _OPEN:
            return math.nan
        if self.status in _CANCELLED:
            return 0.0
        place = f"{file}: the trade from {utc_text(self.start_s)}"
        if self.status not in _FINAL:
            raise SourceError(
                f"{place} has the unknown status {self.status!r}, so it may or may not count. "
                "Load the matched results as a table instead."
            )
        if self.volume is None or (self.volume and self.side is None):
            raise SourceError(f"{place} lacks its volume or its side. Save the reply again.")
        return abs(self.volume) * (1 if self.side == "buy" else -1)


class _Order(Reply):
    order_id: str | int | None = None
    auction_id: str | None = None
    portfolio: str | None = None
    area_code: str | None = None
    name: str | None = None
    trades: list[_Trade] | None


def is_trades(head: str) -> bool:
    return _SIGNATURE.match(head) is not None


def read_trades(content: bytes, file: str, source: Source, market: Market) -> Found:
    orders = parse(_Order, content, file, "trades")
    if len(portfolios := {order.portfolio for order in orders if order.portfolio}) > 1:
        raise SourceError(
            f"{file}: it holds the portfolios {', '.join(sorted(portfolios))}. "
            "Save the reply for this one alone."
        )
    grouped: dict[tuple[str, str | None], list[_Order]] = defaultdict(list)
    for order in orders:
        zone = bidding_zone(order.area_code) if order.area_code else None
        grouped[_auction_of(order.auction_id or ""), zone].append(order)
    series, warnings = [], list[str]()
    for (label, zone), own in grouped.items():
        points: list[Point] = []
        for day, trades in sorted(_by_day(own, market, file).items()):
            grid = _grid(label, day, trades, market, file)
            points += _net(trades, grid, source, file, warnings)
        name = None if label == _UNNAMED else matched_series(label)
        if points:
            series.append(Labelled.of_points(label, zone, POWER_UNIT, points, series=name))
    if not (series or warnings):
        warnings.append(f"{file}: it lists no trades, so nothing is stored as matched.")
    return Found(FORMAT, series, "UTC", warnings=tuple(warnings))


def _auction_of(auction_id: str) -> str:
    if intraday := re.search(r"(?<![A-Z])IDA_?([1-3])(?!\d)", auction_id):
        return f"intraday_{intraday[1]}"
    return DAY_AHEAD if re.search(r"_DA(_1)?-", auction_id) else _UNNAMED


def _by_day(orders: list[_Order], market: Market, file: str) -> dict[date, list[_Trade]]:
    days: dict[date, list[_Trade]] = defaultdict(list)
    auctions: dict[date, str | None] = {}
    seen: dict[tuple[object, ...], _Trade] = {}
    for order in orders:
        for trade in order.trades or ():
            day = market.day_of(trade.delivery_start)
            if auctions.setdefault(day, order.auction_id) != order.auction_id:
                raise SourceError(
                    f"{file}: both {auctions[day]} and {order.auction_id} trade {day}. "
                    "Save each auction's reply in a file of its own."
                )
            key = (order.order_id, order.name, trade.trade_id, trade.start_s)
            if trade.trade_id is None or key not in seen:
                seen[key] = trade
                days[day].append(trade)
            elif seen[key] != trade:
                raise SourceError(
                    f"{file}: the trade {trade.trade_id} is listed twice and differs. "
                    "Save the reply again."
                )
    return days


def _grid(label: str, day: date, trades: list[_Trade], market: Market, file: str) -> Grid:
    """The auction's part of the day, in periods that every trade is made of."""
    edges_s = [edge for trade in trades for edge in (trade.start_s, trade.end_s)]
    auction = None if label == _UNNAMED else market.auction(label, day)
    # One day's trades may happen to lie on whole hours, so the calendar has a say.
    minutes = math.gcd(auction.grid.minutes if auction else 60, *(s // 60 for s in edges_s))
    grid = Grid.of_days(day, day, minutes, market.timezone)
    if max(edges_s) > grid.end.timestamp():
        raise SourceError(f"{file}: a trade runs past the end of {day}. Check market.timezone.")
    first = datetime.fromtimestamp(min(edges_s), UTC)
    return grid.since(min(auction.grid.start, first)) if auction else grid


def _net(
    trades: list[_Trade], grid: Grid, source: Source, file: str, warnings: list[str]
) -> Iterator[Point]:
    """Curves and blocks add up. A period is left out unless the reply settles it."""
    net_mw: dict[int, float] = defaultdict(float)
    for trade in trades:
        for start_s in range(trade.start_s, trade.end_s, 60 * grid.minutes):
            net_mw[start_s] += trade.bought_mw(file)
    absent = [start_s for start_s in grid.starts_s.tolist() if start_s not in net_mw]
    if unsettled := [start_s for start_s, power_mw in net_mw.items() if math.isnan(power_mw)]:
        warnings.append(
            f"{file}: {len(unsettled)} periods from {utc_text(min(unsettled))} have trades that "
            "are not final, and stay missing. Save the reply again later."
        )
    elif source.no_trade_is_zero:
        net_mw |= dict.fromkeys(absent, 0.0)
    elif absent:
        warnings.append(
            f"{file}: {len(absent)} periods from {utc_text(absent[0])} list no trade. They stay "
            "missing, and are cleared by price. If your replies hold all of the portfolio's "
            "trades, set no_trade_is_zero = true in [[sources]]."
        )
    for start_s, power_mw in sorted(net_mw.items()):
        if not math.isnan(power_mw):
            yield start_s, grid.minutes, round(power_mw, 9) + 0.0, 0
