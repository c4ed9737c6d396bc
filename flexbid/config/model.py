"""The whole configuration, checked for contradictions."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from flexbid.assets.base import Asset
from flexbid.assets.ev.fleet import EvFleet
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.plugins import ConfiguredAsset
from flexbid.config.file import DEFAULT_FILE, DEFAULT_WAREHOUSE, read_toml, warehouse_folder
from flexbid.config.messages import explain
from flexbid.decisions.setup import Setup
from flexbid.errors import ConfigError, SourceError
from flexbid.forecasting.forecast import ForecastSettings
from flexbid.inputs import Reads
from flexbid.market.calendar import Market, MarketSettings
from flexbid.market.names import (
    AUCTIONS,
    DAY_AHEAD_PRICE,
    LONG_PRICE,
    SHORT_PRICE,
    capped_series,
    matched_series,
    price_series,
)
from flexbid.members.settings import Membership, Tariff, enrol
from flexbid.network.admm.settings import CoordinationSettings
from flexbid.network.charges.meters import GridMeter, grid_meters, tariffs_in_use
from flexbid.network.charges.settings import NetworkTariff
from flexbid.network.feeder import read_feeder
from flexbid.network.layout import Network, lay_out
from flexbid.network.settings import FeederSettings, Site
from flexbid.operations import DispatchSettings, OperationsSettings
from flexbid.optimization.settings import SolverSettings
from flexbid.outputs.devices.settings import Device, check_devices
from flexbid.outputs.settings import OutputSettings
from flexbid.portfolio import Portfolio, PortfolioSettings
from flexbid.settings import Settings, suggest
from flexbid.sources.fitness import fits
from flexbid.sources.settings import HttpSettings, Source
from flexbid.sources.tables.sessions import Dialect, read_sessions
from flexbid.sources.units import (
    POWER_UNIT,
    PRICE_UNIT,
    SHARE_UNIT,
    STORED_UNIT,
    base_unit,
)
from flexbid.strategy import DEFAULT_STRATEGY, PRESETS, Strategy
from flexbid.studies.settings import (
    Islanding,
    LocalTradingSettings,
    StudySettings,
    TariffGroupSettings,
)

_SPELLED = {
    POWER_UNIT: "a power or an energy",
    SHARE_UNIT: '"share" or "%"',
    STORED_UNIT: '"MWh stored" or "kWh stored"',
}


class ConfigFile(Settings):
    """The tables of `flexbid.toml`."""

    warehouse: str = DEFAULT_WAREHOUSE
    market: MarketSettings
    portfolio: PortfolioSettings
    forecast: ForecastSettings = ForecastSettings()
    solver: SolverSettings = SolverSettings()
    operations: OperationsSettings = OperationsSettings()
    dispatch: DispatchSettings = DispatchSettings()
    assets: tuple[ConfiguredAsset, ...] = Field(min_length=1)
    sites: tuple[Site, ...] = ()
    feeder: FeederSettings | None = None
    coordination: CoordinationSettings = CoordinationSettings()
    islanding: tuple[Islanding, ...] = ()
    tariffs: dict[str, Tariff] = Field(default_factory=dict)
    network_tariffs: dict[str, NetworkTariff] = Field(default_factory=dict)
    local_trading: LocalTradingSettings | None = None
    tariff_groups: TariffGroupSettings | None = None
    studies: StudySettings = StudySettings()
    sources: tuple[Source, ...] = ()
    outputs: tuple[OutputSettings, ...] = ()
    devices: tuple[Device, ...] = ()
    http: HttpSettings = HttpSettings()
    strategies: dict[str, Strategy] = Field(default_factory=dict)

    @field_validator("strategies", mode="before")
    @classmethod
    def _inherit(cls, tables: Any) -> Any:
        """Each strategy starts from its `base`, or else from the preset of its own name."""
        if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
            raise ValueError("write each strategy as a table, such as [strategies.cautious].")
        resolved = {name: preset.model_dump() for name, preset in PRESETS.items()}
        for name, table in tables.items():
            keys = dict(table)
            base = str(keys.pop("base", name if name in PRESETS else DEFAULT_STRATEGY))
            if base not in resolved:
                raise ValueError(
                    f"{name!r} has the unknown base {base!r}. {suggest(base, resolved)}"
                )
            resolved[name] = resolved[base] | keys
        return {name: resolved[name] for name in tables}

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name, count in Counter(asset.name for asset in self.assets).items():
            if count > 1:
                raise ValueError(f"{count} assets are named {name!r}. Give each its own name.")
        needs_sites = self.islanding or self.coordination.method != "central"
        if needs_sites and not (self.sites or self.feeder):
            raise ValueError("ADMM and [[islanding]] need sites. Add [[sites]] or a [feeder].")
        if self.portfolio.reserve and self.coordination.method != "central":
            raise ValueError(
                'ADMM cannot hold a reserve. Set method = "central" in [coordination], or remove '
                "reserve_mw and reserve_load_share."
            )
        strategies, trading = PRESETS | self.strategies, self.operations.strategy
        tradable = [name for name, each in strategies.items() if each.day_ahead != "perfect"]
        if trading not in tradable:
            raise ValueError(
                f"operations.strategy: {trading!r} cannot trade. {suggest(trading, tradable)}"
            )
        return self

    @model_validator(mode="after")
    def _check_outputs(self) -> Self:
        for name, count in Counter(output.name for output in self.outputs).items():
            if count > 1:
                raise ValueError(f"{count} outputs are named {name!r}. Give each its own name.")
        check_devices(self.devices, self.assets)
        trading = (PRESETS | self.strategies)[self.operations.strategy]
        if not (self.dispatch.enabled and trading.uses_forecasts):
            needy = [
                f"the output {o.name!r}" for o in self.outputs if {*o.deliver} == {"setpoints"}
            ]
            needy += [f"the device of {device.asset!r}" for device in self.devices]
            if needy:
                raise ValueError(
                    f"{needy[0]} is served by live dispatch. Set enabled = true in [dispatch], "
                    "with an operations.strategy that plans on forecasts."
                )
        return self

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        """A charge that is read as energy for each period would become a power."""
        units = [(n, s, unit) for s in self.sources for n in s.series for unit in s.units_of(n)]
        for asset in self.assets:
            named = asset.power_series() if isinstance(asset, FixedAsset) else asset.series()
            for key, series in named.items():
                wanted = asset.reads().get(key, Reads()).unit
                spelled = _SPELLED.get(wanted, f'"{wanted}" or the like')
                for name, source, stated in units:
                    # No header tells a charge from an energy, but one may state any other unit.
                    is_open = stated is None and wanted not in (SHARE_UNIT, STORED_UNIT)
                    if name == series and not (is_open or fits(stated or POWER_UNIT, wanted)):
                        raise ValueError(
                            f"asset {asset.name!r} reads {series!r} as its {key}. "
                            f"Set unit to {spelled} in the source {source.label!r}."
                        )
        for label, tariff in self.network_tariffs.items():
            for name, source, stated in units:
                if name in tariff.series.values() and stated and base_unit(stated) != PRICE_UNIT:
                    raise ValueError(
                        f"the network tariff {label!r} reads {name!r} as a charge. "
                        f'Set unit to a price, such as "EUR/MWh", in the source {source.label!r}.'
                    )
        return self


@dataclass(frozen=True)
class Config:
    path: Path
    warehouse: Path
    market: Market
    portfolio: Portfolio
    forecast: ForecastSettings
    solver: SolverSettings
    sources: tuple[Source, ...]
    strategies: dict[str, Strategy]
    operations: OperationsSettings = field(default_factory=OperationsSettings)
    dispatch: DispatchSettings = field(default_factory=DispatchSettings)
    network: Network | None = None
    http: HttpSettings = field(default_factory=HttpSettings)
    coordination: CoordinationSettings = field(default_factory=CoordinationSettings)
    islanding: tuple[Islanding, ...] = ()
    members: Membership = field(default_factory=Membership)
    local_trading: LocalTradingSettings | None = None
    tariff_groups: TariffGroupSettings | None = None
    outputs: tuple[OutputSettings, ...] = ()
    devices: tuple[Device, ...] = ()
    meters: tuple[GridMeter, ...] = ()
    """Those that have a network tariff."""
    studies: StudySettings = field(default_factory=StudySettings)

    @property
    def days_run_in_order(self) -> bool:
        """Whether a day starts from an asset's state, or from the month's peak."""
        has_peak = any(meter.tariff.peak_eur_mw_month for meter in self.meters)
        return has_peak or self.portfolio.memory_days > 0

    @property
    def device_series(self) -> set[str]:
        """The series that are read back from devices."""
        assets = {asset.name: asset for asset in self.portfolio.assets}
        named = (device.series(assets[device.asset]) for device in self.devices)
        return {series for each in named for series in each.values() if series}

    @property
    def provided_series(self) -> set[str]:
        return {series for source in self.sources for series in source.series} | self.device_series

    @property
    def setup(self) -> Setup:
        return Setup(
            self.market,
            self.portfolio,
            self.network,
            self.forecast,
            self.solver,
            self.dispatch,
            self.coordination,
            meters=self.meters,
        )

    def strategy(self, name: str) -> Strategy:
        if name not in self.strategies:
            raise ConfigError(f"There is no strategy {name!r}. {suggest(name, self.strategies)}")
        return self.strategies[name]

    def required_series(self) -> Iterator[tuple[str, str]]:
        """Each series that trading needs, with who asks for it."""
        for asset in self.portfolio.assets:
            for key, series in asset.series().items():
                yield series, f"asset {asset.name!r} ({key})"
        for name, tariff in {each.tariff_name: each.tariff for each in self.meters}.items():
            for key, series in tariff.series.items():
                yield series, f"the network tariff {name!r} ({key})"
        for series in self.forecast.price_drivers:
            yield series, "forecast.price_drivers"
        if self.forecast.day_ahead_price:
            yield self.forecast.day_ahead_price, "forecast.day_ahead_price"
        yield DAY_AHEAD_PRICE, "the day-ahead auction"
        for number in self.market.settings.intraday_auctions:
            yield price_series(AUCTIONS[number]), "market.intraday_auctions"

    def used_series(self) -> tuple[str, ...]:
        required = (series for series, _ in self.required_series())
        return tuple(
            sorted(
                {
                    *required,
                    *map(price_series, AUCTIONS),
                    *map(matched_series, AUCTIONS),
                    *(capped_series(a.actual) for a in self.portfolio.fixed if a.kind != "load"),
                    LONG_PRICE,
                    SHORT_PRICE,
                }
            )
        )

    def check_provided(self, stored: Callable[[set[str]], set[str]]) -> None:
        """Refuse to trade on a series that no source names and the warehouse does not hold.

        `stored` lists the warehouse's series, and may stop once it has found those it is given.
        """
        provided = self.provided_series
        provided |= stored({series for series, _ in self.required_series()} - provided)
        problems = [
            f"{self.path.name}: {user} needs the series {series!r}, which no source provides. "
            + (f"{suggest(series, provided)} " if provided else "")
            + "Correct the name or add a [[sources]] entry."
            for series, user in self.required_series()
            if series not in provided
        ]
        if problems:
            raise ConfigError("\n".join(problems))


def load_config(path: str | Path = DEFAULT_FILE) -> Config:
    """Read a configuration file. Paths in it are relative to its folder."""
    path = Path(path)
    data = read_toml(path)
    try:
        file = ConfigFile.model_validate(data)
        market = file.market
        if market.preset and market.preset.endswith(".toml"):
            market = market.model_copy(update={"preset": str(path.parent / market.preset)})
        assets = tuple(with_bookings(asset, path.absolute().parent) for asset in file.assets)
        portfolio = Portfolio(file.portfolio, assets)
        portfolio.check()
        if file.local_trading:
            file.local_trading.check(len(file.sites), file.tariffs)
        _check_folders(file.outputs, path)
        return Config(
            path=path.absolute(),
            warehouse=warehouse_folder(path),
            market=Market(market),
            portfolio=portfolio,
            forecast=file.forecast,
            solver=file.solver,
            operations=file.operations,
            dispatch=file.dispatch,
            network=lay_out(
                assets,
                file.sites,
                read_feeder(file.feeder, path.parent) if file.feeder else None,
            ),
            meters=grid_meters(
                portfolio, file.sites, tariffs_in_use(portfolio, file.sites, file.network_tariffs)
            ),
            members=enrol(file.sites, file.tariffs),
            local_trading=file.local_trading,
            tariff_groups=file.tariff_groups,
            studies=file.studies,
            sources=file.sources,
            outputs=file.outputs,
            devices=file.devices,
            http=file.http,
            coordination=file.coordination,
            islanding=file.islanding,
            strategies=PRESETS | file.strategies,
        )
    except ValidationError as error:
        raise ConfigError("\n".join(f"{path}: {line}" for line in explain(error, data))) from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _check_folders(outputs: tuple[OutputSettings, ...], path: Path) -> None:
    for output in outputs:
        folder = output.place(path.absolute().parent)
        if folder and folder.is_relative_to(warehouse_folder(path)):
            raise ConfigError(
                f"outputs {output.name!r}: its folder is inside the warehouse. Name one beside it."
            )


def with_bookings(asset: Asset, folder: Path) -> Asset:
    """Assets read no files, so a fleet is handed its table of sessions."""
    if not isinstance(asset, EvFleet) or asset.sessions is None:
        return asset
    dialect = Dialect(asset.timezone, asset.date_order, asset.decimal)
    try:
        bookings = read_sessions(folder / asset.sessions, asset.capacity_mwh, dialect)
    except SourceError as error:
        raise ConfigError(f"assets {asset.name!r}: {error}") from None
    return asset.model_copy(update={"bookings": bookings})
