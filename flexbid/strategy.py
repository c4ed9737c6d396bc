"""Strategies: named sets of settings."""

from typing import Literal

from pydantic import Field

from flexbid.settings import Settings

DEFAULT_STRATEGY = "stochastic"
MAIN_STRATEGIES = ("passive", "deterministic", "stochastic", "perfect")


class Strategy(Settings):
    day_ahead: Literal["scenarios", "point", "passive", "perfect"] = "scenarios"
    """Bid curves from scenarios, one quantity from point forecasts, or a yardstick."""
    intraday: Literal["scenarios", "point", "none"] = "scenarios"
    """The same choice for the intraday auctions; `none` stays out of them."""
    rescheduling: Literal["position_aware", "price_only"] = "position_aware"
    """Whether re-planning counts the cost of departing from the position already bought."""
    paths: int = Field(1000, ge=2, le=100_000)
    """How many price paths, and how many net-demand paths, are drawn."""
    price_scenarios: int = Field(10, ge=1)
    """How many price paths are kept."""
    match_marginals: bool = True
    """Restore each period's mean and spread after the reduction."""
    demand_scenarios: int = Field(20, ge=1)
    """How many net-demand paths are kept."""
    plans: int = Field(3, ge=1)
    """How many flexible plans the price scenarios share while a later auction can mend a mix."""
    final_plans: int = Field(1, ge=1)
    """The same at a period's last auction, where a mix of plans ends as imbalance."""
    reduction: Literal["forward", "backward"] = "forward"
    """Fast forward selection or backward reduction."""
    position_band: float | None = Field(0.9, gt=0, le=1)
    """The central share of forecast consumption that the position stays in: 0.9 is 5-95%."""
    min_spread_eur_mwh: float = Field(2.0, gt=0)
    """The floor under the expected cost of being long and of being short."""
    intraday_spread_eur_mwh: float = Field(3.0, gt=0)
    """The cost of leaving a MWh for a later auction to correct."""

    @property
    def trades_intraday(self) -> bool:
        return self.intraday != "none" and self.day_ahead in ("scenarios", "point")


PRESETS = {
    "passive": Strategy(day_ahead="passive", intraday="none"),
    "deterministic": Strategy(day_ahead="point", intraday="point"),
    "stochastic": Strategy(),
    "perfect": Strategy(day_ahead="perfect", intraday="none"),
}
