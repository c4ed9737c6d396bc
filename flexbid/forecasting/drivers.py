"""An asset's power, learned from forecasts of other things: the weather, or a whole zone."""

from collections.abc import Callable

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.forecasting.growth import drift, past_sizes, standstill, without_episodes
from flexbid.forecasting.lookback import Lookback, group_means, smooth
from flexbid.forecasting.regression import TINY

HALF_LIFE_DAYS = {"load": 28, "pv": 21, "wind": 42}
# The quantiles of a driver at which its curve may bend.
_BENDS = (0.1, 0.3, 0.5, 0.7, 0.85, 0.95)
# All but the straight lines are shrunk as if this many more days had shown them to be zero.
_SHRINKAGE_DAYS = 0.3
_LINE_SHRINKAGE_DAYS = 0.01
# A curve is carried on beyond the values seen by at most this share of their range.
_EXTRAPOLATION = 0.5
# Buildings answer to the temperature of the last hours, not just of this one.
_INERTIA_HOURS = 24
_TIMING_HOURS = 2
_DAYLIGHT_DAYS = 14


def learn(
    kind: str, drivers: list[Floats], actual: Floats, day_types: Ints, lookback: Lookback
) -> tuple[Floats, Floats]:
    """On the window: the power that the drivers imply, and the readings, both at today's size.

    The first is NaN wherever a driver is. Some readings must have all the drivers beside them.
    """
    per_day = lookback.periods_per_day
    day, slot = np.divmod(lookback.slots, per_day)
    driven = np.isfinite(drivers).all(axis=0)
    training = driven & np.isfinite(actual)
    weights = np.exp2((day - day[training].max()) / HALF_LIFE_DAYS[kind]) * training
    if kind == "pv":
        # Only daylight teaches anything, and no driver makes the sun shine at night.
        recent = training & (day > day[training].max() - _DAYLIGHT_DAYS)
        solar_slot = np.arange(actual.size) % per_day
        output = group_means(np.where(recent, np.maximum(actual, 0), np.nan), weights, solar_slot)
        lit = output != 0 if (output > 0).any() else np.ones(actual.size, bool)
        weights = weights * lit if (weights * lit).any() else weights

    lines, bends = [], []
    for driver in drivers:
        line, *others = _features(kind, driver, weights > 0, day_types, lookback)
        lines.append(line)
        bends += others
    features = np.stack(lines + bends)
    features[:, ~driven] = 0  # These periods have no weight, and get no forecast.
    penalties = per_day * np.repeat(
        [_LINE_SHRINKAGE_DAYS, _SHRINKAGE_DAYS], [len(lines), len(bends)]
    )

    def habit(values: Floats) -> Floats:
        """The part that needs no driver: for a load, its mean by type of day and time."""
        if kind != "load":
            return np.full(values.size, np.average(values[training], weights=weights[training]))
        means = group_means(values, weights, day_types * per_day + slot)
        for groups in (slot, np.zeros_like(slot)):
            if np.isnan(means).any():
                means = np.where(np.isnan(means), group_means(values, weights, groups), means)
        return means

    features -= np.stack([habit(feature) for feature in features])

    def fit(target: Floats) -> Floats:
        fitted = _fit(features, target, habit, weights, penalties)
        fitted = np.where(lit, fitted, 0) if kind == "pv" else fitted
        return np.where(driven, fitted if kind == "load" else np.maximum(fitted, 0), np.nan)

    fitted = fit(actual)
    if (sound := without_episodes(actual, fitted, day)) is not None:
        return learn(kind, drivers, sound, day_types, lookback)
    if (idle := standstill(actual, fitted, day, is_load=kind == "load")) is not None:
        return learn(kind, drivers, idle, day_types, lookback)
    # A fit across a change of size hides part of it, so each round finds some more.
    for _ in range(3):
        if (sizes := past_sizes(actual, fitted, day)) is None:
            break
        actual = actual / sizes
        if np.isnan(sizes).any():
            return learn(kind, drivers, actual, day_types, lookback)
        fitted = fit(actual)
    return fitted * drift(actual, fitted, day), actual


def _features(
    kind: str, driver: Floats, training: Bools, day_types: Ints, lookback: Lookback
) -> list[Floats]:
    """The driver on a scale of zero to one, then the ways in which power departs from a line."""
    per_hour, seen = lookback.periods_per_hour, np.sort(driver[training])
    level = (driver - seen[0]) / (seen[-1] - seen[0] + TINY)
    level = level.clip(-_EXTRAPOLATION, 1 + _EXTRAPOLATION) * (seen[-1] > seen[0])
    ranks = (np.array(_BENDS) * seen.size).astype(int)
    knots = np.unique((seen[ranks] - seen[0]) / (seen[-1] - seen[0] + TINY))
    features = [level, *(np.maximum(level - knot, 0) for knot in knots)]

    around = smooth(level, _TIMING_HOURS * per_hour)
    # The weather reaches a site before or after the place that was forecast.
    features += [around - level, np.nan_to_num(np.gradient(around))]
    periods = np.arange(level.size) if lookback.by_sun else lookback.slots
    angle = 2 * np.pi * (periods % lookback.periods_per_day) / lookback.periods_per_day
    waves = [wave(turns * angle) for turns in (1, 2) for wave in (np.sin, np.cos)]
    # Panels face one way, wind at hub height differs by night, and heating has its hours.
    features += [level * wave for wave in waves]
    if kind == "load":
        lately = _trailing_mean(level, _INERTIA_HOURS * per_hour)
        features += [lately, np.abs(lately - np.median(knots)), level * (day_types > 0)]
    return features


def _trailing_mean(values: Floats, periods: int) -> Floats:
    known = np.isfinite(values)
    sums, counts = (np.cumsum(each) for each in (np.where(known, values, 0), known * 1.0))
    for running in (sums, counts):
        running[periods:] = running[periods:] - running[:-periods]
    return sums / np.where(counts > 0, counts, np.nan)


def _fit(
    features: Floats,
    target: Floats,
    habit: Callable[[Floats], Floats],
    weights: Floats,
    penalties: Floats,
) -> Floats:
    """Ridge regression, refitted with large errors cut back, as an outage should set no slope."""
    rows = np.flatnonzero(weights)
    design = features[:, rows]
    weighted = design * weights[rows]
    gram = weighted @ design.T
    gram += np.diag(penalties * (np.diag(gram) / weights.sum() + TINY))
    read = target
    for _ in range(3):
        usual = habit(target)
        fitted: Floats = usual + np.linalg.solve(gram, weighted @ (target - usual)[rows]) @ features
        errors = read - fitted
        limit = 1.5 * np.average(np.abs(errors[rows]), weights=weights[rows])
        target = fitted + errors.clip(-limit, limit)
    return fitted
