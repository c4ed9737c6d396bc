"""The network charges that a decision expects at each meter."""

from calendar import monthrange
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from flexbid.arrays import Floats, Ints
from flexbid.decisions.situation import Situation
from flexbid.grid import Grid
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.network.charges.calendar import lapses
from flexbid.network.charges.meters import GridMeter
from flexbid.network.charges.model import Charge
from flexbid.network.charges.peaks import Month, Peak
from flexbid.network.charges.rates import expected_rates
from flexbid.optimization.blocks import Unit
from flexbid.plan import Plan, Steps

_RECENT_DAYS = 28  # Whole weeks, so that each day of the week counts alike.
_ABOUT_AS_WIDE = 0.8


def charges(
    situation: Situation,
    steps: Steps,
    units: Sequence[Unit],
    past: Mapping[str, Plan],
    values: Callable[[str], Floats],
) -> Iterator[Charge]:
    """For the meters that a plan can change. `values` gives a series by period."""
    setup, periods, day = situation.setup, steps.periods, situation.auction.day
    for meter in situation.meters:
        own = [unit for unit in units if unit.name in meter.shares]
        if not own:
            continue
        rates, notes = expected_rates(
            *(meter.tariff, periods, setup.market.civil_timezone, situation.known),
            due=periods.size - steps.tomorrow.size,
        )
        # Only hindsight can lack a value, whose period is then pending anyway.
        fixed_mw = np.nan_to_num(meter.fixed_mw(setup.portfolio, values, periods.size))
        yield Charge(
            meter.name,
            {unit.name: meter.shares[unit.name] for unit in own},
            steps.mean(fixed_mw),
            np.array(steps.horizon.hours),
            steps.mean(rates.import_eur_mwh),
            steps.mean(rates.export_eur_mwh),
            tuple(_peaks(situation, meter, steps, own, past, fixed_mw))
            if rates.peak_eur_mw
            else (),
            (*lapses(meter.tariff_name, meter.tariff, day), *notes),
        )


def _peaks(
    situation: Situation,
    meter: GridMeter,
    steps: Steps,
    units: Sequence[Unit],
    past: Mapping[str, Plan],
    fixed_mw: Floats,
) -> Iterator[Peak]:
    day, eur_mw = situation.auction.day, meter.tariff.peak_eur_mw_month
    first = situation.day_grid.index(steps.periods.start)
    earlier_mw = meter.fixed_mw(
        situation.setup.portfolio, situation.read_or_expected, situation.day_grid.size
    )[:first]
    drawn_mw = earlier_mw + sum(
        meter.shares[unit.name] * past[unit.name].power_mw[:first] for unit in units if first
    )
    reached_mw = float(np.fmax.reduce(drawn_mw, initial=situation.peaks_mw.get(meter.name, 0.0)))
    today_mw, tomorrow_mw = np.split(fixed_mw, [fixed_mw.size - steps.tomorrow.size])
    least_mw = (unit.outputs["power_mw"].bounds(unit.lower, unit.upper)[0] for unit in units)
    month = Month(
        days_left=_days_after(day),
        days_planned=0,
        own_mw=float(np.nanmax(np.append(earlier_mw, today_mw))),
        recent_mw=_recent_mw(situation, meter),
        relief_mw=-sum(min(float(each.min()), 0.0) for each in least_mw),
        tempting_share=_tempting_share(situation),
    )
    is_today = np.arange(steps.firsts.size) < len(steps.horizon.today)
    if tomorrow_mw.size and month.days_left:
        both = replace(month, days_planned=1, own_mw=max(month.own_mw, tomorrow_mw.max()))
        yield both.peak(np.ones_like(is_today), reached_mw, eur_mw)
        return
    yield month.peak(is_today, reached_mw, eur_mw)
    if tomorrow_mw.size:
        new = replace(month, days_left=_days_after(day + timedelta(1)), own_mw=tomorrow_mw.max())
        yield new.peak(~is_today, 0.0, eur_mw)


def _days_after(day: date) -> int:
    return monthrange(day.year, day.month)[1] - day.day


def _recent_mw(situation: Situation, meter: GridMeter) -> Floats:
    """The highest fixed power of each recent day that has been read in full."""
    portfolio, known = situation.setup.portfolio, situation.known
    grid, starts = _days_before(situation, _RECENT_DAYS + 1)
    power_mw = meter.fixed_mw(portfolio, lambda name: known.values(name, grid), grid.size)
    highest_mw: Floats = np.maximum.reduceat(power_mw, starts)
    return highest_mw[~np.isnan(highest_mw)][-_RECENT_DAYS:]


def _tempting_share(situation: Situation) -> float:
    """By each day's range of prices, so that a passing dip does not buy a month's peak."""
    grid, starts = _days_before(situation, _RECENT_DAYS)
    prices = situation.known.values(DAY_AHEAD_PRICE, grid)
    ranges = np.maximum.reduceat(prices, starts) - np.minimum.reduceat(prices, starts)
    own = np.ptp(situation.latest_prices_eur_mwh(situation.day_grid))
    is_as_wide = ranges[~np.isnan(ranges)] >= _ABOUT_AS_WIDE * own - 1e-6
    return float(is_as_wide.mean()) if is_as_wide.size else 0.0


def _days_before(situation: Situation, count: int) -> tuple[Grid, Ints]:
    """Their periods, and the first period of each day."""
    day, zone = situation.auction.day, situation.setup.market.timezone
    span = day - timedelta(count), day - timedelta(1)
    grid = Grid.of_days(*span, situation.day_grid.minutes, zone)
    return grid, np.flatnonzero(np.diff(grid.day_numbers(zone), prepend=-1))
