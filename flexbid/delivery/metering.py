"""The series that each asset is metered by."""

from dataclasses import dataclass

from flexbid.portfolio import Portfolio


@dataclass(frozen=True)
class Meter:
    asset: str
    series: str | None
    """None for an asset whose power is worked out from its orders."""
    factor: float = 1.0
    retail_eur_mwh: float = 0.0
    """The revenue for each MWh of its metered power."""


def meters_of(portfolio: Portfolio) -> tuple[Meter, ...]:
    tariff = portfolio.retail_eur_mwh
    fixed = (Meter(a.name, a.actual, portfolio.mw_per_unit(a), tariff(a)) for a in portfolio.fixed)
    return (*fixed, *(Meter(a.name, a.meter, 1.0, tariff(a)) for a in portfolio.flexible))
