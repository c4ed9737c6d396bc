"""How far a plan may stray from what was traded: the forecast's uncertainty, and the rounding."""

from dataclasses import replace

import numpy as np

from flexbid.arrays import Bools, Floats
from flexbid.decisions.beliefs import Demand, floored_spreads, point_mw
from flexbid.decisions.situation import Situation
from flexbid.grid import Grid
from flexbid.optimization.blocks import Unit
from flexbid.optimization.imbalance import Imbalance
from flexbid.optimization.limits import Room
from flexbid.plan import total_power_mw

_CERTAIN_TICKS = 0.01  # Less than this is noise, as in the forecast of PV at night.


def imbalance_model(
    situation: Situation,
    demand: Demand,
    prices_eur_mwh: Floats,
    *,
    bidding: bool,
    units: tuple[Unit, ...] = (),
) -> Imbalance:
    """The cost of a position that departs from consumption, at `prices_eur_mwh[scenario]`."""
    strategy, grid = situation.strategy, demand.scenarios.grid
    long, short = floored_spreads(situation, grid, prices_eur_mwh)
    remains = np.zeros(grid.size, bool) if bidding else situation.auction_remains(grid)
    long, short = (
        np.where(remains, strategy.intraday_spread_eur_mwh, each) for each in (long, short)
    )
    if strategy.position_band is None or remains.all():
        return Imbalance(demand.scenarios, long, short)
    low_mw, high_mw = _band_mw(situation, demand, units)
    if not bidding:
        low_mw = low_mw - _unbought_mw(situation, grid)
    band_mw = np.where(remains, -np.inf, low_mw), np.where(remains, np.inf, high_mw)
    tick_mw = situation.auction.rules.quantity_tick_mw
    return Imbalance(demand.scenarios, long, short, band_mw, tick_mw)


def is_firm(situation: Situation, demand: Demand, units: tuple[Unit, ...]) -> Bools:
    """The periods with nothing uncertain, in which the assets can meet a whole lot exactly."""
    (low_mw, high_mw), tick_mw = demand.band_mw, situation.auction.rules.quantity_tick_mw
    lot_mw = np.rint(low_mw / tick_mw) * tick_mw
    certain = np.maximum(high_mw, lot_mw) - np.minimum(low_mw, lot_mw) < _CERTAIN_TICKS * tick_mw
    # Units that only switch cannot, and a solver would take minutes to prove it.
    firm: Bools = certain & (not any(unit.integers.size for unit in units))
    return firm


def likely_trades_mw(situation: Situation, demand: Demand, prices_eur_mwh: Floats) -> Room | None:
    """Where the price is expected beyond the desk's limits, only fixed demand is still bid for."""
    desk = situation.setup.portfolio.settings
    if desk.max_buy_eur_mwh is None and desk.min_sell_eur_mwh is None:
        return None
    held_mw, (low_mw, high_mw) = situation.position_mw(demand.scenarios.grid), demand.band_mw
    cheap = desk.min_sell_eur_mwh is not None and prices_eur_mwh < desk.min_sell_eur_mwh
    dear = desk.max_buy_eur_mwh is not None and prices_eur_mwh > desk.max_buy_eur_mwh
    return (
        np.where(cheap, (low_mw - held_mw).clip(max=0), -np.inf),
        np.where(dear, (high_mw - held_mw).clip(min=0), np.inf),
    )


def limits_mw(situation: Situation) -> tuple[float, float]:
    """The connection's limits in whole ticks, so that rounding an order cannot pass them."""
    limits, tick_mw = situation.setup.portfolio.settings, situation.auction.rules.quantity_tick_mw
    lots = np.floor(np.round(np.array([limits.max_export_mw, limits.max_import_mw]) / tick_mw, 6))
    return -float(lots[0]) * tick_mw, float(lots[1]) * tick_mw


def _band_mw(situation: Situation, demand: Demand, units: tuple[Unit, ...]) -> Room:
    grid, auction = demand.scenarios.grid, situation.auction
    (low_mw, high_mw), tick_mw = demand.band_mw, auction.rules.quantity_tick_mw
    firm, middle_mw = is_firm(situation, demand, units), demand.scenarios.mean
    middle_mw = np.where(firm, np.rint(middle_mw / tick_mw) * tick_mw, middle_mw)
    rounding_mw = np.where(firm, 0.0, tick_mw / 2)
    # An hourly product cannot follow the quarter-hours within it.
    traded_mw = auction.grid.convert(point_mw(situation, auction.grid), grid)
    shape_mw = traded_mw - point_mw(situation, grid)
    # No order can cover the part of the connection beyond its last whole tick.
    desk, (lowest_mw, highest_mw) = situation.setup.portfolio.settings, limits_mw(situation)
    flowing_mw = middle_mw.clip(-desk.max_export_mw, desk.max_import_mw)
    beyond_mw = flowing_mw - flowing_mw.clip(lowest_mw, highest_mw)
    return (
        np.minimum(low_mw, middle_mw - np.maximum(rounding_mw, beyond_mw)) + shape_mw.clip(max=0),
        np.maximum(high_mw, middle_mw + np.maximum(rounding_mw, -beyond_mw)) + shape_mw.clip(min=0),
    )


def _unbought_mw(situation: Situation, grid: Grid) -> Floats:
    """Demand that no order covered. Customers are not cut off to make up for it."""
    limit_eur_mwh = situation.setup.portfolio.settings.max_buy_eur_mwh
    fixed_mw, unbought_mw = point_mw(situation, grid).clip(min=0), np.zeros(grid.size)
    if not any(auction.is_day_ahead for auction in situation.orders):
        position_mw = np.nan_to_num(situation.position_mw(grid))
        return (_unmanaged_mw(situation, grid) - position_mw).clip(min=0)
    for auction, trades in situation.trades.items():
        orders = situation.orders[auction]
        if trades.matched and orders.is_empty:  # Any trades were made by hand.
            need_mw = _unmanaged_mw(situation, grid) if auction.is_day_ahead else unbought_mw
            bought_mw = np.nan_to_num(auction.grid.convert(trades.power_mw, grid))
            unbought_mw = (need_mw - bought_mw).clip(min=0)
            continue
        prices = trades.prices_eur_mwh
        missed_mw = auction.grid.convert(orders.missed_mw(prices, limit_eur_mwh, None), grid)
        if not orders.group:  # A lost block takes flexible load with it that no plan gave up.
            missed_mw = missed_mw.clip(max=fixed_mw)
        if orders.group:  # It counts as wanted, whatever became of it.
            orders = replace(orders, group=replace(orders.group, is_rejected=False))
        if trades.matched or orders.group:  # Orders may have been rejected, or filled in part.
            expected = situation.latest_prices_eur_mwh(auction.grid)
            prices = np.where(np.isnan(prices), expected, prices)
            unfilled_mw = np.nan_to_num(orders.cleared_mw(prices) - trades.power_mw).clip(min=0)
            missed_mw += auction.grid.convert(unfilled_mw, grid) * (fixed_mw > 0)
        held = np.isfinite(auction.grid.convert(prices, grid))
        unbought_mw = np.where(held, missed_mw, unbought_mw)
    return unbought_mw


def _unmanaged_mw(situation: Situation, grid: Grid) -> Floats:
    """Net demand if every flexible asset keeps its habits."""
    day_grid = situation.day_grid
    flexible_mw = total_power_mw(situation.carry_out({}), day_grid.size)
    return point_mw(situation, grid) + day_grid.convert(flexible_mw, grid)
