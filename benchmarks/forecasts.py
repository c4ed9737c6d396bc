"""How good the day-ahead forecasts are, each made from what was known at its decision time."""

import csv
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import report, scratch
from benchmarks.microgrid.setting import ingested
from flexbid.config.model import Config
from flexbid.forecasting.outlook import build_outlook
from flexbid.forecasting.paths import DEFAULT_PATHS, net_demand_paths, price_paths
from flexbid.forecasting.price import naive_price_forecast
from flexbid.history import END_OF_TIME, History
from flexbid.market.names import DAY_AHEAD_PRICE

CASES = (("dk1-2024", 2024), ("es-2025", 2025))


def scored_days(year: int) -> list[date]:
    return [each.date() for each in pd.date_range(f"{year}-02-01", f"{year}-12-31")]


def measure(config: Config, history: History, days: Sequence[date]) -> pd.DataFrame:
    """A row for each period of price, of net demand and of each metered series."""
    market, portfolio, outcome = config.market, config.portfolio, history.as_of(END_OF_TIME)
    tables = []

    def add(series, grid, forecast, actual, paths=None, naive=np.nan):
        low, high = np.quantile(paths.values, (0.1, 0.9), axis=0) if paths else (np.nan, np.nan)
        columns = {"forecast": forecast, "actual": actual, "low": low, "high": high}
        table = pd.DataFrame(columns, grid.starts)
        tables.append(table.assign(series=series, naive=naive, hours=grid.hours))

    for day in days:
        auction = market.day_ahead(day)
        known = history.as_of(auction.decision_time)
        outlook = build_outlook(known, market, auction, portfolio.exposures, config.forecast)
        grid, paths = auction.grid, price_paths(outlook, DEFAULT_PATHS)
        naive = naive_price_forecast(known, market, auction).values
        prices = outcome.values(DAY_AHEAD_PRICE, grid)
        add("price", grid, outlook.price.forecast.values, prices, paths, naive)
        grid, paths = outlook.grid, net_demand_paths(outlook, DEFAULT_PATHS)
        demand_mw = portfolio.metered_net_demand_mw(outcome, grid)
        add("net demand", grid, outlook.net_demand_mw, demand_mw, paths)
        for _, estimate in outlook.powers:
            series = estimate.forecast.series
            add(series, grid, estimate.forecast.values, outcome.values(series, grid))
    return pd.concat(tables).dropna(subset="actual")


def mae(rows: pd.DataFrame, column: str = "forecast") -> float:
    return float(np.average((rows[column] - rows["actual"]).abs(), weights=rows["hours"]))


def coverage(rows: pd.DataFrame) -> float:
    inside = rows["actual"].between(rows["low"], rows["high"])
    return float(np.average(inside, weights=rows["hours"]))


def rescaled_solar_mw(folder: Path, days: Sequence[date]) -> pd.Series:
    """The zone's solar forecast times the farm's share of it in the last two weeks, by hour.

    It reads the publishers' files itself and uses none of the product's code.
    """
    with (folder / "ProductionMunicipalityHour.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file, delimiter=";") if row["SolarMWh"]]
    farm = pd.Series(
        [float(row["SolarMWh"].replace(",", ".")) for row in rows],
        pd.to_datetime([row["HourUTC"] for row in rows], utc=True),
    )
    table = pd.read_csv(folder / "generation_forecasts.csv")
    zone = pd.to_numeric(table["Generation - Solar [MW] Day Ahead/ BZN|DK1"], errors="coerce")
    zone.index = pd.to_datetime(table["MTU (UTC)"].str[:16], format="%d.%m.%Y %H:%M", utc=True)
    both = pd.DataFrame({"farm": farm, "zone": zone}).dropna().sort_index()
    local_days, parts = zone.index.tz_convert("Europe/Copenhagen").date, []
    for day in days:
        # Bids are decided at 11:30, when the hour from 09:00 is the last that has been read.
        last = pd.Timestamp(f"{day - timedelta(1)} 09:00", tz="Europe/Copenhagen").tz_convert("UTC")
        recent = both.loc[last - timedelta(days=14, hours=-1) : last].sum()
        parts.append(zone[local_days == day] * recent["farm"] / recent["zone"])
    return pd.concat(parts).dropna()


def main() -> None:
    results = []
    for case, year in CASES:
        days = scored_days(year)
        with scratch(case) as folder:
            rows = measure(*ingested(folder / "flexbid.toml", days[0], days[-1]), days)
            price, demand = (rows[rows["series"] == name] for name in ("price", "net demand"))
            results += [
                (case, "net demand MAE, MW", f"{mae(demand):.4f}"),
                (case, "net demand in its 80% band", f"{coverage(demand):.1%}"),
                (case, "price MAE, EUR/MWh", f"{mae(price):.2f}"),
                (case, "price MAE over naive", f"{mae(price) / mae(price, 'naive'):.3f}"),
                (case, "price in its 80% band", f"{coverage(price):.1%}"),
            ]
            if case == "dk1-2024":
                # The aggregator's roofs are the PV farm's series, with the same driver.
                farm = rows[rows["series"] == "town.solar"]
                baseline = rescaled_solar_mw(folder, days).reindex(farm.index.floor("h"))
                farm = farm.assign(rescaled=baseline.to_numpy()).dropna(subset="rescaled")
                results += [
                    (case, "PV farm MAE, MW", f"{mae(farm):.4f}"),
                    (case, "the zone's forecast rescaled, MW", f"{mae(farm, 'rescaled'):.4f}"),
                ]
    report("Day-ahead forecasts, February to December", ("case", "measure", "value"), results)


if __name__ == "__main__":
    main()
