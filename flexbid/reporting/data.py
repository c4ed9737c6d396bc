"""What a report is made from. `warehouse/report.py` holds the query behind each table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from flexbid.reporting.standing import Standing


@dataclass(frozen=True)
class DayDetail:
    """One strategy's delivery day, period by period."""

    day: date
    strategy: str
    price_bands: pd.DataFrame
    prices: pd.DataFrame
    bids: pd.DataFrame
    trades: pd.DataFrame
    schedules: pd.DataFrame
    settlement: pd.DataFrame
    buses: pd.DataFrame
    """For every strategy shown: the range of voltages and of local prices across the feeder."""
    coordination: pd.DataFrame
    has_bids: bool = True
    """False where the orders were not read, to keep the page small."""
    blocks: pd.DataFrame = field(default_factory=pd.DataFrame)
    buildings: pd.DataFrame = field(default_factory=pd.DataFrame)
    heat_plants: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True)
class Report:
    portfolio: str
    timezone: str
    synthetic: bool
    first: date
    last: date
    strategies: tuple[str, ...]
    coverage: pd.DataFrame
    """By strategy: its live and simulated days, and its settled and pending periods."""
    daily: pd.DataFrame
    """By strategy and day: sums over the periods that every strategy has settled."""
    operating: pd.DataFrame
    """By strategy and asset: the operating cost over the same periods, where there is any."""
    sessions: pd.DataFrame
    """By strategy: the charging sessions that ended on those days, and the targets missed."""
    bills: pd.DataFrame
    """By site, largest first: its bills and their cost alone, under the strategy in `detail`."""
    imbalance: pd.DataFrame
    """By strategy: percentiles of the imbalance in MW, over the same periods."""
    scores: pd.DataFrame
    reliability: pd.DataFrame
    degraded: pd.DataFrame
    detail: DayDetail
    """The day that the page opens on."""
    standing: Standing = field(default_factory=lambda: Standing(()))
    asset_costs: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By strategy and asset: its energy at day-ahead prices, plus its operating cost."""
    asset_use: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By strategy and asset: a battery's cycles, or a curtailment's energy."""
    days: Sequence[DayDetail] = ()
    """Every day that the reader can pick."""
    network_charges: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By meter and strategy: its energy, its peak and their charges."""
    comfort: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By building and strategy: its energy, its temperatures and its discomfort."""
    heat_balance: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By heat plant and strategy: each flow of `heat_plant_results`, summed to MWh."""
    studies: Mapping[str, Mapping[str, pd.DataFrame]] = field(default_factory=dict)
    """By study and title: its tables, under the strategy in `detail`."""
