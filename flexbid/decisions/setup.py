"""The settings that decisions go by."""

from dataclasses import dataclass, field

from flexbid.forecasting.forecast import ForecastSettings
from flexbid.market.calendar import Market
from flexbid.network.admm.settings import CoordinationSettings
from flexbid.network.charges.meters import GridMeter
from flexbid.network.layout import Network
from flexbid.operations import DispatchSettings
from flexbid.optimization.settings import SolverSettings
from flexbid.portfolio import Portfolio


@dataclass(frozen=True)
class Setup:
    market: Market
    portfolio: Portfolio
    network: Network | None = None
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    solver: SolverSettings = field(default_factory=SolverSettings)
    dispatch: DispatchSettings = field(default_factory=DispatchSettings)
    coordination: CoordinationSettings = field(default_factory=CoordinationSettings)
    agreed: "Setup | None" = None
    """The same before any limit was lowered. Orders that are already given go by that."""
    meters: tuple[GridMeter, ...] = ()
    """Those that have a network tariff."""
