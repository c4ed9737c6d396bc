"""Point forecasts of load, PV and wind, in the series' own unit."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import compress
from math import inf

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.errors import FlexbidError
from flexbid.forecasting.correction import correct
from flexbid.forecasting.drivers import learn
from flexbid.forecasting.forecast import Forecast, Profile
from flexbid.forecasting.growth import past_sizes, standstill, without_episodes
from flexbid.forecasting.lookback import Lookback, group_means, smooth
from flexbid.forecasting.outliers import beyond_weather, without_outliers
from flexbid.forecasting.public_holidays import AUTO, weekdays
from flexbid.forecasting.readings import readings
from flexbid.forecasting.region import market_region
from flexbid.grid import DAY_MINUTES, Grid
from flexbid.history import Known
from flexbid.market.calendar import Auction, Market

TRAINING_DAYS = 84
MIN_DRIVER_DAYS = 2
# The sun's path and people's habits drift within weeks; the wind's climate needs many more.
CLIMATE_HALF_LIFE_DAYS = {"load": 14, "pv": 7, "wind": 56}
# What is assumed before the first reading, as a share of capacity. For PV it is the noon peak.
TYPICAL_SHARE = {"load": 0.5, "pv": 0.5, "wind": 0.25}


class NoHistoryError(FlexbidError):
    """A series has nothing from which to forecast it."""


def power_grid(market: Market, auction: Auction) -> Grid:
    """The auction's span in settlement periods."""
    return auction.grid.with_minutes(market.settlement_grid(auction.day).minutes)


def power_limits(profile: Profile) -> tuple[float, float]:
    """The least and the most that the series can read. A net-metered load may be negative."""
    capacity = inf if profile.capacity is None else profile.capacity
    return -inf if profile.kind == "load" else 0.0, capacity


def power_lookback(market: Market, auction: Auction, profile: Profile, days: int) -> Lookback:
    grid = power_grid(market, auction)
    return Lookback.of(grid, days, market.timezone, by_sun=profile.kind != "load")


def forecast_power(
    known: Known, market: Market, auction: Auction, profile: Profile, holidays: str = AUTO
) -> Forecast:
    """Learned from the drivers, or else the supplied forecast corrected, or else built in."""
    return _best(_Evidence(known, market, auction, profile, holidays))


def supplied_power(
    known: Known, market: Market, auction: Auction, profile: Profile, holidays: str = AUTO
) -> Forecast:
    """The supplied forecast as it stands, or else one learned from drivers, or else built in."""
    evidence = _Evidence(known, market, auction, profile, holidays)
    return _completed([("supplied", evidence.supplied), ("drivers", evidence.driven)], evidence)


def revision(
    known: Known,
    market: Market,
    auction: Auction,
    holidays: str,
    profile: Profile,
    newer: Mapping[str, Floats],
) -> tuple[Floats, list[str]]:
    """How far `forecast_power` moves if its inputs take these values on the auction's span.

    With it come notes on those that could not be used.
    """

    def forecast(inputs: Mapping[str, Floats]) -> Forecast:
        key = ("revised power", market, auction.name, auction.day, profile, holidays)
        evidence = _Evidence(known, market, auction, profile, holidays, inputs)
        stated = tuple((name, values.tobytes()) for name, values in inputs.items())
        return known.memo((key, stated), lambda: _best(evidence))

    after, before = forecast(newer), forecast({})
    notes = [note for note in after.fallbacks if note not in before.fallbacks]
    return after.values - before.values, notes


class _Evidence:
    """What is known of one series. Each method gives the target's values, NaN where it cannot."""

    def __init__(
        self,
        known: Known,
        market: Market,
        auction: Auction,
        profile: Profile,
        holidays: str,
        newer: Mapping[str, Floats] | None = None,
    ) -> None:
        self.known, self.market, self.profile, self.holidays = known, market, profile, holidays
        self.day, self.newer = auction.day, newer or {}
        self.lookback = power_lookback(market, auction, profile, TRAINING_DAYS)
        self.nothing = np.full(self.lookback.target.size, np.nan)
        self.notes: list[str] = []

    @cached_property
    def actual(self) -> Floats:
        return readings(self.known, self.profile, self.lookback.window)

    @cached_property
    def day_types(self) -> Ints:
        """On the window: 0 for a working day, 1 for a Saturday, 2 for a Sunday or a holiday."""
        days = self.lookback.slots // self.lookback.periods_per_day
        region = market_region(self.market, self.holidays) if self.profile.kind == "load" else None
        types = np.maximum(weekdays(region, self.day, np.arange(days[-1], -1, -1)) - 4, 0)
        return types[days]

    def supplied(self) -> Floats:
        if self.profile.forecast is None:
            return self.nothing
        return self.known.values(self.profile.forecast, self.lookback.target)

    def corrected(self) -> Floats:
        if self.profile.forecast is None:
            return self.nothing
        stated, actual = self._stated(self.profile.forecast), self.actual
        if (idle := self._standstill(actual, stated)) is not None:
            both = np.isfinite(idle + stated)
            stated, actual = stated * idle[both].sum() / np.abs(stated[both]).sum(), idle
        return correct(stated, actual, self.lookback)

    def driven(self) -> Floats:
        """Each period from all the inputs that it has, if a driver is among them."""
        if not self.profile.drivers:
            return self.nothing
        lookback, values = self.lookback, self.nothing.copy()
        inputs = self._usable_inputs()
        has = np.isfinite([series[lookback.cells[-1]] for series in inputs.values()])
        for chosen in np.unique(has, axis=1).T if inputs else ():
            names = list(compress(inputs, chosen))
            if set(names) - {self.profile.forecast}:
                drivers = [inputs[name] for name in names]
                fitted, actual = learn(
                    self.profile.kind, drivers, self.actual, self.day_types, lookback
                )
                periods = (chosen == has.T).all(axis=1)
                values[periods] = correct(fitted, actual, lookback)[periods]
        return values

    def built_in(self) -> Floats:
        """Climatology, corrected like any forecast, so that the latest departure from it decays."""
        actual, lookback = self.actual, self.lookback
        usual = _climatology(actual, self.day_types, lookback, self.profile)
        # Without a driver, a plant's growth cannot be told from a spell of weather.
        if self.profile.kind == "load":
            days = lookback.slots // lookback.periods_per_day
            if (sound := without_episodes(actual, usual, days)) is not None:
                actual, usual = sound, _climatology(sound, self.day_types, lookback, self.profile)
            sizes = past_sizes(actual, usual, days)
            if sizes is not None:
                actual = actual / sizes
                usual = _climatology(actual, self.day_types, lookback, self.profile)
        if (idle := self._standstill(actual, usual)) is not None:
            actual, usual = idle, _climatology(idle, self.day_types, lookback, self.profile)
        return correct(usual, actual, lookback)

    def _standstill(self, actual: Floats, expected: Floats) -> Floats | None:
        days = self.lookback.slots // self.lookback.periods_per_day
        return standstill(actual, expected, days, is_load=self.profile.kind == "load")

    def _stated(self, name: str) -> Floats:
        """An input on the window, with each past day as it stood at the same lead."""
        stated, target = self.lookback.at_same_lead(self.known, name), self.lookback.cells[-1]
        values = without_outliers(stated, self.lookback.periods_per_hour)
        # An unusual day ahead may be a storm, so it gets a looser test.
        values[target] = np.where(self._wild(name, stated), np.nan, stated[target])
        if name in self.newer:
            newer = stated.copy()
            newer[target] = self.newer[name]
            unusable = np.isnan(newer[target]) | self._wild(name, newer)
            values[target] = np.where(unusable, values[target], newer[target])
        return values

    def _wild(self, name: str, stated: Floats) -> Bools:
        """On the target, a driver's values that cannot be true, of which a note is made."""
        lookback, target = self.lookback, self.lookback.cells[-1]
        if name == self.profile.forecast:  # Its author may know of a new plant or customer.
            return np.zeros(target.size, bool)
        wild = beyond_weather(stated, target[0], lookback.periods_per_hour)[: target.size]
        if wild.any():
            note = (
                f"{name} is far outside its past range for {wild.sum()} of {wild.size} periods, "
                f"first at {stated[target][wild][0]:g}: those values are taken as missing"
            )
            self.notes += [note] * (note not in self.notes)
        return wild

    def _usable_inputs(self) -> dict[str, Floats]:
        """On the window, the inputs that have enough readings beside them to learn from."""
        lookback, inputs, shared = self.lookback, {}, np.isfinite(self.actual)
        target = lookback.cells[-1]
        for name in self.profile.inputs:
            series = self._stated(name)
            both, missing = shared & np.isfinite(series), np.isnan(series[target])
            omits = f"the forecast of {self.profile.actual} does without it"
            if missing.any() and name != self.profile.forecast:
                self.notes.append(f"{_missing(name, missing)}: {omits}")
            if missing.all():
                continue
            if both.sum() < MIN_DRIVER_DAYS * lookback.periods_per_day:
                self.notes.append(
                    f"{name} has under {MIN_DRIVER_DAYS} days of readings to learn from: {omits}"
                )
            else:
                inputs[name], shared = series, both
        return inputs


def _best(evidence: _Evidence) -> Forecast:
    methods = [("drivers", evidence.driven), ("supplied, corrected", evidence.corrected)]
    return _completed(methods, evidence)


def _missing(series: str, missing: Bools) -> str:
    return f"{series} is missing for {missing.sum()} of {missing.size} periods"


def _completed(methods: list[tuple[str, Callable[[], Floats]]], evidence: _Evidence) -> Forecast:
    """Fill what is missing by ever simpler methods, and say so."""
    lookback, profile = evidence.lookback, evidence.profile
    grid, values, used = lookback.target, evidence.nothing, []
    for name, forecaster in [*methods, ("built-in", evidence.built_in)]:
        if (missing := np.isnan(values)).any():
            values = np.where(missing, forecaster(), values)
            used += [name] if np.isfinite(values[missing]).any() else []
    method, fallbacks = used[0] if used else "built-in", evidence.notes
    if profile.forecast is not None and (missing := np.isnan(evidence.supplied())).any():
        instead = (
            "drivers" if "drivers" in used and "built-in" not in used else "built-in forecaster"
        )
        fallbacks.append(f"{_missing(profile.forecast, missing)}: used the {instead}")
    if (missing := np.isnan(values)).any():
        values = np.where(missing, _typical(lookback, profile), values)
        method = "typical share" if missing.all() else method
        fallbacks.append(
            f"{profile.actual} has no recent readings for {missing.sum()} of {grid.size} periods: "
            f"assumed {TYPICAL_SHARE[profile.kind]:.0%} of capacity"
            + (" at noon" if profile.kind == "pv" else "")
        )
    values = np.clip(values, *power_limits(profile))
    return Forecast(profile.actual, grid, values, method, tuple(fallbacks))


def _climatology(actual: Floats, day_types: Ints, lookback: Lookback, profile: Profile) -> Floats:
    """On the window, the recent mean at each time of day and, for load, on each type of day."""
    window, per_day = lookback.window, lookback.periods_per_day
    day, slot = np.divmod(lookback.slots, per_day)
    weights = np.exp2(day / CLIMATE_HALF_LIFE_DAYS[profile.kind])
    if profile.kind != "load":
        means = group_means(actual, weights, np.arange(window.size) % per_day)
        if profile.kind == "pv":
            return means
        return smooth(means, per_day // 4)
    means = group_means(actual, weights, day_types * per_day + slot)
    return np.where(np.isnan(means), group_means(actual, weights, slot), means)


def _typical(lookback: Lookback, profile: Profile) -> Floats:
    if profile.capacity is None:
        raise NoHistoryError(
            f"{profile.actual} cannot be forecast: it has no recent readings and no forecast. "
            "Load some, or set capacity_mw on its asset to start from a typical share of that."
        )
    grid, level = lookback.target, TYPICAL_SHARE[profile.kind] * profile.capacity
    if profile.kind != "pv":
        return np.full(grid.size, level)
    # An equinox day, with the sun at its highest at noon standard time.
    summer_time = grid.start.astimezone(lookback.zone).dst()
    minutes = grid.clock_minutes(lookback.zone) + grid.minutes / 2
    minutes -= summer_time.total_seconds() / 60 if summer_time else 0
    return level * np.maximum(-np.cos(2 * np.pi * minutes / DAY_MINUTES), 0)
