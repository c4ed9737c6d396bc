"""A tariff's charges in each period, by the civil calendar."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from flexbid.arrays import Bools, Floats, Ints
from flexbid.forecasting.public_holidays import NONE, is_holiday
from flexbid.grid import Grid
from flexbid.network.charges.settings import ChargeBand, NetworkTariff

_WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def scheduled_eur_mwh(tariff: NetworkTariff, grid: Grid, zone: ZoneInfo) -> Floats:
    """On imports and on exports, by period. The tariff's series are not in it."""
    minutes = grid.with_minutes(1)  # Bands may meet inside a period.
    clock, numbers = minutes.clock_minutes(zone), minutes.day_numbers(zone)
    charges = np.outer([tariff.import_eur_mwh, tariff.export_eur_mwh], np.ones(minutes.size))
    for number in np.unique(numbers).tolist():
        day = grid.start.astimezone(zone).date() + timedelta(number)
        types = _day_types(tariff, day)
        for band in tariff.bands:
            if day.month not in (band.months or (day.month,)) or types.isdisjoint(
                band.days or types
            ):
                continue
            inside = (numbers == number) & _in_window(band, clock)
            for side, eur_mwh in enumerate((_on_imports(tariff, band, day), band.export_eur_mwh)):
                if eur_mwh is not None:
                    charges[side, inside] = eur_mwh
    return minutes.convert(charges, grid).round(9)


def lapses(name: str, tariff: NetworkTariff, day: date) -> list[str]:
    """A warning if the day lies outside the tariff's dates."""
    remedy = "Give the day's charges in [network_tariffs]"
    if tariff.valid_until and day > tariff.valid_until:
        return [
            f"the network tariff {name} ran out on {tariff.valid_until}: "
            f"kept its last charges. {remedy}"
        ]
    if tariff.prices and day < tariff.prices[0].since:
        return [
            f"the network tariff {name} begins on {tariff.prices[0].since}: "
            f"used its first charges. {remedy}"
        ]
    return []


def _day_types(tariff: NetworkTariff, day: date) -> set[str]:
    if {day.isoformat(), f"{day:%m-%d}"} & set(tariff.holidays) or (
        tariff.holiday_region != NONE and is_holiday(tariff.holiday_region, day)
    ):
        return {"holiday"}
    return {_WEEK[day.weekday()], "working" if day.weekday() < 5 else "weekend"}


def _in_window(band: ChargeBand, clock_minutes: Ints) -> Bools:
    if band.window is None:
        return np.ones(clock_minutes.size, bool)
    start, end = band.window
    after, before = clock_minutes >= start, clock_minutes < end
    return after & before if start < end else after | before


def _on_imports(tariff: NetworkTariff, band: ChargeBand, day: date) -> float | None:
    if band.period is None:
        return band.import_eur_mwh
    begun = [each for each in tariff.prices if each.since <= day] or [tariff.prices[0]]
    return begun[-1].import_eur_mwh[band.period]
