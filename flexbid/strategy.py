"""Strategies: named sets of settings."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from flexbid.settings import Settings

DEFAULT_STRATEGY = "stochastic"
MAIN_STRATEGIES = ("passive", "deterministic", "stochastic", "perfect")


def _off(value: object) -> object:
    return None if value is False else value  # TOML has no null.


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
    block_group: bool = False
    """Whether to offer whole plans day-ahead, as an exclusive group of blocks."""
    blocks: int | None = Field(None, ge=2)
    """The most blocks in the group, if fewer than the market allows."""
    block_rejection_rate: float = Field(0.0, ge=0, le=1)
    """In simulations, the share of days on which the group is rejected though in the money."""
    reduction: Literal["forward", "backward"] = "forward"
    """Fast forward selection or backward reduction."""
    position_band: Annotated[Annotated[float, Field(gt=0, le=1)] | None, BeforeValidator(_off)] = (
        0.9
    )
    """The central share of forecast consumption that the position stays in: 0.9 is 5-95%.
    `false` removes the guard."""
    imbalance: Literal["spreads", "ratios"] = "spreads"
    """Whether imbalance prices are expected at a difference from the price or at a multiple."""
    min_spread_eur_mwh: float = Field(2.0, gt=0)
    """The floor under the expected cost of being long and of being short."""
    intraday_spread_eur_mwh: float = Field(3.0, gt=0)
    """The cost of leaving a MWh for a later auction to correct."""
    intraday_replanning: bool = True
    """Whether flexible assets are re-planned at intraday auctions, or only forecasts corrected."""
    intraday_periods: Literal["all", "nearest"] = "all"
    """Trade every period that an auction covers, or each only in its last auction."""
    respects_feeder: bool = True
    """`false` plans as if there were no feeder, and shows the voltages that follow."""
    respects_network_tariff: bool = True
    """`false` plans as if there were no network charges, and pays them anyway."""
    cvar_weight: float = Field(0.0, ge=0, lt=1)
    """Risk aversion: the weight on the worst outcomes' mean cost, against the expected cost."""
    cvar_level: float = Field(0.95, gt=0, lt=1)
    """Where the worst outcomes begin: 0.95 is the dearest 5%."""

    @property
    def uses_forecasts(self) -> bool:
        return self.day_ahead in ("scenarios", "point")

    @property
    def trades_intraday(self) -> bool:
        return self.intraday != "none" and self.uses_forecasts


def _paper(day_ahead: str, intraday: str) -> Strategy:
    """The method of Ayón, Moreno and Usaola (2017), on this product's forecasts."""
    return Strategy.model_validate(
        {
            "day_ahead": day_ahead,
            "intraday": intraday,
            "rescheduling": "price_only",
            "intraday_replanning": False,
            "intraday_periods": "nearest",
            "imbalance": "ratios",
            "position_band": False,
            "min_spread_eur_mwh": 0.01,  # Only so that a tie does not decide the bid.
            "match_marginals": False,
            "plans": 10,
            "final_plans": 10,
        }
    )


PRESETS = {
    "passive": Strategy(day_ahead="passive", intraday="none"),
    "deterministic": Strategy(day_ahead="point", intraday="point"),
    "stochastic": Strategy(),
    "stochastic_blocks": Strategy(block_group=True),
    "perfect": Strategy(day_ahead="perfect", intraday="none"),
    "deterministic_day_ahead": Strategy(day_ahead="point", intraday="none"),
    "stochastic_day_ahead": Strategy(intraday="none"),
    "paper_deterministic": _paper("point", "none"),
    "paper_probabilistic": _paper("scenarios", "none"),
    "paper_s1": _paper("point", "point"),
    "paper_s2": _paper("point", "scenarios"),
    "paper_s3": _paper("scenarios", "scenarios"),
}
