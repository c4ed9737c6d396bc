"""All that is expected of prices and powers at one auction, and how wrong it may be."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property, partial
from math import inf

import numpy as np

from flexbid.arrays import Floats
from flexbid.forecasting.error_model import (
    MIN_DAYS,
    ErrorModel,
    fit_error_model,
    prior_error_model,
)
from flexbid.forecasting.forecast import Exposure, Forecast, ForecastSettings, Profile
from flexbid.forecasting.intraday_price import forecast_intraday_price
from flexbid.forecasting.lookback import Lookback
from flexbid.forecasting.outliers import spikes
from flexbid.forecasting.pools import Pool, like_meters
from flexbid.forecasting.power import (
    TRAINING_DAYS,
    NoHistoryError,
    forecast_power,
    power_grid,
    power_limits,
    power_lookback,
    revision,
)
from flexbid.forecasting.price import forecast_day_ahead_price
from flexbid.forecasting.readings import readings
from flexbid.grid import Grid
from flexbid.history import Known
from flexbid.market.calendar import Auction, Market

# Until there are errors to fit, their standard deviation is this share of the forecast.
PRIOR_SHARE = {"day-ahead": 0.3, "intraday": 0.1, "load": 0.1, "pv": 0.3, "wind": 0.5}
# A price forecast near zero is no more certain for that.
PRIOR_LEAST_PRICE_EUR_MWH = 50.0

Forecaster = Callable[[Known, Auction], Forecast | None]


@dataclass(frozen=True)
class Estimate:
    """A forecast, its errors (None to take it as certain) and the limits of what can happen."""

    forecast: Forecast
    errors: ErrorModel | None
    limits: tuple[float, float] = (-inf, inf)

    @property
    def fallbacks(self) -> tuple[str, ...]:
        return self.forecast.fallbacks + (self.errors.fallbacks if self.errors else ())


@dataclass(frozen=True, eq=False)
class Outlook:
    auction: Auction
    grid: Grid
    """The auction's span in settlement periods."""
    price: Estimate | None
    """On the auction's own grid; None when there is nothing to go on."""
    powers: tuple[tuple[Exposure, Estimate], ...]
    """On `grid`, each in its series' own unit."""
    revise: Callable[[Profile, Mapping[str, Floats]], tuple[Floats, list[str]]] | None = None
    """How far a power forecast would move, had these values of its inputs been known, and notes."""
    pools: tuple[tuple[tuple[Exposure, ...], Estimate], ...] = ()
    """Large groups of like meters, each with its sum in MW. Their errors are drawn as one."""

    @cached_property
    def forecasts(self) -> dict[str, Forecast]:
        """Of the powers, by series."""
        return {power.forecast.series: power.forecast for _, power in self.powers}

    @property
    def unpooled(self) -> list[tuple[Exposure, Estimate]]:
        """The powers whose errors are drawn by themselves."""
        pooled = {member for members, _ in self.pools for member in members}
        return [(each, own) for each, own in self.powers if each not in pooled]

    @property
    def net_demand_mw(self) -> Floats:
        parts = (exposure.mw_per_unit * power.forecast.values for exposure, power in self.powers)
        return sum(parts, np.zeros(self.grid.size))

    @property
    def fallbacks(self) -> tuple[str, ...]:
        estimates = (self.price, *(power for _, power in self.powers))
        return tuple(note for estimate in estimates if estimate for note in estimate.fallbacks)


def build_outlook(
    known: Known,
    market: Market,
    auction: Auction,
    exposures: tuple[Exposure, ...],
    settings: ForecastSettings,
) -> Outlook:
    """Forecast the auction's price and each exposure, and fit their errors."""

    def build() -> Outlook:
        price = _estimate_price(known, market, auction, settings)
        pools, found = [], dict[Exposure, Estimate]()
        for members in like_meters(exposures):
            if pooled := _estimate_pool(known, market, auction, members, settings):
                pools.append((tuple(pooled[1]), pooled[0]))
                found |= pooled[1]
        powers = tuple(
            (e, found.get(e) or _estimate_power(known, market, auction, e.profile, settings))
            for e in exposures
        )
        revise = partial(revision, known, market, auction, settings.holidays)
        return Outlook(auction, power_grid(market, auction), price, powers, revise, tuple(pools))

    return known.memo(("outlook", market, auction.name, auction.day, exposures, settings), build)


def _estimate_price(
    known: Known, market: Market, auction: Auction, settings: ForecastSettings
) -> Estimate | None:
    method = forecast_day_ahead_price if auction.is_day_ahead else forecast_intraday_price

    def forecaster(view: Known, held: Auction) -> Forecast | None:
        key = ("price forecast", market, held.name, held.day, settings)
        return view.memo(key, lambda: method(view, market, held, settings))

    forecast = forecaster(known, auction)
    if forecast is None:
        return None
    lookback = Lookback.of(auction.grid, settings.error_days, market.timezone, by_sun=False)
    prices = known.values(auction.price_series, lookback.window)
    prices = np.where(spikes(prices, lookback.periods_per_hour), np.nan, prices)
    errors = prices - _past_forecasts(known, market, auction, forecaster, lookback)
    model = fit_error_model(errors, lookback) or _prior(
        forecast,
        PRIOR_SHARE["day-ahead" if auction.is_day_ahead else "intraday"],
        least=PRIOR_LEAST_PRICE_EUR_MWH,
    )
    return Estimate(
        forecast, model, (auction.rules.min_price_eur_mwh, auction.rules.max_price_eur_mwh)
    )


def _estimate_power(
    known: Known, market: Market, auction: Auction, profile: Profile, settings: ForecastSettings
) -> Estimate:
    def forecaster(view: Known, held: Auction) -> Forecast:
        key = ("power forecast", market, held.name, held.day, profile, settings.holidays)
        return view.memo(
            key, lambda: forecast_power(view, market, held, profile, settings.holidays)
        )

    def past_forecaster(view: Known, held: Auction) -> Forecast | None:
        try:
            return forecaster(view, held)
        except NoHistoryError:
            return None

    forecast = forecaster(known, auction)
    lookback = power_lookback(market, auction, profile, settings.error_days)
    actual = readings(known, profile, lookback.window)
    errors = actual - _past_forecasts(known, market, auction, past_forecaster, lookback)
    model = fit_error_model(errors, lookback) or _prior(forecast, PRIOR_SHARE[profile.kind])
    return Estimate(forecast, model, power_limits(profile))


def _estimate_pool(
    known: Known,
    market: Market,
    auction: Auction,
    members: tuple[Exposure, ...],
    settings: ForecastSettings,
) -> tuple[Estimate, dict[Exposure, Estimate]] | None:
    """Of the sum and of each meter in it; None until the sum has errors to fit."""
    days = TRAINING_DAYS + settings.error_days + 1
    pool = Pool.of(known, members, power_lookback(market, auction, members[0].profile, days))
    if pool is None:
        return None
    try:
        whole = _estimate_power(pool.known, market, auction, pool.profile, settings)
    except NoHistoryError:
        return None
    if not (errors := whole.errors) or not errors.observations:
        return None
    own, total_mw = {}, np.zeros(whole.forecast.grid.size)
    for member, share in pool.shares.items():
        profile = member.profile
        forecast = forecast_power(known, market, auction, profile, settings.holidays)
        total_mw += abs(member.mw_per_unit) * forecast.values
        model = (
            replace(errors, scale=errors.scale * share)
            if np.isfinite(share).all()
            else _prior(forecast, PRIOR_SHARE[profile.kind])
        )
        own[member] = Estimate(forecast, model, power_limits(profile))
    return replace(whole, forecast=replace(whole.forecast, values=total_mw, fallbacks=())), own


def _past_forecasts(
    known: Known,
    market: Market,
    auction: Auction,
    forecaster: Forecaster,
    lookback: Lookback,
) -> Floats:
    """On the window, what was forecast at each past day's auction of the same name."""
    window = lookback.window
    forecasts = np.full(window.size, np.nan)
    for age in range(lookback.days, 0, -1):
        past = market.auction(auction.name, auction.day - timedelta(age))
        if past is None or past.decision_time > known.time:
            continue
        if forecast := forecaster(known.earlier(past.decision_time), past):
            grid, values = forecast.grid, forecast.values
            if grid.minutes != window.minutes:
                values = grid.convert(values, grid.with_minutes(window.minutes))
            first = window.index(grid.start)
            forecasts[first : first + values.size] = values
    return forecasts


def _prior(forecast: Forecast, share: float, least: float = 0.0) -> ErrorModel:
    return prior_error_model(
        share * np.maximum(np.abs(forecast.values), least),
        forecast.grid.hours,
        f"{forecast.series} has under {MIN_DAYS} days of forecast errors: "
        f"assumed a standard deviation of {share:.0%}",
    )
